"""How functions are compiled. None of them allocates, so reference counting is switched off."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pyomo_sd.runtime.compiling.entry_point import EntryPoint

Function = TypeVar("Function", bound=Callable[..., Any])

# Infinite bounds are data here, so the fastmath flags for NaN and infinity stay off.
_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def inlined(function: Function) -> Function:
    """A small step, merged into its compiled callers."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


def spliced(function: Function) -> Function:
    """A large step with one caller. It is not compiled on its own as well, which saves seconds."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A larger step, callable from compiled code only."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """An entry point from Python, cached on disk where some folder is writable.

    Until it is compiled, Python may run it: so it and its callees must mean the same in Python.
    """
    # Numba watches only the entry point's own file; the name carries the rest of the kernel.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    return cast(Function, EntryPoint(dispatcher))


@functools.cache
def _source_digest(folder: Path) -> str:
    """Of a folder and of those above it in the kernel, from which alone it may import."""
    above = "" if Path(__file__).parent not in folder.parents else _source_digest(folder.parent)
    source = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(above.encode() + source).hexdigest()[:8]
