"""The command on the public instances, to a gap, on one core.

`python benchmarks/instances.py [NAME ...]`. It fails if a run does not converge, needs over 1 GB,
or has bounds that miss the known optimum.
"""

import json
import math
import sys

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


def main(names: list[str]) -> int:
    header(
        "Instance",
        "Gap asked",
        "Lower",
        "Upper",
        "Gap",
        "Seconds",
        "MB",
        "Liu's gap",
        "Liu's seconds",
    )
    run_python("-m", "pyomo_sd", "solve", str(INSTANCES / "pgp2"))  # fills the kernel's cache
    failures = 0
    for name in names:
        gap, optimum, error = CASES[name]
        flags = ["--gap", str(gap), "--seed", "1", "--workers", "1", "--json"]
        done = run_python("-m", "pyomo_sd", "solve", str(INSTANCES / name), *flags)
        found = json.loads(done.output)
        lower, upper = Bound(**found["lower"]), Bound(**found["upper"])
        figures = f"{round(100 * found['relative_gap'], 8):.2g}%", f"{found['seconds']:.1f}"
        liu = "{}% | 30 x {}".format(*PUBLISHED[name]) if name in PUBLISHED else " | "
        sides = marked(lower), marked(upper)
        row(name, f"{100 * gap:g}%", *sides, *figures, f"{done.megabytes:.0f}", liu)
        agrees = (
            lower.value - lower.half_width - error
            <= optimum
            <= upper.value + upper.half_width + error
        )
        failures += not (agrees and found["status"] == "converged" and done.megabytes <= 1024)
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
