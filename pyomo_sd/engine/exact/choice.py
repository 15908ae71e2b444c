"""The choice of the solver that suits a sample."""

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.branch_and_cut import BranchAndCut
from pyomo_sd.engine.exact.extensive_form import ExtensiveForm
from pyomo_sd.engine.exact.integer_recourse import IntegerRecourseSearch
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.recourse.pool import DualPool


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
    return (ExtensiveForm if extensive else LevelMethod)(*sample)
