"""Random programs with big-M rows, on every method and path, against their exact optima.

`python benchmarks/big_m.py [COUNT [FIRST_SEED]]` solves 20,000 of them by default, on all
cores. It fails if any bound or verdict is wrong, or if one program in 200 ends without closing.
Methods that promise no closed gap are listed apart, and only their wrong answers count.
"""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import header, row

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from big_m_programs import faults
from engine_paths import PATHS, SLOW, WITHOUT_PROMISE, solve_on

# A slow path gets a tenth as many programs.
TURNS = [name for turn in range(10) for name in PATHS if not turn or name not in SLOW]
COLUMNS = ("Programs", "On the path", "Solved again", "Not closed", "Wrong")


def outcome(number: int) -> tuple[str, Counter[str]]:
    """The path that this program is given to, and what it counts as."""
    name, started = TURNS[number % len(TURNS)], time.process_time_ns()
    counts = _counts(name, number)
    counts["nanoseconds"] = time.process_time_ns() - started
    return name, counts


def _counts(name: str, seed: int) -> Counter[str]:
    try:
        program, solution, has_run = solve_on(name, seed)
    except sd.Error as error:
        print(f"Not closed: {name}, seed {seed}: {error}", file=sys.stderr)
        return Counter(["Programs", "Not closed"])
    for fault in (wrong := list(faults(program, solution))):
        print(f"Wrong: {name}, seed {seed}: {fault}", file=sys.stderr)
    is_open = solution.status not in ("converged", "infeasible")
    if is_open and name not in WITHOUT_PROMISE:
        print(f"Not closed: {name}, seed {seed}: {solution.status}", file=sys.stderr)
    is_again = any("solved again" in note for note in solution.notes)
    counts = (True, has_run, is_again, is_open, bool(wrong))
    return Counter(dict(zip(COLUMNS, map(int, counts), strict=True)))


def table(title: str, totals: dict[str, Counter[str]]) -> Counter[str]:
    """Prints a row for each path and one for all, which it returns."""
    header(title, *COLUMNS, "CPU ms each")
    whole = sum(totals.values(), Counter[str]())
    for name, counts in (totals | {"all": whole}).items():
        each = counts["nanoseconds"] / 1e6 / max(counts["Programs"], 1)
        row(name, *(f"{counts[column]:,}" for column in COLUMNS), f"{each:.0f}")
    print()
    return whole


def main(count: int = 20_000, first: int = 0) -> None:
    sd.compile_kernels()
    totals = {name: Counter[str]() for name in PATHS}
    with ProcessPoolExecutor() as pool:
        for name, counts in pool.map(outcome, range(first, first + count), chunksize=20):
            totals[name].update(counts)
    apart = {name: totals.pop(name) for name in WITHOUT_PROMISE}
    closing, others = table("Method or path", totals), table("Promises no closed gap", apart)
    is_open = 200 * closing["Not closed"] >= max(closing["Programs"], 1)
    sys.exit(bool(closing["Wrong"] or others["Wrong"]) or is_open)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
