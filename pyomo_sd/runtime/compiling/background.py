"""A process of low priority that fills numba's cache, and outlives the one that starts it."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numba

from pyomo_sd.runtime.compiling import locks

# It empties the pipe and takes the lock before the package's slow imports.
_PROGRAM = f"""
import os, runpy, sys
from pathlib import Path
if hasattr(os, "nice"):
    os.nice(10)
message = sys.stdin.buffer.read()
with runpy.run_path(sys.argv[1])["locked"](Path(sys.argv[2]), 0.2) as is_alone:
    if is_alone:
        from {__name__} import serve
        serve(message)
"""
if sys.platform == "win32":
    _FLAGS = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    _APART: dict[str, Any] = {"creationflags": _FLAGS | subprocess.BELOW_NORMAL_PRIORITY_CLASS}
else:
    # Out of the reach of Ctrl-C. In a new session, Linux might ignore its low priority.
    _APART: dict[str, Any] = {"process_group": 0}


class Request(NamedTuple):
    """An entry point, and the numba types of the arguments to compile it for."""

    module: str
    name: str
    signature: tuple[Any, ...]


def start(requests: list[Request], lock: Path) -> subprocess.Popen[bytes] | None:
    """Returns None if another process holds the lock, or none can start."""
    program = Path(sys.executable or "")
    if getattr(sys, "frozen", False) or not program.name.lower().startswith("python"):
        return None  # Python is embedded, and this would start the application again
    with locks.locked(lock) as is_free:
        if not is_free:
            return None
    with suppress(OSError):
        # It holds none of our pipes or folders, so nothing that waits for those waits for it.
        process = subprocess.Popen(
            [program, "-P", "-c", _PROGRAM, locks.__file__, lock.absolute()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=program.anchor,
            env=_environment(),
            **_APART,
        )
        assert process.stdin is not None
        with process.stdin as pipe:
            pipe.write(pickle.dumps(requests))
        return process
    return None


def serve(message: bytes) -> None:
    """The work of the background process, on what `start` wrote to its pipe."""
    for module, name, signature in pickle.loads(message):
        getattr(import_module(module), name).load(signature)


def _environment() -> dict[str, str]:
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    environment = {**os.environ, "PYTHONPATH": paths, "PYOMO_SD_MPI": "0"}
    if folder := vars(numba.config)["CACHE_DIR"]:
        environment["NUMBA_CACHE_DIR"] = str(Path(folder).absolute())
    return environment
