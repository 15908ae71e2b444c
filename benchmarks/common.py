"""What the benchmarks share: the public instances, whole-process runs, and tables."""

import importlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"
CLASSIC = ("cep", "pgp2", "lands3", "4node", "retail", "baa99-20", "storm", "20", "ssn")
# Or a run with an empty cache would time the interpreter.
os.environ.setdefault("PYOMO_SD_COMPILE", "wait")


class Process(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def read(name: str) -> Any:
    import pyomo_sd as sd  # not before a script has chosen the kernel's cache

    return sd.read_smps(INSTANCES / name)


def example(name: str) -> Any:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
    return importlib.import_module(name)


def run_python(*arguments: str) -> Process:
    """A fresh interpreter, with its wall time and its peak memory."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, arguments)
    return Process(output, time.perf_counter() - started, usage.ru_maxrss / 1024)


def header(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print(line(*cells), flush=True)


def line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def marked(bound: Any) -> str:
    """With a star if it is deterministic."""
    return bound.figures().replace("+/-", "±") + " *" * (bound.kind == "deterministic")
