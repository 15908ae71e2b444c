"""The results of evaluating a given decision."""

import dataclasses
import json
from dataclasses import dataclass, field

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.solution import Bound, Kind, Status, regret_text
from pyomo_sd.results.tables import aligned

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Arrays with one element for each outcome. NaN means that it has no feasible recourse."""

    probability: Floats
    objective: Floats
    parameters: dict[str, Floats]
    variables: dict[str, Floats]
    scenarios: tuple[str, ...]  # empty unless the outcomes have names


@dataclass(frozen=True, repr=False)
class Evaluation:
    """The expected objective of one decision, and the quantiles of its objective by level.

    Both are missing if some outcome has no feasible recourse, or if time ran out too soon.
    """

    status: Status
    sense: Sense
    confidence: float
    seed: int
    objective: Bound | None = None
    quantiles: dict[float, float] = field(default_factory=dict)
    quantile_kind: Kind = "estimate"
    samples: int = 0
    infeasible_share: float | None = 0.0
    seconds: float = field(default=0.0, compare=False)
    notes: tuple[str, ...] = ()
    lower: Bound | None = None  # these two only from the method `bounding`
    upper: Bound | None = None
    regret: Bound | None = None
    risk: str | None = None
    outcomes: Outcomes | None = field(default=None, compare=False, repr=False)

    def to_json(self) -> str:
        fields = {"format": FORMAT, **dataclasses.asdict(self)}
        return json.dumps(fields, indent=2, allow_nan=False, default=_listed)

    def __repr__(self) -> str:
        objective = self.objective
        is_sampled = objective is not None and objective.kind == "statistical"
        level = f", at {100 * self.confidence:g}% confidence" * is_sampled
        rows = [
            ("status", f"{self.status} ({self.seconds:.2f} s)"),
            ("sense", self.sense),
            ("objective", f"{objective or 'none'}{level}"),
        ]
        if self.lower or self.upper:
            rows += [
                ("lower", str(self.lower or "none")),
                ("upper", str(self.upper or "none")),
            ]
        if self.risk:
            rows.append(("risk", f"{self.risk}, which the objective includes"))
        if self.regret:
            rows.append(("regret", regret_text(self.regret)))
        if self.samples:
            rows.append(("evaluated on", f"{self.samples:,} outcomes"))
        if self.infeasible_share:
            rows.append(("no recourse in", f"{100 * self.infeasible_share:.3g}% of them"))
        kind = self.quantile_kind
        rows += [(f"{k:.0%} quantile", f"{v:.8g} ({kind})") for k, v in self.quantiles.items()]
        rows += [("note", note) for note in self.notes]
        return aligned(rows)


@dataclass(frozen=True)
class Recourse:
    """The best second stage in one outcome. `objective` is that of both stages together.

    A dual is the change in the objective for a unit rise in its constraint's bound.
    """

    status: Status
    objective: float | None = None
    variables: dict[str, float] = field(default_factory=dict)
    duals: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
