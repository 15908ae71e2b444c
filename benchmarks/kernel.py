"""The kernel beside warm HiGHS re-solves, on the same outcomes at a near-optimal decision.

HiGHS is timed on changing the random rows, solving, and reading the
value and the duals. Each time is the best of three, taken in turn.
"""

import time
from typing import Any

import highspy
import numpy as np
from common import read

import pyomo_sd as sd
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

OUTCOMES = 2048


def warm_highs(context: Context, point: np.ndarray, deviations: np.ndarray) -> tuple[float, list]:
    form, recourse = context.form, context.form.recourse
    base, matrix = form.linking @ point, recourse.matrix
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.addVars(matrix.shape[1], recourse.lower, recourse.upper)
    highs.changeColsCost(matrix.shape[1], np.arange(matrix.shape[1]), form.recourse_cost)
    lower, upper = recourse.row_lower + base, recourse.row_upper + base
    highs.addRows(len(base), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.run()
    rows = np.unique(form.entry_row).astype(np.int32)
    shifts = [
        np.bincount(form.entry_row, one * point[form.entry_column])[rows] for one in deviations
    ]
    limits = [(lower[rows] + shift, upper[rows] + shift) for shift in shifts]
    values, started = [], time.perf_counter()
    for low, high in limits:
        highs.changeRowsBounds(len(rows), rows, low, high)
        highs.run()
        values.append(highs.getObjectiveValue())
        _ = highs.getSolution().row_dual
    return time.perf_counter() - started, values


def compare(name: str) -> tuple[float, float, float]:
    program = read(name)
    decision = sd.solve(program, "sd", tolerance="loose", evaluation_samples=64, workers=1).decision
    return timed(program, np.array(list(decision.values())), OUTCOMES)


def timed(program: Any, decision: np.ndarray, count: int) -> tuple[float, float, float]:
    """HiGHS's seconds for one outcome, the kernel's, and their largest relative difference."""
    streams = Streams(program.distribution, "iid", 1)
    context = Context(centred_form(program, streams), streams, Run())
    point, deviations = context.form.point(decision), context.sample(count, 9)[0]
    ours, theirs = [], []
    for _ in range(3):
        started = time.perf_counter()
        values = context.oracle.solve(point, deviations)[0]
        ours.append(time.perf_counter() - started)
        seconds, expected = warm_highs(context, point, deviations)
        theirs.append(seconds)
    unit = abs(context.form.units.cost)
    error = np.abs(values - expected) * unit / np.maximum(np.abs(expected) * unit, 1)
    return min(theirs) / count, min(ours) / count, error.max()
