"""PySP's own modules, which many models import, stood in for by mpi-sppy's copies of them."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_PACKAGES = ("pysp", "pyomo.pysp")
_COPIES = {
    "scenariotree.tree_structure_model": "mpisppy.utils.pysp_model.tree_structure_model",
    "scenariotree.tree_structure": "mpisppy.utils.pysp_model.tree_structure",
    "scenariotree.instance_factory": "mpisppy.utils.pysp_model.instance_factory",
}


@contextmanager
def pysp_importable() -> Iterator[None]:
    """Meanwhile, the parts of PySP that describe a tree can be imported, unless it is installed."""
    added: dict[str, ModuleType] = {}
    if "pysp" not in sys.modules and importlib.util.find_spec("pysp") is None:
        for package in _PACKAGES:
            added |= _modules_of(package)
    sys.modules.update(added)
    try:
        yield
    finally:
        for name in added:
            sys.modules.pop(name, None)


def _modules_of(package: str) -> dict[str, ModuleType]:
    modules = {name: ModuleType(name) for name in (package, f"{package}.scenariotree")}
    for module in modules.values():
        module.__path__ = []
    modules |= {f"{package}.{name}": importlib.import_module(at) for name, at in _COPIES.items()}
    for name in list(modules)[1:]:
        parent, _, own = name.rpartition(".")
        setattr(modules[parent], own, modules[name])
    return modules
