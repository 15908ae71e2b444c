"""The efficient frontier between the expected objective and a risk measure."""

from dataclasses import dataclass
from typing import Any

from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.comparison import brief, in_columns, legend
from pyomo_sd.results.solution import Bound, Decision, Status
from pyomo_sd.results.tabulated import Tabulated

_LISTED_VARIABLES = 20


@dataclass(frozen=True)
class Tradeoff:
    """The best decision for one weight. Its figures are None if some outcome has no recourse.

    `risk` is the measure alone: the CVaR, the semi-deviation, the excess or its probability.
    """

    weight: float
    decision: Decision
    expected: Bound | None
    risk: Bound | None


@dataclass(frozen=True, repr=False)
class Frontier(Tabulated):
    """The best decision for each weight of risk. `samples` is None if all outcomes were used."""

    content, version = "frontier", 1
    status: Status
    sense: Sense
    confidence: float
    seed: int
    risk: str
    samples: int | None = None
    points: tuple[Tradeoff, ...] = ()

    @property
    def measure(self) -> str:
        """The risk without its weight."""
        return self.risk.rpartition(":")[0]

    def tables(self) -> list[list[list[str]]]:
        rows = [[f"{one.weight:g}", brief(one.expected), brief(one.risk)] for one in self.points]
        names = list(self.points[0].decision) if self.points else []
        values = [[name, *(f"{one.decision[name]:.6g}" for one in self.points)] for name in names]
        values.sort(key=lambda row: len(set(row[1:])) == 1)  # those that change come first
        if (more := len(values) - _LISTED_VARIABLES) > 0:
            values[_LISTED_VARIABLES:] = [[f"and {more:,} more"]]
        decisions = [["decision at weight", *(row[0] for row in rows)], *values]
        return [[["weight", "expected objective", self.measure], *rows], decisions]

    def records(self) -> list[list[tuple[str, Any]]]:
        return [
            [
                ("weight", one.weight),
                *in_columns("expected", one.expected),
                *in_columns("risk", one.risk),
                *one.decision.items(),
            ]
            for one in self.points
        ]

    def remark(self) -> str:
        basis = (
            f"{self.samples:,} outcomes, and evaluated on others"
            if self.samples
            else "all outcomes"
        )
        return f"{self.sense.capitalize()}d on {basis} ({self.status}). {legend(self.confidence)}."
