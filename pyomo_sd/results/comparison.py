"""The results of comparing methods, decisions and ways of sampling."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.solution import Bound, Decision, Status
from pyomo_sd.results.tables import aligned, html_table
from pyomo_sd.results.tabulated import Saveable

_MARKS = {"deterministic": "*", "statistical": "", "estimate": "~"}


def brief(bound: Bound | None) -> str:
    """A figure in short, with a mark for its kind that `legend` explains."""
    return "-" if bound is None else f"{bound.figures(7)} {_MARKS[bound.kind]}".strip()


def in_columns(title: str, bound: Bound | None) -> list[tuple[str, Any]]:
    """A figure as three columns of a CSV file: its value, its half-width and its kind."""
    titles = {"value": title, "half_width": f"{title}_half_width", "kind": f"{title}_kind"}
    return [(own, getattr(bound, part, None)) for part, own in titles.items()]


def legend(confidence: float) -> str:
    return f"* deterministic, ~ an estimate, otherwise statistical at {100 * confidence:g}%"


@dataclass(frozen=True, repr=False)
class Information:
    """What modelling the uncertainty is worth, and what removing it would be.

    `vss`, the value of the stochastic solution, is by how much the optimum beats the mean-value
    decision. `evpi`, the expected value of perfect information, is by how much `wait_and_see` beats
    the optimum. A figure that cannot be given is None, and `notes` says why.
    """

    sense: Sense
    confidence: float
    cost: Bound | None = None  # of the stochastic decision
    mean_value_decision: Decision = field(default_factory=Decision)
    mean_value_cost: Bound | None = None
    wait_and_see: Bound | None = None
    vss: Bound | None = None
    evpi: Bound | None = None
    notes: tuple[str, ...] = ()

    def rows(self) -> list[tuple[str, str]]:
        figures = {
            "mean-value decision": self.mean_value_cost,
            "stochastic decision": self.cost,
            "with perfect information": self.wait_and_see,
            "value of the stochastic solution": self.vss,
            "value of perfect information": self.evpi,
        }
        rows = [(label, str(bound or "none")) for label, bound in figures.items()]
        return rows + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return aligned(self.rows())


@dataclass(frozen=True)
class Contender:
    """One method's row. `lower` and `upper` are its own, and `cost` is on the common outcomes.

    `difference` is by how much that is worse than the best row's, paired over those outcomes.
    """

    method: str
    status: Status | Literal["refused", "failed"]
    cost: Bound | None = None
    difference: Bound | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    seconds: float | None = field(default=None, compare=False)
    megabytes: float | None = field(default=None, compare=False)
    decision: Decision = field(default_factory=Decision)
    note: str = ""


@dataclass(frozen=True, repr=False)
class Comparison(Saveable):
    """Methods on one problem. `samples` is the number of outcomes that all were evaluated on."""

    content, version = "comparison", 1

    sense: Sense
    confidence: float
    seed: int
    samples: int
    rows: tuple[Contender, ...]
    information: Information | None = None

    @property
    def has_answer(self) -> bool:
        """Whether any method found a decision."""
        return any(row.decision for row in self.rows)

    def table(self) -> list[list[str]]:
        titles = ["method", "status", "objective", "worse than best", "lower", "upper", "s", "MB"]
        return [titles] + [
            [
                row.method,
                row.status,
                *map(brief, (row.cost, row.difference, row.lower, row.upper)),
                "-" if row.seconds is None else f"{row.seconds:.2f}",
                "-" if row.megabytes is None else f"{row.megabytes:.0f}",
            ]
            for row in self.rows
        ]

    def remarks(self) -> list[str]:
        evaluated = f", and evaluated on {self.samples:,} common outcomes" * bool(self.samples)
        how = f"{self.sense.capitalize()}d{evaluated}."
        notes = [f"{row.method}: {row.note}" for row in self.rows if row.note]
        return [f"{how} {legend(self.confidence)}.", *notes]

    def records(self) -> list[list[tuple[str, Any]]]:
        figures, others = ("cost", "difference", "lower", "upper"), ("seconds", "megabytes", "note")
        return [
            [("method", row.method), ("status", row.status)]
            + [cell for one in figures for cell in in_columns(one, getattr(row, one))]
            + [(one, getattr(row, one)) for one in others]
            for row in self.rows
        ]

    def __repr__(self) -> str:
        parts = [aligned(self.table()), aligned([line] for line in self.remarks())]
        return "\n\n".join(parts + [repr(self.information)] * bool(self.information))

    def _repr_html_(self) -> str:
        worth = self.information.rows() if self.information else []
        notes = [("", ""), *worth, *(("note", line) for line in self.remarks())]
        return html_table(self.table()) + html_table(notes)


@dataclass(frozen=True)
class Trial:
    """The expected optimum of such a sample, and the expected true objective of its decision."""

    sampling: str
    size: int
    perceived: Bound
    actual: Bound | None  # None if some decision had no recourse in a fresh outcome
    deviation: float  # an estimate of the standard deviation of one sample's optimum


@dataclass(frozen=True)
class Contrast:
    """One-sided p-values for `sampling` doing better than `baseline` at one size.

    They are of Welch's t-test for less bias in the perceived objective, of the F-test for less
    variance in it, and of Welch's test for a better actual objective.
    """

    size: int
    sampling: str
    baseline: str
    less_bias: float
    less_variance: float
    better_decision: float | None


@dataclass(frozen=True, repr=False)
class Study:
    """Samples of each size and way of drawing, and tests between the ways."""

    sense: Sense
    confidence: float
    replications: int
    trials: tuple[Trial, ...]
    contrasts: tuple[Contrast, ...]
    status: Status = "converged"

    def __repr__(self) -> str:
        trials = [("size", "sampling", "perceived", "actual", "deviation")] + [
            (f"{t.size:,}", t.sampling, brief(t.perceived), brief(t.actual), f"{t.deviation:.3g} ~")
            for t in self.trials
        ]
        tests = [
            ["size", "sampling", "against", "p: less bias", "less variance", "better decision"]
        ]
        for one in self.contrasts:
            chances = (one.less_bias, one.less_variance, one.better_decision)
            cells = ("-" if chance is None else f"{chance:.2g}" for chance in chances)
            tests.append([f"{one.size:,}", one.sampling, one.baseline, *cells])
        how = f"{self.status}: {self.replications} replications each; {legend(self.confidence)}"
        if any(trial.actual is None for trial in self.trials):
            how += (
                "\nWhere there is no actual objective, a decision had no recourse in some outcome."
            )
        return "\n\n".join([aligned(trials), aligned(tests), how])
