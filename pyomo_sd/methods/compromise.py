"""The `compromise` method: minimise the replications' mean model, plus a pull towards them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.master.region import Region
from pyomo_sd.engine.solvers.quadratic import minimize
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.abilities import ANY_RECOURSE, CONTINUOUS_RECOURSE
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.option_rules import FLAG, one_of, option
from pyomo_sd.methods.options import option_names, risk_of
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import Replication
from pyomo_sd.methods.replicated.schedule import replicate
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.methods.saa import screened
from pyomo_sd.methods.sd.method import SdOptions
from pyomo_sd.problem.risk import CONVEX

# Keeps the dense problem small when there are many replications.
_MOST_MODELS = 64
# With so many in the first stage, SD's stopping rules take minutes to pass.
_MANY_VARIABLES = 100
# Each model starts with so many of its cuts, and may add twice as many in each round.
_FIRST_CUTS, _VIOLATION = 2, 1e-9


@dataclass(frozen=True)
class CompromiseOptions(SdOptions, ReplicatedOptions):
    certify: bool = option(True, FLAG, "prove each replication's bound")
    algorithm: str = option(
        "auto", one_of("auto", "sd"), "what solves the replications; sd is Liu's procedure"
    )

    @property
    def is_certified(self) -> bool:
        return self.certify

    @property
    def insists_on_sd(self) -> bool:
        return self.algorithm == "sd" or not self.certify

    @property
    def sd_tolerance(self) -> str | None:
        """A target sets the sample size, so no pilot run of SD need find one."""
        return self.tolerance if self.insists_on_sd or not self.has_target else None


def search(context: Context, options: CompromiseOptions) -> MethodResult:
    """Independent replications, the compromise between them, and its evaluation.

    Y. Liu, Computational Stochastic Programming with Stochastic Decomposition, PhD thesis,
    University of Southern California, 2016, section 3.3.2.
    """
    if options.insists_on_sd:
        _require_sd_able(context, options)
    if options.insists_on_sd or _suits_sd(context, options):
        return replicate(context, options, _compromise)
    without_sd = {name: getattr(options, name) for name in option_names(ReplicatedOptions)}
    choose = _screened_with_compromise if context.form.has_integer_recourse else _compromise
    return replicate(context, ReplicatedOptions(**without_sd), choose)


def _suits_sd(context: Context, options: CompromiseOptions) -> bool:
    """Whether a pilot run of SD should set the sample size, where there is no target."""
    if context.form.has_integer_recourse or context.is_large or context.streams.distribution.strata:
        return False
    is_asked_for = options.tolerance != CompromiseOptions.tolerance
    return is_asked_for or len(context.form.first.lower) < _MANY_VARIABLES


def _require_sd_able(context: Context, options: CompromiseOptions) -> None:
    obstacle, risk = CONTINUOUS_RECOURSE.obstacle(context.form.program), risk_of(options)
    if risk and not isinstance(risk, CONVEX):
        obstacle = type(risk).__name__
    if obstacle:
        asked = ["algorithm='sd'"] * (options.algorithm == "sd")
        asked += ["certify=False"] * (not options.certify)
        raise UnsupportedError(f"SD cannot handle {obstacle}. Leave out {' and '.join(asked)}.")


def _screened_with_compromise(
    context: Context, replications: list[Replication], key: tuple[int, int]
) -> Floats:
    """The best of the compromise and the replications' decisions, for an integer recourse."""
    middle = replace(replications[0], point=_compromise(context, replications, key))
    return screened(context, [middle, *replications], key)


def _compromise(context: Context, replications: list[Replication], key: tuple[int, int]) -> Floats:
    """The compromise decision of the replications.

    With integer variables, the best of the replications' own and the one nearest the relaxed.
    """
    region, average = context.region, np.mean([one.point for one in replications], axis=0)
    weight = float(np.median([one.weight for one in replications]))
    relaxed = _relaxed_compromise(region, replications, average, weight)
    if not region.lattice.integer.any():
        return relaxed

    def objective(point: Floats) -> float:
        model = np.mean([(one.cuts @ point).max() for one in replications])
        return float(model + min(max(weight, 0), 1e12) / 2 * ((point - average) ** 2).sum())

    own = np.unique([one.point for one in replications[:_MOST_MODELS]], axis=0)
    return min(map(region.nearest_decision, [relaxed, *own]), key=objective)


def _relaxed_compromise(
    region: Region, replications: list[Replication], average: Floats, weight: float
) -> Floats:
    if not 0 < weight < math.inf:
        return region.nearest(average)
    found = _proximal_minimum(region, replications[:_MOST_MODELS], average, weight)
    if found is None:
        return region.nearest(average)
    x, own = region.point(found)[1:], region.polyhedron
    for bound in (own.lower, own.upper):  # an interior point never quite reaches them
        x = np.where(np.abs(x - bound) < 1e-10, bound, x)
    return region.nearest(region.point(x))


def _proximal_minimum(
    region: Region, models: list[Replication], average: Floats, weight: float
) -> Floats | None:
    """Few of the cuts bind, and all are dense, so they join the problem once they are violated."""
    cuts = np.vstack([one.cuts for one in models])
    owner = np.repeat(np.arange(len(models)), [len(one.cuts) for one in models])
    heights = np.array([(one.cuts @ average).max() for one in models])
    rows = np.column_stack([cuts[:, 1:], -np.eye(len(models))[owner]])
    limits, is_used = heights[owner] - cuts[:, 0], np.zeros(len(cuts), bool)
    curvature = np.append(np.full(len(average) - 1, weight), np.zeros(len(models)))
    cost = np.append(-weight * average[1:], np.full(len(models), 1 / len(models)))
    excess = cuts @ average - heights[owner]
    is_wanted, count = ~is_used, _FIRST_CUTS
    while True:
        for model in range(len(models)):
            own = np.flatnonzero(is_wanted & (owner == model))
            is_used[own[np.argsort(-excess[own], kind="stable")[:count]]] = True
        found = minimize(curvature, cost, region.constraints(rows[is_used], limits[is_used]))
        if found is None:
            return None
        excess, count = rows @ found.x - limits, 2 * count
        if not (is_wanted := ~is_used & (excess > _VIOLATION)).any():
            return found.x


METHOD = Method(
    name="compromise",
    solver="sd_compromise",
    summary="Replicated stochastic decomposition, the compromise decision, and bounds",
    options=CompromiseOptions,
    search=search,
    abilities=ANY_RECOURSE,
)
