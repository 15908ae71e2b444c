"""Each headline figure beside its peer, in one run and on one core.

`python benchmarks/performance.py [PART ...]` rewrites their tables in
`docs/explanation/performance.md`.
All of them take about half an hour. It fails if an answer is wrong.
"""

import re
import statistics
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import kernel
import numpy as np
import samples
from common import CLASSIC, INSTANCES, line, read, run_python
from scale import depots

import pyomo_sd as sd
from pyomo_sd.modeling.declared.compilation import compile_declared

PAGE = Path(__file__).resolve().parents[1] / "docs" / "explanation" / "performance.md"
PEER_SECONDS = 60
Rows = Iterator[tuple[object, ...]]


def summary(ratios: list[float]) -> Rows:
    yield "geometric mean", "", "", f"{statistics.geometric_mean(ratios):.0f}"
    yield "least", "", "", f"{min(ratios):.1f}"


def recourse() -> Rows:
    yield "Instance", "Warm HiGHS, µs", "Kernel, µs", "Ratio"
    ratios = []
    for name in CLASSIC:
        theirs, ours, error = kernel.compare(name)
        assert error <= 1e-6, name
        ratios.append(theirs / ours)
        yield name, f"{1e6 * theirs:.0f}", f"{1e6 * ours:.3g}", f"{ratios[-1]:.1f}"
    yield from summary(ratios)


def tall() -> Rows:
    yield "Uncertain rows of 10,000", "Warm HiGHS, ms", "Ours, ms", "Ratio"
    for uncertain, count in ((50, 128), (5000, 16)):
        program = compile_declared(depots(5000, uncertain, 50))
        theirs, ours, error = kernel.timed(program, np.full(50, 105.0), count)
        assert error <= 1e-6
        cells = f"{1e3 * theirs:.1f}", f"{1e3 * ours:.1f}", f"{theirs / ours:.2f}"
        yield f"{uncertain:,}", *cells


def sample() -> Rows:
    yield "Instance, outcomes", "HiGHS, s", "Ours, s", "Ratio"
    ratios = []
    for name, size in samples.SIZES.items():
        program = samples.sampled(name)
        (ours, found), (theirs, optimum) = samples.ours(program), samples.theirs(program)
        assert found.status == "converged", name
        assert optimum is None or abs(found.upper.value - optimum) <= 1.1e-4 * abs(optimum), name
        ratios.append(theirs / ours)
        over = "over " * (optimum is None)
        yield f"{name}, {size}", f"{over}{theirs:.3g}", f"{ours:.2g}", f"{over}{ratios[-1]:.0f}"
    yield from summary(ratios)


def ssn() -> Rows:
    yield "100,000 warm solves, s", "Ours, s", "Lower", "Upper", "Gap"
    allowed = 100_000 * kernel.compare("ssn")[0]
    found = sd.solve(read("ssn"), gap=0.005, seed=1, workers=1, time_limit=4 * allowed)
    assert found.status == "converged"
    figures = found.lower.figures(), found.upper.figures(), f"{found.relative_gap:.2%}"
    yield f"{allowed:.0f}", f"{found.seconds:.0f}", *figures


def farmer() -> Rows:
    from mpisppy.tests.examples import farmer

    yield "mpi-sppy's method", "Its seconds", "Its gap", "Ours, s", "Ratio"
    problem = sd.Scenarios(farmer.scenario_creator, farmer.scenario_names_creator(1000))
    ours = sd.solve(problem, workers=1)
    for method in ("lshaped", "ph"):
        theirs = sd.solve(problem, method, gap=1e-4, time_limit=PEER_SECONDS / 0.85, workers=1)
        assert theirs.upper is None or theirs.upper.value >= ours.lower.value - 1e-6
        over, ratio = "over " * (theirs.status != "converged"), theirs.seconds / ours.seconds
        gap = "none" if theirs.gap is None else f"{theirs.relative_gap:.2%}"
        cells = f"{over}{theirs.seconds:.0f}", gap, f"{ours.seconds:.1f}", f"{over}{ratio:.0f}"
        yield method, *cells


def start() -> Rows:
    yield "Importing Pyomo and SciPy, s", "Solving pgp2, s", "Ratio"
    imports, solve = "import pyomo.environ, scipy.stats", ("solve", str(INSTANCES / "pgp2"))
    pairs = [
        (run_python("-c", imports).seconds, run_python("-m", "pyomo_sd", *solve).seconds)
        for _ in range(7)
    ]
    theirs, ours = sorted(pairs, key=lambda pair: pair[1] / pair[0])[3]
    cells = f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}"
    yield cells


PARTS: dict[str, Callable[[], Rows]] = {
    part.__name__: part for part in (recourse, tall, sample, ssn, farmer, start)
}


def main(names: list[str]) -> None:
    sd.compile_kernels("linear", "large")
    sd.solve(read("pgp2"), workers=1)  # so that no part pays for loading the kernel
    for name in names:
        lines = []
        for cells in PARTS[name]():
            lines += [line(*cells), *["|---" * len(cells) + "|"] * (not lines)]
            print(line(*cells), flush=True)
        table = "\n".join([f"<!-- {name} -->", "", *lines, "", "<!-- end -->"])
        old = re.search(f"<!-- {name} -->.*?<!-- end -->", text := PAGE.read_text(), re.DOTALL)
        PAGE.write_text(text.replace(old.group(), table))


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
