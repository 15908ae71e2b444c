"""Going on from a checkpoint to a tighter goal, beside starting over, on one core.

`python benchmarks/tightening.py`. It fails if going on is not the quicker.
"""

import sys
import tempfile
from pathlib import Path

from common import header, read, row

import pyomo_sd as sd

CASES = [
    ("20", "compromise", "gap", 2e-3, 1e-3),
    ("baa99-20", "saa", "regret", 1e-3, 5e-4),
    ("20", "sd", "tolerance", "nominal", "tight"),
    ("lands3", "bounding", "gap", 1e-4, 3e-5),
]


def main() -> int:
    header("Instance", "Method", "Goal", "Going on, s", "Starting over, s", "Ratio")
    worst = 0.0
    for name, method, goal, loose, tight in CASES:
        problem, options = read(name), {"workers": 1, "seed": 1}
        if method == "sd":
            options["evaluation_samples"] = 64  # it would be the same in both, and hide the rest
        with tempfile.TemporaryDirectory() as folder:
            saving = options | {"checkpoint": Path(folder, "run")}
            sd.solve(problem, method, **saving, **{goal: loose})
            warm = sd.solve(problem, method, **saving, **{goal: tight}).seconds
        cold = sd.solve(problem, method, **options, **{goal: tight}).seconds
        worst = max(worst, warm / cold)
        figures = f"{warm:.2f}", f"{cold:.2f}", f"{warm / cold:.2f}"
        row(name, method, f"{goal} {loose} to {tight}", *figures)
    return int(worst >= 1)


if __name__ == "__main__":
    sys.exit(main())
