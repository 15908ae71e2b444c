"""mpi-sppy's farmer, by pyomo-sd and by mpi-sppy's extensive form with appsi_highs, on one core.

`python benchmarks/farmer_scaling.py`. Times and memory are those of the whole process, imports
and creator calls included; each row is the median of three pairs of runs. A second table sets
`solve` beside a loop that only calls the creator, both after the imports. It fails if the optima
differ, or if at the largest size pyomo-sd takes over a third of the extensive form's time, half of
its memory, or 1.3 times the creator's calls. Arguments replace the numbers of scenarios.
"""

import math
import sys

from common import header, row, run_python

SIZES = [int(size) for size in sys.argv[1:]] or [1000, 3000, 10000]
SETUP = """
import sys, time
import pyomo.environ as pyo
from mpisppy.tests.examples import farmer
names = farmer.scenario_names_creator(int(sys.argv[1]))
kwargs = {"num_scens": len(names)}
"""
OURS = """
import pyomo_sd as sd
started = time.perf_counter()
solution = sd.solve(sd.Scenarios(farmer.scenario_creator, names, kwargs), workers=1)
print(time.perf_counter() - started, solution.upper.value)
"""
CALLS = """
started = time.perf_counter()
for name in names:
    farmer.scenario_creator(name, **kwargs)
print(time.perf_counter() - started, None)
"""
THEIRS = """
from mpisppy.opt.ef import ExtensiveForm
whole = ExtensiveForm({"solver": "appsi_highs"}, names, farmer.scenario_creator, kwargs)
whole.solve_extensive_form(solver_options={"threads": 1})
print(whole.get_objective_value())
"""


def beside_extensive_form() -> bool:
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
            return False
        time, memory = ours.seconds / theirs.seconds, ours.megabytes / theirs.megabytes
        cells = [
            cell
            for run in (ours, theirs)
            for cell in (f"{run.seconds:.1f}", f"{run.megabytes:.0f}")
        ]
        row(f"{size:,}", *cells, f"{time:.2f}", f"{memory:.2f}")
    return time <= 1 / 3 and memory <= 1 / 2


def beside_creator() -> bool:
    def seconds(code: str, size: int) -> float:
        return float(run_python("-c", SETUP + code, str(size)).output.split()[-2])

    header("Scenarios", "solve, s", "The creator's calls, s", "Ratio")
    for size in SIZES:
        pairs = [(seconds(OURS, size), seconds(CALLS, size)) for _ in range(3)]
        ours, calls = sorted(pairs, key=lambda pair: pair[0] / pair[1])[1]
        row(f"{size:,}", f"{ours:.1f}", f"{calls:.1f}", f"{ours / calls:.2f}")
    return ours <= 1.3 * calls


def main() -> int:
    run_python("-c", "import pyomo_sd; pyomo_sd.compile_kernels('linear')")
    is_quicker = beside_extensive_form()
    print()
    return int(not (beside_creator() and is_quicker))


if __name__ == "__main__":
    sys.exit(main())
