"""The answers that users get. Every number in them says how far it can be trusted."""

import dataclasses
import json
import math
import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, NoReturn

from pyomo_sd.errors import UnsupportedError
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.results.names import component_and_index
from pyomo_sd.results.rendering import RENDERER
from pyomo_sd.results.tables import csv_text, html_table
from pyomo_sd.storage.archive import storable
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.outputs import Contents, save, whole

FORMAT = 1
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_ROUNDING = 1e-13  # a smaller relative gap is that of the sums alone, and prints as zero

Kind = Literal["deterministic", "statistical", "estimate"]
Status = Literal[
    "converged",
    "time_limit",
    "sample_limit",
    "iteration_limit",
    "interrupted",
    "infeasible",
    "unbounded",
]


class Decision(dict[str, float]):
    """First-stage values by name: a dict that cannot be changed. `dict(decision)` can."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A decision cannot be changed. Copy it with dict(decision).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        return type(self), (dict(self),)


@storable("Bound")
@dataclass(frozen=True)
class Bound:
    """A value with its margin of error.

    `deterministic` is certain, `statistical` holds at the stated confidence once widened by
    `half_width`, and an `estimate` carries no guarantee.
    """

    value: float
    half_width: float
    kind: Kind

    def figures(self, exact_digits: int = 10) -> str:
        if self.half_width == 0:
            return f"{self.value:.{exact_digits}g}"
        magnitude = math.log10(max(abs(self.value) / self.half_width, 1))
        digits = min(math.floor(magnitude) + 3, 12)
        value, width = float(f"{self.value:.{digits}g}"), float(f"{self.half_width:.3g}")
        return f"{value:.12g} +/- {width:.12g}"

    def __str__(self) -> str:
        return f"{self.figures()} ({self.kind})"

    def __format__(self, spec: str) -> str:
        """A format for numbers applies to both. The kind is kept."""
        if not spec:
            return str(self)
        margin = f" +/- {self.half_width:{spec}}" * bool(self.half_width)
        return f"{self.value:{spec}}{margin} ({self.kind})"


def pessimistic_gap(lower: Bound, upper: Bound) -> float:
    return (upper.value + upper.half_width) - (lower.value - lower.half_width)


@dataclass(frozen=True)
class Details:
    """How a solution came about. A field is None where it does not apply."""

    replications: int | None = None
    samples: int | None = None
    evaluation_samples: int | None = None
    compromise_distance: float | None = None
    infeasible_share: float | None = None
    cells: int | None = None
    iterations: int | None = None
    choice: str | None = field(default=None, compare=False)  # why `auto` took the method
    algorithm: str | None = field(default=None, compare=False)  # what solved the samples


@dataclass(frozen=True)
class Milestone:
    """The bounds after one round, whose `size` is in outcomes, cells or iterations."""

    size: int
    lower: Bound | None
    upper: Bound | None


@dataclass(frozen=True)
class Histogram:
    """The decision's objective over the outcomes, in bins of one width from `low` to `high`.

    The worst twentieth of the outcomes begins at `tail_start`, and averages `tail_mean`.
    """

    kind: Kind
    low: float
    high: float
    shares: tuple[float, ...]
    tail_start: float
    tail_mean: float


@dataclass(frozen=True)
class Fan:
    """One state variable through the stages, on simulated paths. These are estimates.

    `levels` and `marginal_values` have a row for each of `QUANTILES`. A marginal value is what one
    more unit at the end of the stage would gain in the objective, according to the cuts.
    """

    name: str
    stages: tuple[int, ...]
    levels: tuple[tuple[float, ...], ...]
    marginal_values: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Training:
    """What else SDDP found. Its bounds are for the problem that the policy was trained on.

    That is the user's own, unless `sampled_outcomes` says that a sample stood for some stage's
    distribution.
    """

    cuts: int
    sampled_outcomes: int | None = None  # the most in one stage
    outer: Bound | None = None  # from the cuts
    policy: Bound | None = None  # the policy's objective, exact or simulated
    inner: Bound | None = None  # from the inner approximation
    fans: tuple[Fan, ...] = ()


@dataclass(frozen=True, repr=False)
class Solution:
    """A decision, and bounds on the optimum in the user's own sense and units.

    When minimising, `lower` bounds the optimum and `upper` is the expected cost of `decision`.
    When maximising they swap roles. A side that could not be given is None.
    """

    method: str
    status: Status
    sense: Sense
    confidence: float
    decision: Decision
    lower: Bound | None
    upper: Bound | None
    seed: int
    seconds: float = field(compare=False)
    details: Details = Details()
    notes: tuple[str, ...] = ()
    regret: Bound | None = None  # the most by which the decision falls short of the optimum
    history: tuple[Milestone, ...] = ()
    histogram: Histogram | None = None
    # Each variable's least, median and greatest value among the replications.
    ranges: dict[str, tuple[float, ...]] = field(default_factory=dict)
    risk: str | None = None  # the mean-risk objective that the bounds are of, as `cvar:0.95:0.5`
    training: Training | None = None  # from SDDP, as is the `Policy`, which has a `save` of its own
    policy: Any = field(default=None, compare=False)

    @property
    def objective(self) -> Bound | None:
        """The expected objective of the decision: `upper`, or `lower` when maximising."""
        return self.upper if self.sense == "minimize" else self.lower

    @property
    def gap(self) -> float | None:
        """From the far end of one interval to the far end of the other."""
        if self.lower is None or self.upper is None:
            return None
        return pessimistic_gap(self.lower, self.upper)

    @property
    def relative_gap(self) -> float | None:
        """The gap over the size of the decision's objective; None if that is zero."""
        if self.gap is None or self.objective is None:
            return None
        if self.objective.value == 0:
            return 0.0 if self.gap == 0 else None
        return self.gap / abs(self.objective.value)

    def to_json(self) -> str:
        derived = {"gap": self.gap, "relative_gap": self.relative_gap}
        own = dataclasses.asdict(dataclasses.replace(self, policy=None))
        own = {k: v for k, v in own.items() if v or k not in ("training", "policy")}
        fields = {"format": FORMAT, **own, **derived}
        return json.dumps(fields, indent=2, allow_nan=False)

    def to_frame(self) -> Any:
        """The decision as a pandas `DataFrame`: the column `value`, by `component` and `index`."""
        try:
            import pandas as pd
        except ImportError:
            raise UnsupportedError("to_frame needs pandas. Run: pip install pandas") from None
        keys = list(map(component_and_index, self.decision))
        # Numbers, strings and tuples share a level, which pandas could not sort for itself.
        parts = (pd.Series([key[k] for key in keys], dtype=object) for k in (0, 1))
        codes, levels = zip(*(part.factorize() for part in parts), strict=True)
        rows = pd.MultiIndex(levels, codes, names=["component", "index"])
        return pd.DataFrame({"value": list(self.decision.values())}, index=rows, dtype=float)

    @property
    def has_answer(self) -> bool:
        """Whether the run found a decision."""
        return bool(self.decision)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution as JSON for `load`, or its decision if the name ends in `.csv`."""
        self._save(path, whole(self) | {Format.CSV: self._decision_csv})

    def save_decision(self, path: str | os.PathLike[str], *, for_mpisppy: bool = False) -> None:
        """As CSV with a header, or as the file of mpi-sppy's `write_first_stage_solution`."""
        plain = partial(csv_text, self.decision.items(), quotes=False)
        self._save(path, {Format.CSV: plain if for_mpisppy else self._decision_csv})

    def _decision_csv(self) -> str:
        return csv_text([("variable", "value"), *self.decision.items()])

    def _save(self, path: str | os.PathLike[str], contents: Contents) -> None:
        save(Path(path), contents, whole(self), self.has_answer)

    def report(self, path: str | os.PathLike[str] | None = None, comparison: Any = None) -> str:
        """One self-contained HTML page, which is also written if a path is given."""
        return RENDERER.report([self, comparison], path)

    def plots(self) -> dict[str, Any]:
        """The report's matplotlib figures: `convergence`, `distribution` and `replications`.

        From SDDP it has `states` and `marginal_values` in place of the last two.
        """
        return RENDERER.plots(self)

    def _repr_html_(self) -> str:
        values = [(name, f"{value:.8g}") for name, value in self.decision.items()]
        if len(values) > 24:
            values[20:] = [("...", f"and {len(values) - 20:,} more")]
        solver = [("solved by", self.details.algorithm)] if self.details.algorithm else []
        rows = [*bound_rows(self), *solver, *values, *(("note", note) for note in self.notes)]
        return html_table([(f"Solution by {self.method}", f"{self.status} ({self.sense})"), *rows])

    def __repr__(self) -> str:
        pairs = list(self.decision.items())
        if is_long := len(pairs) > 8:
            pairs.sort(key=lambda pair: pair[1] == 0)
        values = [f"{name} = {value:.6g}" for name, value in pairs]
        if is_long:
            values[6:] = [f"and {len(values) - 6} more in .decision"]
        lines = [f"Solution by {self.method}: {self.status} ({self.sense}, {self.seconds:.2f} s)"]
        lines += [f"  {label:<9}{text}" for label, text in bound_rows(self)]
        lines += [f"  decision {', '.join(values) or 'none'}"]
        if self.details.choice:
            lines += [f"  method   {self.method}, because {self.details.choice}"]
        if self.details.algorithm:
            lines += [f"  solver   {self.details.algorithm}"]
        return "\n".join(lines + [f"  note     {note}" for note in self.notes])


def bound_rows(solution: Solution) -> list[tuple[str, str]]:
    """The two sides and the gap, in words. The gap is as certain as the weaker side."""
    lower, upper, relative = solution.lower, solution.upper, solution.relative_gap
    rows = [("lower", str(lower or "none")), ("upper", str(upper or "none"))]
    if lower is not None and upper is not None:
        kinds = {lower.kind, upper.kind}
        kind = next(k for k in ("estimate", "statistical", "deterministic") if k in kinds)
        level = f", {100 * solution.confidence:g}% confidence" if kind == "statistical" else ""
        gap = solution.gap
        if kind == "deterministic" and relative is not None and abs(relative) < _ROUNDING:
            gap = relative = 0.0
        share = "" if relative is None else f" or {100 * relative:.3g}%"
        rows.append(("gap", f"{gap:.4g}{share} ({kind}{level})"))
    if solution.risk:
        rows.append(("risk", f"{solution.risk}, which the bounds include"))
    if solution.regret is not None:
        rows.append(("regret", regret_text(solution.regret)))
    return rows


def regret_text(regret: Bound) -> str:
    prefix = "about" if regret.kind == "estimate" else "at most"
    return f"{prefix} {regret.value + regret.half_width:.4g} ({regret.kind})"
