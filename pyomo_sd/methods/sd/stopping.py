"""SD's in-sample stopping rules (Liu, 2016, section 3.3.2)."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.methods.sd.bundle import Bundle
from pyomo_sd.methods.sd.master import Step

_STABLE_MEAN = 0.95
_STABLE_VARIANCE = 1e-5
_RESAMPLES = 50
_PASSING_SHARE = 0.95


@dataclass(frozen=True)
class Tolerance:
    gap: float
    window: int


TOLERANCES = {
    "loose": Tolerance(1e-2, 64),
    "nominal": Tolerance(1e-3, 256),
    "tight": Tolerance(1e-4, 512),
}


class DualStability:
    """Whether the duals found lately still raise the cuts."""

    def __init__(self, window: int) -> None:
        self._window = window
        self.ratios: deque[float] = deque(maxlen=window)

    def record(self, ratio: float, outcomes: int) -> None:
        """`ratio` is the share of a cut's value that the earlier duals alone would give."""
        self.ratios.extend([ratio] * outcomes)

    def holds(self) -> bool:
        if len(self.ratios) < self._window:
            return False
        ratios = np.array(self.ratios)
        return bool(ratios.mean() >= _STABLE_MEAN and ratios.var() <= _STABLE_VARIANCE)


class Iterate(NamedTuple):
    """What a stopping rule is shown, after the master problem has been solved."""

    incumbent: Floats
    bundle: Bundle
    step: Step
    predicted_change: float  # of the model's value, from the incumbent to the candidate
    allowed_gap: float
    rng: np.random.Generator


def descent_is_small(iterate: Iterate) -> bool:
    """Whether the master problem promises little more than the tolerance."""
    return -iterate.predicted_change <= 2 * iterate.allowed_gap


def bootstrap_passes(iterate: Iterate) -> bool:
    """Whether the master's primal-dual gap stays small when the outcomes are resampled.

    Each outcome has its value on the incumbent's cut, and its row of `aggregate`: its part of all
    the cuts, weighted by the master's multipliers. Those stay dual feasible in every resample.
    """
    incumbent, bundle, step, _, allowed_gap, rng = iterate
    incumbent_values, used = bundle.outcome_cuts(0) @ incumbent, np.flatnonzero(step.multipliers)
    aggregate = np.asarray(sum(step.multipliers[k] * bundle.outcome_cuts(k) for k in used.tolist()))
    count = len(aggregate)
    draws = rng.integers(count, size=(_RESAMPLES, count))
    shares = np.array([np.bincount(draw, minlength=count) for draw in draws]) / count
    move = (step.candidate - incumbent)[1:]
    normal = -step.weight * move - aggregate[:, 1:].mean(axis=0)
    resampled = shares @ aggregate
    residual = ((resampled[:, 1:] + normal) ** 2).sum(axis=1)
    dual = resampled @ incumbent - normal @ move - residual / (2 * step.weight)
    gaps = shares @ incumbent_values - dual
    return bool((gaps <= allowed_gap).mean() >= _PASSING_SHARE)


# Once the duals are stable, SD stops if all of these hold. The cheapest comes first.
RULES = (descent_is_small, bootstrap_passes)
