"""Random programs with big-M rows, on every method and path, against their exact optima.

`python benchmarks/big_m.py [COUNT [FIRST_SEED]]` solves 20,000 of them by default, on all
cores. It fails if any bound or verdict is wrong, or if one program in 200 ends without closing.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import header, row

import pyomo_sd as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from big_m_programs import faults
from engine_paths import PATHS, solve_on

# These take many times as long as the others, and get a tenth as many programs.
SLOW = ("sddp by HiGHS", "bounding stagewise", "sd", "sqg", "ph", "lshaped")
TURNS = [name for turn in range(10) for name in PATHS if not turn or name not in SLOW]
COLUMNS = ("Programs", "On the path", "Solved again", "Not closed", "Wrong")


def outcome(number: int) -> tuple[str, Counter[str]]:
    """The path that this program is given to, and what it counts as."""
    name = TURNS[number % len(TURNS)]
    try:
        program, solution, has_run = solve_on(name, number)
    except sd.Error as error:
        print(f"Not closed: {name}, seed {number}: {error}", file=sys.stderr)
        return name, Counter(["Programs", "Not closed"])
    for fault in (wrong := list(faults(program, solution))):
        print(f"Wrong: {name}, seed {number}: {fault}", file=sys.stderr)
    if is_open := solution.status not in ("converged", "infeasible"):
        print(f"Not closed: {name}, seed {number}: {solution.status}", file=sys.stderr)
    is_again = any("solved again" in note for note in solution.notes)
    counts = (True, has_run, is_again, is_open, bool(wrong))
    return name, Counter(dict(zip(COLUMNS, map(int, counts), strict=True)))


def main(count: int = 20_000, first: int = 0) -> None:
    sd.compile_kernels()
    totals = {name: Counter[str]() for name in (*PATHS, "all")}
    with ProcessPoolExecutor() as pool:
        for name, counts in pool.map(outcome, range(first, first + count), chunksize=20):
            totals[name].update(counts)
            totals["all"].update(counts)
    header("Method or path", *COLUMNS)
    for name, counts in totals.items():
        row(name, *(f"{counts[column]:,}" for column in COLUMNS))
    sys.exit(bool(totals["all"]["Wrong"]) or 200 * totals["all"]["Not closed"] >= count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
