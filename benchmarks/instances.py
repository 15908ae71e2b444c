"""The command on the public instances, to a gap, on one core.

`python benchmarks/instances.py [NAME ...]`. It fails if a run does not converge, needs over 1 GB,
or has bounds that miss the known optimum. With `--procedures` it shows the default beside Liu's
procedure (`--algorithm sd`), both to the gap that he reports. That leaves out `ssn` unless it is
named, since it takes longer than all the others together.
"""

import json
import math
import sys
from typing import Any

from common import INSTANCES, header, marked, row, run_python

from pyomo_sd import Bound

# The gap to reach, the known optimum, and that value's own margin of error.
CASES = {
    "cep": (1e-6, 355158.3, 0.05),
    "pgp2": (1e-6, 447.3243, 5e-5),
    "lands3": (1e-4, 225.6296, 2e-4),
    "4node": (1e-4, 446.856, 5e-4),
    "retail": (2e-3, 154.5, 0.1),
    "baa99-20": (2e-3, -320780, 100),
    "storm": (2e-4, 15498720, 200),
    "20": (1e-3, 254312, 20),
    "ssn": (3e-2, 9.90, 0.03),
    "sgsc": (1e-3, 0, math.inf),
    "lgsc": (3e-3, 0, math.inf),
    "ssn_rc1": (3e-2, 0, math.inf),
    "transship": (1e-3, 0, math.inf),
    "dcap233_200": (5e-3, 1834.57, 0.005),
}
# Liu (2016): the pessimistic gap in percent, and the seconds of each of 30 replications.
PUBLISHED = {
    "cep": (3.8, 0.79),
    "pgp2": (0.94, 0.74),
    "lands3": (0.77, 0.78),
    "4node": (0.10, 5.7),
    "retail": (2.4, 1.53),
    "baa99-20": (3.1, 1.49),
    "storm": (0.29, 19.6),
    "20": (0.80, 7.3),
    "ssn": (3.6, 90.5),
}


def solved(name: str, gap: float, *flags: str) -> tuple[dict[str, Any], list[str], bool]:
    """The answer, its cells from the bounds to the memory, and whether it passes."""
    flags += ("--gap", str(gap), "--seed", "1", "--workers", "1", "--json")
    done = run_python("-m", "pyomo_sd", "solve", str(INSTANCES / name), *flags)
    found, (_, optimum, error) = json.loads(done.output), CASES[name]
    lower, upper = Bound(**found["lower"]), Bound(**found["upper"])
    figures = f"{round(100 * found['relative_gap'], 8):.2g}%", f"{found['seconds']:.1f}"
    cells = [marked(lower), marked(upper), *figures, f"{done.megabytes:.0f}"]
    low, high = lower.value - lower.half_width, upper.value + upper.half_width
    agrees = low - error <= optimum <= high + error
    return found, cells, agrees and found["status"] == "converged" and done.megabytes <= 1024


def both_procedures(names: list[str]) -> int:
    header("Instance", "Gap asked", "Solved by", "Lower", "Upper", "Gap", "Seconds", "MB")
    failures = 0
    for name in names:
        percent = PUBLISHED[name][0] if name in PUBLISHED else 100 * CASES[name][0]
        for algorithm in ("auto", "sd"):
            found, cells, passes = solved(name, percent / 100, "--algorithm", algorithm)
            row(name, f"{percent:g}%", found["details"]["algorithm"], *cells)
            failures += not passes
    return failures


def default_procedure(names: list[str]) -> int:
    header("Instance", "Gap asked", "Lower", "Upper", "Gap", "Seconds", "MB", "Liu's gap and time")
    failures = 0
    for name in names:
        _, cells, passes = solved(name, gap := CASES[name][0])
        liu = "{}% in 30 x {} s".format(*PUBLISHED[name]) if name in PUBLISHED else ""
        row(name, f"{100 * gap:g}%", *cells, liu)
        failures += not passes
    return failures


def main(arguments: list[str]) -> int:
    names = [one for one in arguments if one != "--procedures"]
    run_python("-m", "pyomo_sd", "solve", str(INSTANCES / "pgp2"))  # fills the kernel's cache
    if names == arguments:
        return default_procedure(names or list(CASES))
    return both_procedures(names or [name for name in PUBLISHED if name != "ssn"])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
