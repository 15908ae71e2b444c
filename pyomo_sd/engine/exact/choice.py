"""The choice of the solver that suits a sample."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branch_and_cut import BranchAndCut
from pyomo_sd.engine.exact.extensive_form import (
    ExtensiveForm,
    LevelThenExtensiveForm,
    easy_seconds,
    fits,
    nonzeros,
)
from pyomo_sd.engine.exact.integer_recourse.search import IntegerRecourseSearch
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.primal_dual import PrimalDual
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, RiskMeasure
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.master.region import DENSE_FIRST_STAGE
from pyomo_sd.engine.recourse.pool import DualPool

# The level method needs more passes with each dimension, and the primal-dual method does not.
_FEW_DIMENSIONS = 300
# An extensive form is solved as it is if it takes so few seconds, or is so few first stages large.
_QUICK, _FIRST_STAGES = 0.1, 3


def sample_solver(
    context: Context,
    deviations: Floats,
    weights: Floats,
    pool: DualPool | None = None,
    cuts: Floats | None = None,
    *,
    risk: RiskMeasure | None = None,
    scheme: str = "auto",
    extensive: bool = False,
    most_nodes: int | None = None,
    tolerated_gaps: float = 1.0,
) -> SampleSolver:
    """By default under the context's own risk. The scheme `relaxed` keeps the recourse convex.

    `extensive` asks for the extensive form wherever one can be written. An integer first stage is
    searched for at most `most_nodes` once there is a decision. An integer recourse that cuts have
    solved to within `tolerated_gaps` times the allowed gap is spared its extensive form.
    """
    risk = risk or context.form.risk
    sample = context, deviations, weights, pool, cuts, risk.convex_part
    if scheme != "relaxed" and (context.form.has_integer_recourse or risk.convex_part is not risk):
        relaxed = LevelMethod(*sample)
        return IntegerRecourseSearch(context, relaxed, risk, scheme, extensive, tolerated_gaps)
    extensive = extensive and context.form.curvature is None
    if context.region.lattice.integer.any():
        return BranchAndCut(context, LevelMethod(*sample), most_nodes, extensive)
    return (ExtensiveForm if extensive else linear_solver(context, len(weights), risk))(*sample)


def linear_solver(context: Context, outcomes: int, risk: RiskMeasure) -> type[LevelMethod]:
    """The one that is likely to be quickest where no variable is integer."""
    form, can_write = context.form, fits(context, outcomes)
    if has_few_dimensions(form):
        return LevelThenExtensiveForm if can_write else LevelMethod
    if form.curvature is not None:
        return LevelMethod
    is_mostly_first = _FIRST_STAGES * form.first.matrix.nnz >= nonzeros(context, outcomes)
    if risk is not EXPECTATION or is_mostly_first or easy_seconds(context, outcomes) <= _QUICK:
        return ExtensiveForm
    return PrimalDual


def has_few_dimensions(form: StandardForm) -> bool:
    """Whether the first stage is not huge, and the recourse cost varies in few directions of it."""
    fixed = form.linking.tocoo()
    rows, columns = np.append(fixed.row, form.entry_row), np.append(fixed.col, form.entry_column)
    linked = min(np.count_nonzero(np.bincount(own[columns > 0])) for own in (rows, columns))
    return bool(linked <= _FEW_DIMENSIONS) and len(form.first.lower) <= DENSE_FIRST_STAGE
