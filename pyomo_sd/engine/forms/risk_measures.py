"""Mean-risk objectives of the outcomes' total costs, in the engine's units.

Each convex one is the greatest of some weighted sums, which all have one form: every outcome has
one weight, and those in a tail have another on top. Any tail gives a sum that is no higher, so it
turns the outcomes' own cuts into a valid cut.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, assert_never

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.scaling import negligible_cost
from pyomo_sd.problem import risk as measures
from pyomo_sd.storage.archive import storable

# A cost this close to a threshold is on it.
_TIED = 1e-11
# The optimum of an excess probability sits on the target, to the tolerance of an integer solve.
_ON_TARGET = 1e-7  # a share of the target
_LEAST_SHARE = 1e-3
# With fewer outcomes to be expected in a tail, there may be none, and no interval could tell.
_OUTCOMES_IN_TAIL = 25


class Tail(NamedTuple):
    """The outcomes above the threshold, and this share of those that are on it."""

    threshold: float
    tie_share: float = 0.0

    def members(self, costs: Floats) -> Floats:
        excess, near = costs - self.threshold, _TIED * (1 + abs(self.threshold))
        return np.where(excess > near, 1.0, self.tie_share * (excess >= -near))


class RiskMeasure:
    """The expectation, as a risk measure. Its subclasses add a term for the risk."""

    # Where a ray's slopes are added to this, their tail is that of the costs far along the ray.
    target: float = 0.0

    def tail(self, costs: Floats, chances: Floats) -> Tail:
        return Tail(0.0)

    def terms(self, share: float) -> tuple[float, float, float]:
        """For a tail of this probability: the two weights, and a constant."""
        return 1.0, 0.0, 0.0

    def weights(self, costs: Floats, chances: Floats) -> tuple[Floats, float]:
        """The weights and the constant of the sum that equals the objective at these costs."""
        members = self.tail(costs, chances).members(costs)
        each, extra, constant = self.terms(float(chances @ members))
        return chances * (each + extra * members), constant

    def value(self, costs: Floats, chances: Floats) -> float:
        weights, constant = self.weights(costs, chances)
        return float(weights @ costs + constant)

    def spread(self, costs: Floats, chances: Floats) -> float:
        """The standard deviation of what one outcome adds to the objective, given its weight."""
        tail = self.tail(costs, chances)
        each, extra, _ = self.terms(float(chances @ tail.members(costs)))
        scores = each * costs + extra * np.maximum(costs - tail.threshold, 0)
        return math.sqrt(len(chances) * chances**2 @ (scores - chances @ scores) ** 2)

    def scores(self, costs: Floats) -> Floats:
        """Where the objective is an expectation, what it is the expectation of."""
        return costs

    def for_samples(self, costs: Floats) -> "tuple[RiskMeasure, RiskMeasure]":
        """From some earlier costs of one decision: an objective whose optimum over a sample is
        biased low, and an expectation that is close above that objective at this decision.
        """
        return self, self

    @property
    def least_samples(self) -> int:
        """For an interval of the objective to hold."""
        return 1

    @property
    def convex_part(self) -> "RiskMeasure":
        return self

    def __repr__(self) -> str:
        return "RiskMeasure()"


EXPECTATION = RiskMeasure()


@storable("Excess")
@dataclass(frozen=True)
class MeanExcess(RiskMeasure):
    """A multiple of the mean, plus one of the expected excess over a target."""

    target: float = 0.0
    weight: float = 0.0
    mean_weight: float = 1.0
    constant: float = 0.0

    def tail(self, costs: Floats, chances: Floats) -> Tail:
        return Tail(self.target)

    def terms(self, share: float) -> tuple[float, float, float]:
        return self.mean_weight, self.weight, self.constant - self.weight * self.target * share

    def scores(self, costs: Floats) -> Floats:
        excess = np.maximum(costs - self.target, 0)
        return self.mean_weight * costs + self.weight * excess + self.constant


@dataclass(frozen=True)
class MeanCVaR(RiskMeasure):
    """A blend of the mean and the CVaR of the worst `share` of the outcomes."""

    share: float
    weight: float

    def tail(self, costs: Floats, chances: Floats) -> Tail:
        order = np.argsort(-costs)
        last = min(int(np.searchsorted(np.cumsum(chances[order]), self.share)), len(costs) - 1)
        threshold = float(costs[order[last]])
        above, including = (
            float(chances @ Tail(threshold, tied).members(costs)) for tied in (0.0, 1.0)
        )
        tied = (self.share - above) / max(including - above, 1e-300)
        return Tail(threshold, float(np.clip(tied, 0, 1)))

    def terms(self, share: float) -> tuple[float, float, float]:
        """A tail that is too small is made up from all the other outcomes alike."""
        if share >= self.share:
            return 1 - self.weight, self.weight / share, 0.0
        rest = (1 - share / self.share) / (1 - share)
        return 1 - self.weight * (1 - rest), self.weight * (1 / self.share - rest), 0.0

    @property
    def least_samples(self) -> int:
        return round(_OUTCOMES_IN_TAIL / self.share)

    def above(self, threshold: float) -> MeanExcess:
        """An expectation that is no lower, and is equal at the right threshold."""
        return MeanExcess(
            threshold, self.weight / self.share, 1 - self.weight, self.weight * threshold
        )

    def for_samples(self, costs: Floats) -> tuple[RiskMeasure, RiskMeasure]:
        return self, self.above(self.tail(costs, np.full(len(costs), 1 / len(costs))).threshold)


@dataclass(frozen=True)
class MeanSemiDeviation(RiskMeasure):
    """The mean plus a multiple of the semi-deviation. A sample's own may be biased either way."""

    weight: float

    def tail(self, costs: Floats, chances: Floats) -> Tail:
        return Tail(float(chances @ costs))

    def terms(self, share: float) -> tuple[float, float, float]:
        return 1 - self.weight * share, self.weight, 0.0

    def for_samples(self, costs: Floats) -> tuple[RiskMeasure, RiskMeasure]:
        """It is the greatest of some CVaRs, and that at the chance of exceeding the mean."""
        share = max(float((costs > costs.mean()).mean()), _LEAST_SHARE)
        return MeanCVaR(share, self.weight * share).for_samples(costs)


@dataclass(frozen=True)
class MeanExcessProbability(RiskMeasure):
    """The mean plus a multiple of an excess probability. Not convex: its cuts are the mean's."""

    target: float = 0.0
    weight: float = 0.0
    negligible: float = 0.0  # an excess that is only rounding error, where the target is near zero

    def scores(self, costs: Floats) -> Floats:
        room = max(_ON_TARGET * abs(self.target), self.negligible)
        return costs + self.weight * (costs > self.target + room)

    def value(self, costs: Floats, chances: Floats) -> float:
        return float(chances @ self.scores(costs))

    @property
    def convex_part(self) -> RiskMeasure:
        return EXPECTATION


def risk_measure_of(risk: measures.Risk | None, cost_unit: float) -> RiskMeasure:
    if isinstance(risk, measures.CVaR):
        return MeanCVaR(1 - risk.alpha, risk.weight)
    if isinstance(risk, measures.ExpectedExcess):
        return MeanExcess(risk.target / cost_unit, risk.weight)
    if isinstance(risk, measures.ExcessProbability):
        weight = risk.weight / abs(cost_unit)
        return MeanExcessProbability(risk.target / cost_unit, weight, negligible_cost(cost_unit))
    if isinstance(risk, measures.SemiDeviation):
        return MeanSemiDeviation(risk.weight)
    if risk is not None:
        assert_never(risk)
    return EXPECTATION
