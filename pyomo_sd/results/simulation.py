"""The results of simulating policies, stage by stage."""

from dataclasses import dataclass, field
from typing import Any

from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.comparison import brief, in_columns, legend
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.results.tabulated import Tabulated


@dataclass(frozen=True)
class Performance:
    """One policy's expected objective, and the expectations of what was tracked."""

    policy: str
    objective: Bound
    tracked: dict[str, Bound]
    objectives: tuple[float, ...]  # in each replication
    seconds: float = field(compare=False)  # for one replication


@dataclass(frozen=True)
class PairedTest:
    """By how much `policy` is worse than `baseline`. The intervals of all pairs hold together.

    The p-value is that of the two-sided paired t-test, for this pair alone.
    """

    policy: str
    baseline: str
    difference: Bound
    p_value: float


@dataclass(frozen=True, repr=False)
class Simulation(Tabulated):
    """Policies on the same outcomes. With under two replications there are no `rows`."""

    content, version = "simulation", 1
    status: Status
    sense: Sense
    confidence: float
    seed: int
    replications: int
    rows: tuple[Performance, ...] = ()
    tests: tuple[PairedTest, ...] = ()

    def __getitem__(self, policy: str) -> Performance:
        return {row.policy: row for row in self.rows}[policy]

    def tables(self) -> list[list[list[str]]]:
        """A table of the policies, and one of the paired tests if there are any."""
        tracked = list(self.rows[0].tracked) if self.rows else []
        policies = [["policy", "objective", *tracked, "s"]] + [
            [row.policy, *map(brief, (row.objective, *row.tracked.values())), f"{row.seconds:.2g}"]
            for row in self.rows
        ]
        pairs = [["policy", "against", "worse by", "p"]] + [
            [one.policy, one.baseline, brief(one.difference), f"{one.p_value:.2g}"]
            for one in self.tests
        ]
        return [policies, pairs] if self.tests else [policies]

    def records(self) -> list[list[tuple[str, Any]]]:
        return [
            [("policy", row.policy), *in_columns("objective", row.objective)]
            + [cell for own in row.tracked.items() for cell in in_columns(*own)]
            for row in self.rows
        ]

    def remark(self) -> str:
        how = f"{self.sense.capitalize()}d, over {self.replications:,} common replications"
        return f"{how} ({self.status}). {legend(self.confidence)}."
