"""The interface of whatever solves one finite sample to a proven gap."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.crossing import uncrossed
from pyomo_sd.engine.forms.risk_measures import RiskMeasure
from pyomo_sd.engine.forms.scaling import Units
from pyomo_sd.errors import NumericalError


class Bracket(NamedTuple):
    """What is known of the optimum of a sample of `size` outcomes while it is being solved."""

    lower: float
    value: float
    spread: float
    size: int


# A sample solver's stopping rule: the gap that is good enough, given what is known so far.
AllowedGap = Callable[[Bracket], float]


class SampleSolver(ABC):
    """`lower <= optimum <= value` at all times, and `value` is the exact objective at `point`."""

    algorithm: str  # the one that ran last, as the answer names it
    has_stronger_cuts = False  # whether it is a relaxation that gets the integer problem's cuts

    def __init__(
        self, deviations: Floats, weights: Floats, risk: RiskMeasure, units: Units
    ) -> None:
        self._negligible = units.negligible_cost
        self.deviations, self.weights, self.risk = deviations, weights, risk
        self.lower, self.value = -math.inf, math.inf
        self.point: Floats | None = None  # the incumbent
        self.spread = 0.0  # the standard deviation of its cost
        self.best_costs = np.empty(0)  # its cost in each outcome
        self.costs = np.empty(0)  # the same for the point that was evaluated last

    @abstractmethod
    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        """Narrow the gap to what is allowed. False if something stops it short of that."""

    @abstractmethod
    def evaluate(self, point: Floats) -> float:
        """The exact objective, which is infinite if some outcome has no recourse."""

    @abstractmethod
    def under(self, risk: RiskMeasure, keeps_cuts: bool = True) -> "SampleSolver":
        """A solver for another risk measure. It can keep the cuts if that is nowhere lower."""

    @property
    @abstractmethod
    def cuts(self) -> Floats:
        """Affine functions of a point that lie below the objective."""

    def polish(self) -> None:  # noqa: B027
        """After `solve`, try for the exact optimum if that takes little more work."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def bracket(self) -> Bracket:
        return Bracket(self.lower, self.value, self.spread, len(self))

    @property
    def incumbent(self) -> Floats:
        """`point`, which a solve that was not stopped must have found."""
        if self.point is None:
            raise NumericalError("No decision with a feasible recourse was found. Add slack.")
        return self.point

    def raise_lower(self, bound: float) -> None:
        overlap = math.inf if self.has_stronger_cuts else self._negligible
        self.lower = uncrossed(max(self.lower, bound), self.value, overlap)
