"""One sample solved to 1e-4, beside HiGHS on its extensive form."""

import time

import highspy
import numpy as np
from common import read

import pyomo_sd as sd
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.extensive_form import extensive_form_of
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.problem.assembly import assemble
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams, finite_version

SIZES = {"lands3": 4096, "retail": 4096} | dict.fromkeys(
    ("baa99-20", "4node", "storm", "20", "ssn"), 1024
)
CUT_OFF = 180


def sampled(name: str, size: int | None = None) -> object:
    program = read(name)
    return assemble(
        program.linear_model,
        finite_version(Streams(program.distribution, "sobol", 1), size or SIZES[name]),
    )


def ours(program: object) -> tuple[float, sd.Solution]:
    """The whole call, at its best of two."""
    runs = [sd.solve(program, "saa", gap=1e-4, workers=1) for _ in range(2)]
    return min(run.seconds for run in runs), runs[0]


def theirs(program: object) -> tuple[float, float | None]:
    """The seconds of the faster method, without building the program, and the optimum."""
    streams = Streams(program.distribution, "sobol", 1)
    context = Context(centred_form(program, streams), streams, Run())
    whole = extensive_form_of(context, *context.all_outcomes(), EXPECTATION)
    region, best = whole.region, (float(CUT_OFF), None)
    for solver in ("ipm", "simplex"):
        highs, matrix = highspy.Highs(), region.matrix
        highs.silent()
        for option, value in (
            ("solver", solver),
            ("time_limit", best[0]),
            ("run_crossover", "off"),
        ):
            highs.setOptionValue(option, value)
        highs.addVars(len(whole.cost), region.lower, region.upper)
        highs.changeColsCost(len(whole.cost), np.arange(len(whole.cost)), whole.zoom * whole.cost)
        limits = len(region.row_lower), region.row_lower, region.row_upper
        highs.addRows(*limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        started = time.perf_counter()
        highs.run()
        seconds = time.perf_counter() - started
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and seconds < best[0]:
            best = seconds, highs.getObjectiveValue() / whole.zoom * context.form.units.cost
    return best
