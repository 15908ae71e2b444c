"""Statistical bounds from the replications and the evaluation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs, is_flat, kind_from
from pyomo_sd.inference.intervals import half_width, student_width, unseen_margin
from pyomo_sd.methods.replicated.replication import Replication
from pyomo_sd.results.solution import Bound, Kind, pessimistic_gap
from pyomo_sd.uncertainty.sampling import Purpose

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Bounds:
    lower: Bound | None
    upper: Bound | None
    evaluation_width: float = 0.0  # the part of the gap that a larger evaluation would shrink
    spread: float = 0.0  # the standard deviation of what one replication adds to `lower`

    @property
    def gap(self) -> float:
        if self.lower is None or self.upper is None:
            return math.inf
        return pessimistic_gap(self.lower, self.upper) + self.overlap

    @property
    def overlap(self) -> float:
        """How far the lower side is above the upper. That is luck, and no narrower gap."""
        return max(self.lower.value - self.upper.value, 0.0) if self.lower and self.upper else 0.0


def bounds(
    context: Context, replications: list[Replication], costs: list[Costs], alpha: float, kind: Kind
) -> Bounds:
    """The interval on the optimum. `costs` are the decision's, and then any of the reference."""
    upper = costs[0].bound(alpha, context) if costs else None
    reference = costs[1].bound(alpha, context) if len(costs) > 1 else None
    if len(replications) < 2:
        return Bounds(None, upper)
    rng = context.streams.rng(Purpose.BOOTSTRAP, 1)
    kinds = {reference and reference.kind, _kind_of(context, replications)}
    if reference is not None and kinds == {"statistical"} and can_pair(replications):
        lower = _paired(replications, reference, alpha, rng)
    else:
        lower, reference = _unpaired(replications, alpha, rng, kind), None
    if upper is None:
        return Bounds(lower, None)
    if costs[0].has_heavy_tail(context) or is_flat(context, lower.value, lower.half_width):
        lower = replace(lower, kind="estimate")
    if lower.kind != "estimate":  # a bound stays one when it is lowered
        lower = replace(lower, value=min(lower.value, upper.value))
    if reference is None:
        return Bounds(lower, upper, upper.half_width, float(_figures(replications).std(ddof=1)))
    spread = float(_excess(replications).std(ddof=1))
    return Bounds(lower, upper, upper.half_width + reference.half_width, spread)


def can_pair(replications: list[Replication]) -> bool:
    return bool(replications) and all(math.isfinite(one.reference_cost) for one in replications)


def _kind_of(context: Context, replications: list[Replication]) -> Kind:
    """Whether the samples are large enough for the reference's cost on them to be a bound."""
    return kind_from(context, sum(one.samples for one in replications))


def _figures(replications: list[Replication]) -> Floats:
    return np.array([one.lower for one in replications])


def _excess(replications: list[Replication]) -> Floats:
    return np.array([one.reference_cost - one.lower for one in replications])


def regret(context: Context, replications: list[Replication], alpha: float) -> Bound | None:
    """How far the reference decision is from optimal, at most (Mak, Morton and Wood, 1999).

    Each sample's optimum is biased low, so the mean excess over it is biased high.
    """
    if len(replications) < 2 or not can_pair(replications):
        return None
    excess = np.maximum(_excess(replications), 0.0)
    width = half_width(excess, alpha, context.streams.rng(Purpose.BOOTSTRAP, 2))
    return Bound(
        float(excess.mean()),
        max(width, _tied(replications, alpha)),
        _kind_of(context, replications),
    )


def likely_regret(replications: list[Replication], count: int, alpha: float) -> float:
    """What the far end of `regret` would be from `count` replications like these."""
    excess, share = _excess(replications), len(replications) / count
    width = student_width(float(excess.std(ddof=1)), count, alpha)
    return float(excess.mean()) + max(width, share * _tied(replications, alpha))


def _tied(replications: list[Replication], alpha: float) -> float:
    """A margin for samples in which the reference is optimal: that they agree is not certainty."""
    is_tied = _excess(replications) <= _ROUNDING * np.maximum(np.abs(_figures(replications)), 1.0)
    return float(is_tied.mean()) * _unseen(replications, alpha)


def _unseen(replications: list[Replication], alpha: float) -> float:
    samples = sum(one.samples for one in replications)
    return unseen_margin(2 * max(one.spread for one in replications), samples, alpha)


def _paired(
    replications: list[Replication], reference: Bound, alpha: float, rng: np.random.Generator
) -> Bound:
    """The reference decision's cost, less its mean excess over each sample's bound.

    The reference was chosen before these samples were drawn, so this has the same expectation as
    the mean of the bounds, and far less variance (Mak, Morton and Wood, 1999).
    """
    excess = _excess(replications)
    width = math.hypot(half_width(excess, alpha, rng), reference.half_width)
    return Bound(reference.value - float(excess.mean()), width, "statistical")


def _unpaired(
    replications: list[Replication], alpha: float, rng: np.random.Generator, kind: Kind
) -> Bound:
    figures = _figures(replications)
    floor = _unseen(replications, alpha)
    return Bound(float(figures.mean()), max(half_width(figures, alpha, rng), floor), kind)
