"""Stored bases with split duals (Liu, 2016, chapter 4), beside duals with ranges of costs.

`python benchmarks/random_costs.py [NAME ...]`. The first table has one run of SD each way, at
nominal tolerance and on the same outcomes. The second fills both kinds of pool from the same exact
solves at SD's decision, and tries them on fresh outcomes. A shortfall is how far the model is below
the exact recourse cost, as a share of that cost. It fails if a model is ever above it.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from common import header, read, row

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.start import starting_point
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.kernel.state import Batch
from pyomo_sd.engine.recourse.basis_pool import BasisPool
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.methods.sd.basis_sample import BasisSample
from pyomo_sd.methods.sd.choice import SampleKind, sample_kind
from pyomo_sd.methods.sd.decomposition import Decomposition
from pyomo_sd.methods.sd.resolving import ResolvingSample
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# The most outcomes in a run. The last instance's costs are continuous, and the others' discrete.
CASES = {"ssn_rc1": 1024, "sgsc": 1024, "lgsc": 256, "transship": 1024}
WAYS = {"bases": BasisSample, "ranges": ResolvingSample}
SOLVED, FRESH = (16, 256), 512
Rows = Iterator[tuple[list[object], float]]  # cells, and the model's most above the exact cost


def context_of(name: str) -> Context:
    program = read(name)
    streams = Streams(program.distribution, "sobol", 1)
    return Context(centred_form(program, streams), streams, Run())


def run_sd(context: Context, kind: SampleKind, most: int) -> tuple[Decomposition, bool, float]:
    start = starting_point(context, for_sd=True)
    run = Decomposition(context, start, TOLERANCES["nominal"], Purpose.REPLICATION)
    run.begin_with(kind)
    began = time.process_time()
    return run, run.run(most), time.process_time() - began


def runs(name: str, decisions: dict[str, Floats]) -> Rows:
    for way, kind in WAYS.items():
        context = context_of(name)
        form, oracle = context.form, context.oracle
        run, has_stopped, seconds = run_sd(context, kind, CASES[name])
        decisions[name], solves, first = run.point, oracle.solves, form.first_value(run.point)
        exact = oracle.values(run.point, run.sample.deviations).mean()
        fresh = oracle.values(run.point, context.sample(FRESH, Purpose.EVALUATION)[0]).mean()
        cells = [
            way + " (default)" * (kind is sample_kind(form)),
            f"{run.sample.size:,}" + " (limit)" * (not has_stopped),
            f"{solves:,}",
            f"{max(exact + first - run.value, 0) / abs(exact):.2%}",
            f"{(first + fresh) * form.units.cost:.7g}",
            f"{seconds:.2f}",
        ]
        yield cells, (run.value - first - exact) / abs(exact)


def by_bases(
    context: Context, solved: Batch, point: Floats, fresh: Floats
) -> tuple[Floats, Floats]:
    """Each fresh outcome's best bound, and which of the pool's members serve which outcomes."""
    pool = BasisPool(context.form)
    pool.add(solved)
    left, (right,) = pool.moving_scores(point[None], fresh)
    scores = pool.fixed_scores(fresh) + left @ right
    return pool.values(point, scores.argmax(axis=1), fresh), np.isfinite(scores)


def by_ranges(
    context: Context, solved: Batch, point: Floats, fresh: Floats
) -> tuple[Floats, Floats]:
    pool = DualPool(context.form)
    pool.add(context.oracle.duality.minorants(solved.duals, solved.constants, solved.deviations))
    scores = pool.scores(point, fresh, slice(None))
    return pool.values(point, scores.argmax(axis=1), fresh), np.isfinite(scores)


def pools(name: str, decisions: dict[str, Floats]) -> Rows:
    context, point = context_of(name), decisions[name]
    oracle, fresh = context.oracle, context.sample(FRESH, Purpose.EVALUATION)[0]
    exact = oracle.values(point, fresh)
    size = np.abs(exact).mean()
    for count in SOLVED:
        outcomes = context.sample(count, Purpose.PILOT)[0]
        solved = oracle.answers(point, outcomes, bases=oracle.new_bases(count))
        for way, bound in zip(WAYS, (by_bases, by_ranges), strict=True):
            began = time.process_time()
            values, serves = bound(context, solved, point, fresh)
            seconds, is_served = time.process_time() - began, serves.any(axis=1)
            short = (exact - values)[is_served] / size
            shares = serves.mean(), is_served.mean(), (short <= 1e-9).sum() / FRESH
            figures = [f"{share:.0%}" for share in shares] + [f"{max(short.mean(), 0):.3%}"]
            cells = [count, way, serves.shape[1], *figures, f"{1000 * seconds:.1f}"]
            yield cells, -short.min(initial=0.0)


TABLES = {
    runs: "Way|Outcomes|Exact solves|Shortfall|Cost of the decision (estimate)|CPU seconds",
    pools: "Exact solves|Way|Stored|Outcomes that one serves|That any serves|Served exactly"
    "|Shortfall where served|CPU ms",
}


def main(names: list[str]) -> int:
    for kind in WAYS.values():  # loads the kernels
        run_sd(context_of("sgsc"), kind, 64)
    decisions: dict[str, Floats] = {}
    failures = 0
    for table, titles in TABLES.items():
        header("Instance", *titles.split("|"))
        for name in names:
            for cells, excess in table(name, decisions):
                row(name, *cells)
                failures += not excess <= 1e-7
        print()
    return failures


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(CASES)))
