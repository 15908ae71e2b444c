"""The last check of a method's result, in the user's own numbers.

The engine has checked each dual and each recourse as it went. What is left is the decision itself,
and whether the bounds bear out the status.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.check.feasibility import relative_errors
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.kernel.state import FEASIBILITY
from pyomo_sd.engine.solvers.milp import Milp, Optimum
from pyomo_sd.errors import some_of
from pyomo_sd.methods.options import CommonOptions, GapOptions
from pyomo_sd.methods.result import MethodResult, as_estimate
from pyomo_sd.problem.two_stage import TwoStageProgram

_FINEST_GAP = 1e-7  # the finest share that doubles can be held to
_LAST_DIGITS = 1e-15
_WIDE_ROW = 1e3  # its largest coefficient over its smallest


def checked_result(
    result: MethodResult, form: StandardForm, options: CommonOptions
) -> MethodResult:
    """The result as far as it stands up. One that does not is stalled, and not `converged`."""
    if result.point is not None and result.upper is not None:
        values = result.point[1:] * form.units.decision
        if broken := _broken(form.program, values):
            note = f"The decision misses {some_of(broken)} by more than rounding error."
            return stalled(replace(_without_upper_bounds(result), notes=(*result.notes, note)))
    if result.status == "converged" and _is_open(result, form, options):
        return stalled(result)
    return result


def stalled(result: MethodResult) -> MethodResult:
    status = "iteration_limit" if result.status == "converged" else result.status
    return replace(result, status=status, is_stalled=True)


def stalled_if_open(
    result: MethodResult, milp: Milp, found: Optimum, allowed_gap: float, form: StandardForm
) -> MethodResult:
    """An extensive form's result. A sample's own bounds are not in it for the last check to see."""
    terms = float(np.abs(milp.cost) @ np.abs(found.x))
    is_open = found.value - found.lower > allowed_gap + _rounding(found.value, terms, form)
    return stalled(result) if is_open else result


def _without_upper_bounds(result: MethodResult) -> MethodResult:
    """Each figure that rests on the decision's cost becomes an estimate."""
    upper, regret = (one and as_estimate(one) for one in (result.upper, result.regret))
    history = tuple((k, low, up and as_estimate(up)) for k, low, up in result.history)
    return replace(result, upper=upper, regret=regret, history=history)


def _rounding(value: float, terms: float, form: StandardForm) -> float:
    """The gap that counts as none, beside a value that is the sum of terms of this size."""
    return _FINEST_GAP * abs(value) + FEASIBILITY * terms + form.units.negligible_cost


def _broken(program: TwoStageProgram, values: Floats) -> list[str]:
    """The variables and rows of the first stage that a decision does not meet."""
    first = program.first
    is_outside = relative_errors(values, 0.0, first.lower, first.upper) > FEASIBILITY
    is_outside |= first.integer & (values != np.round(values))
    limits = first.rhs + first.row_lower, first.rhs + first.row_upper
    errors = relative_errors(first.matrix @ values, abs(first.matrix) @ np.abs(values), *limits)
    is_missed = errors > FEASIBILITY
    if len(doubtful := np.flatnonzero(errors > _LAST_DIGITS)):
        is_missed[doubtful] |= _hide_a_switch(program, doubtful, values)
    return list(itertools.compress(first.columns + first.rows, np.append(is_outside, is_missed)))


def _hide_a_switch(program: TwoStageProgram, rows: Ints, values: Floats) -> Flags:
    """Whether each row's tolerance covers all of a value that a big-M magnifies elsewhere."""
    own = abs(program.first.matrix)
    largest = abs(sparse.vstack([own, program.technology])).max(axis=0).toarray().ravel()
    terms, sizes = own[rows].tocoo(), own[rows] @ np.abs(values)
    shares = terms.data * np.abs(values[terms.col]) / np.maximum(sizes[terms.row], 1e-300)
    is_hidden = (shares > 0) & (shares <= FEASIBILITY)
    is_hidden &= largest[terms.col] >= _WIDE_ROW * terms.data
    return np.asarray(np.bincount(terms.row, is_hidden, len(rows)) > 0)


def _is_open(result: MethodResult, form: StandardForm, options: CommonOptions) -> bool:
    """Whether deterministic bounds are further apart than `converged` allows."""
    lower, upper, unit = result.lower, result.upper, abs(form.units.cost)
    if not isinstance(options, GapOptions) or upper is None or upper.kind != "deterministic":
        return False
    if lower is None or lower.kind != "deterministic" or getattr(options, "regret", None):
        return lower is None
    default = result.default_gap * abs(upper.value)
    wanted = options.target(upper.value, unit) if options.has_target else default
    terms = 0.0 if result.point is None else np.abs(form.first_cost) @ np.abs(result.point)
    return bool(upper.value - lower.value > wanted + _rounding(upper.value, float(terms), form))


def suspects(program: TwoStageProgram) -> str:
    """A sentence that names the rows, or else the costs, whose numbers differ most in size."""
    first, second = program.first, program.second
    blocks = [[first.matrix, None], [program.technology, second.matrix]]
    sizes = abs(sparse.block_array(blocks, format="csr"))
    inverses = sparse.csr_array((1 / sizes.data, sizes.indices, sizes.indptr), sizes.shape)
    spreads = (sizes.max(axis=1).toarray() * inverses.max(axis=1).toarray()).ravel()
    order = np.argsort(-spreads, kind="stable")[: np.count_nonzero(spreads >= _WIDE_ROW)]
    if len(order):
        rows = some_of((first.rows + second.rows)[k] for k in order)
        return f"The coefficients differ most in {rows}. Make each big-M as small as it can be."
    costs = np.abs(np.append(first.cost, second.cost))
    dearest = (first.columns + second.columns)[int(costs.argmax())]
    return (
        f"Replace any huge penalty or bound by a realistic one. The dearest variable is {dearest}."
    )
