"""Keeping mpi-sppy's banner and deprecation notices off the user's screen."""

import io
import logging
import os
import sys
from contextlib import redirect_stdout
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import Any

_PYSP_LOGGER = "mpisppy.utils.pysp_model"
# Pyomo logs a use of a renamed class under the module of the class, or under its own name.
_PYOMO_LOGGERS = ("pyomo", "pyomo.core", "pyomo.core.base.block")


def silence_mpisppy() -> None:
    """Drop its banner, whoever imports it first, and the deprecation notices that it causes.

    Importing it here would hide the banner too, but would start MPI for those who never use it.
    """
    sys.meta_path.insert(0, _SilentFinder())
    for name in (_PYSP_LOGGER, *_PYOMO_LOGGERS):
        logging.getLogger(name).addFilter(_is_wanted)


class _SilentFinder:
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "mpisppy":
            return None
        finders = (one for one in sys.meta_path if hasattr(one, "find_spec"))
        others = (one for one in finders if type(one).__module__ != __name__)
        spec = next(filter(None, (one.find_spec(name, path, target) for one in others)), None)
        if spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _SilentLoader(name, spec.loader.path)
        return spec


class _SilentLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with redirect_stdout(io.StringIO()):
            super().exec_module(module)


def _is_wanted(record: logging.LogRecord) -> bool:
    """Notices about the user's own Pyomo code stay."""
    text = str(record.msg)
    is_theirs = record.name == _PYSP_LOGGER or f"{os.sep}mpisppy{os.sep}" in text
    return not (is_theirs and text.startswith("DEPRECATED"))
