"""mpi-sppy's farmer, by pyomo-sd and by mpi-sppy's extensive form with appsi_highs, on one core.

`python benchmarks/farmer_scaling.py`. Times and memory are those of the whole process, imports
and creator calls included; each row is the median of three pairs of runs. It fails if the optima
differ, or if at the largest size pyomo-sd takes over a third of the time or half the memory.
"""

import math
import sys

from common import header, row, run_python

SIZES = (1000, 3000, 10000)
SETUP = """
import sys
import pyomo.environ as pyo
from mpisppy.tests.examples import farmer
names = farmer.scenario_names_creator(int(sys.argv[1]))
kwargs = {"num_scens": len(names)}
"""
OURS = """
import pyomo_sd as sd
print(sd.solve(sd.Scenarios(farmer.scenario_creator, names, kwargs), workers=1).upper.value)
"""
THEIRS = """
from mpisppy.opt.ef import ExtensiveForm
whole = ExtensiveForm({"solver": "appsi_highs"}, names, farmer.scenario_creator, kwargs)
whole.solve_extensive_form(solver_options={"threads": 1})
print(whole.get_objective_value())
"""


def main() -> int:
    header(
        "Scenarios", "pyomo-sd, s", "MB", "Extensive form, s", "MB", "Time ratio", "Memory ratio"
    )
    for size in SIZES:
        pairs = [
            [run_python("-c", SETUP + code, str(size)) for code in (OURS, THEIRS)] for _ in range(3)
        ]
        ours, theirs = sorted(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)[1]
        if not math.isclose(
            *(float(run.output.split()[-1]) for run in (ours, theirs)), rel_tol=1e-6
        ):
            return 1
        time, memory = ours.seconds / theirs.seconds, ours.megabytes / theirs.megabytes
        cells = [
            cell
            for run in (ours, theirs)
            for cell in (f"{run.seconds:.1f}", f"{run.megabytes:.0f}")
        ]
        row(f"{size:,}", *cells, f"{time:.2f}", f"{memory:.2f}")
    return int(time > 1 / 3 or memory > 1 / 2)


if __name__ == "__main__":
    sys.exit(main())
