"""The choice of the solver that suits a sample."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branching.branch_and_benders import BranchAndBenders
from pyomo_sd.engine.exact.branching.branch_and_cut import BranchAndCut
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
from pyomo_sd.engine.recourse.pool import DualPool

# An extensive form is solved as it is if it takes so few seconds, or is so few first stages large.
_QUICK, _FIRST_STAGES = 0.15, 3
_WIDE = 800  # first-stage variables
_MANY_INTEGERS, _FEW_OUTCOMES = 30, 1024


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
        is_plain = not (extensive or most_nodes or context.form.has_integer_recourse)
        if is_plain and _suits_benders(context, len(weights), risk):
            return BranchAndBenders(context, deviations, weights, cuts)
        return BranchAndCut(context, LevelMethod(*sample), most_nodes, extensive)
    return (ExtensiveForm if extensive else linear_solver(context, len(weights), risk))(*sample)


def linear_solver(context: Context, outcomes: int, risk: RiskMeasure) -> type[LevelMethod]:
    """The one that is likely to be quickest where no variable is integer."""
    form, can_write = context.form, fits(context, outcomes)
    is_quick = can_write and easy_seconds(context, outcomes) <= _QUICK
    # Beside so wide a first stage, the level method's masters would outweigh its second stages.
    is_wide = len(form.first.lower) > max(_WIDE, form.recourse.matrix.nnz, outcomes)
    suits_pdhg = is_wide and risk is EXPECTATION and form.curvature is None
    if form.has_few_dimensions and not (suits_pdhg or (is_quick and context.is_large)):
        return LevelThenExtensiveForm if can_write else LevelMethod
    if form.curvature is not None:
        return LevelMethod
    is_mostly_first = _FIRST_STAGES * form.first.matrix.nnz >= nonzeros(context, outcomes)
    if risk is not EXPECTATION or is_mostly_first or is_quick:
        return ExtensiveForm
    return PrimalDual


def _suits_benders(context: Context, outcomes: int, risk: RiskMeasure) -> bool:
    """Whether nodes are worth exact solves. With many cheap outcomes, the pooled duals serve."""
    is_many = context.region.lattice.integer.sum() >= _MANY_INTEGERS and outcomes <= _FEW_OUTCOMES
    return (
        risk is EXPECTATION
        and context.form.curvature is None
        and (context.is_large or bool(is_many))
    )
