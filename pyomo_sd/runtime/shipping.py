"""A task and all that it refers to, as bytes for a fresh Python process that this one started.

Lambdas, closures and the user's own modules go by value, with the data that they hold now. So the
other process never runs the user's script, which therefore needs no `__main__` guard.
"""

import functools
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import cloudpickle

# Imported by name even where they are installed from a working copy.
_LIBRARIES = ("pyomo_sd", "pyomo", "mpisppy", "numpy", "scipy")
_CACHED = type(functools.cache(abs))


def packed(value: Any) -> bytes:
    """For `pickle.loads`. It raises whatever pickling does, as for an open file or a lock."""
    buffer, registered = io.BytesIO(), cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in sys.modules.copy().items():
            if _is_users(module) and module.__name__ == name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(buffer).dump(value)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):
    """The package's own constants go by name: code tells them by their identity."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._constants = {
            id(value): (module_name, name)
            for module_name, module in sys.modules.copy().items()
            if module_name.startswith("pyomo_sd.")
            for name, value in vars(module).items()
            if type(value).__module__.startswith("pyomo_sd.")
        }

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._constants:
            return _constant, self._constants[id(value)]
        if isinstance(value, _CACHED):
            cached: Any = value
            if "<locals>" in cached.__qualname__ or _is_users(sys.modules.get(cached.__module__)):
                return _cached, (cached.__wrapped__, cached.cache_parameters())
        return super().reducer_override(value)


def _constant(module: str, name: str) -> Any:
    __import__(module)
    return getattr(sys.modules[module], name)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_users(module: Any) -> bool:
    """Whether it is the script, or Python source from outside the installed libraries."""
    own = vars(module) if isinstance(module, ModuleType) else {}
    name, path = own.get("__name__", ""), own.get("__file__")
    if name == "__main__":
        return True
    return isinstance(path, str) and name.split(".")[0] not in _LIBRARIES and _is_users_file(path)


@functools.cache
def _is_users_file(path: str) -> bool:
    return path.endswith(".py") and not any(map(Path(path).is_relative_to, _installed()))


@functools.cache
def _installed() -> list[str]:
    folders = map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib"))
    return [*folders, *site.getsitepackages(), site.getusersitepackages()]
