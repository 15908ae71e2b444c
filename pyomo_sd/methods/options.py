"""The options that several methods share, and their parsing. A method's own are beside it."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.engine.context import Context
from pyomo_sd.errors import ModelError, OptionError, suggestion, warn
from pyomo_sd.methods.option_rules import (
    BRANCHING,
    EVALUATION_SIZE,
    LEVEL,
    PATH,
    POSITIVE,
    RISK,
    SAMPLE_SIZE,
    SECONDS,
    Rule,
    integer,
    one_of,
    option,
)
from pyomo_sd.problem.risk import Risk
from pyomo_sd.uncertainty.sampling import SCHEMES

# The engine's units are near one, so a gap this small is rounding error.
_ROUNDING = 1e-9


Branching = int | tuple[int, ...]


@dataclass(frozen=True)
class SamplingOptions:
    """The seed and the sampling scheme, which every set of options starts with."""

    seed: int = option(0, integer(0), "the same seed draws the same outcomes")
    sampling: str = option("sobol", one_of(*SCHEMES), "how outcomes are drawn")


@dataclass(frozen=True)
class BranchingOptions(SamplingOptions):
    branching: Branching | None = option(
        None, BRANCHING, "the branches at each stage, as 5 or as 7,5,2"
    )


@dataclass(frozen=True)
class CommonOptions(SamplingOptions):
    confidence: float = option(0.95, LEVEL, "how sure the statistical bounds are")
    time_limit: float | None = option(
        None, SECONDS, "stop after this long, with the best answer so far"
    )
    workers: int | None = option(None, integer(1), "the cores to use; by default all")

    @property
    def alpha(self) -> float:
        return 1 - self.confidence


def _are_values(given: dict[Any, Any]) -> bool:
    values = given.values()
    return all(isinstance(v, numbers.Real) and abs(float(v)) < INFINITE_BOUND for v in values)


_VALUES = Rule(dict, "True, a Solution, or a dict of finite first-stage values", _are_values)


@dataclass(frozen=True)
class StartOptions(CommonOptions):
    warmstart: dict[str, float] | None = option(None, _VALUES, "first-stage values to start from")


@dataclass(frozen=True)
class RiskOptions(CommonOptions):
    risk: Risk | None = option(
        None,
        RISK,
        "also weigh bad outcomes: cvar:0.95:0.5 gives half of the weight to the worst 5%",
    )


def risk_of(options: CommonOptions) -> Risk | None:
    """The risk measure in these options. None for the expectation, or a weight of zero."""
    risk = options.risk if isinstance(options, RiskOptions) else None
    return risk if risk and risk.weight else None


def risk_label(options: CommonOptions) -> str | None:
    return str(risk) if (risk := risk_of(options)) else None


@dataclass(frozen=True)
class ResumableOptions(RiskOptions, StartOptions):
    checkpoint: Path | None = option(None, PATH, "save the run here as it goes, and resume it")


@dataclass(frozen=True)
class EvaluatingOptions(CommonOptions):
    evaluation_samples: int | None = option(
        None, EVALUATION_SIZE, "the most fresh outcomes to try the decision on"
    )


@dataclass(frozen=True)
class SampleOptions(EvaluatingOptions):
    samples: int | None = option(None, SAMPLE_SIZE, "the most outcomes in one sample")


@dataclass(frozen=True)
class GapOptions(CommonOptions):
    gap: float | None = option(
        None, POSITIVE, "stop once the bounds are this close, where 0.01 means 1%"
    )
    abs_gap: float | None = option(None, POSITIVE, "the same, in the objective's units")

    @property
    def has_target(self) -> bool:
        return self.gap is not None or self.abs_gap is not None

    def target(self, value: float, cost_unit: float) -> float:
        """The gap that is good enough beside this objective value, both in the engine's units."""
        return max((self.gap or 0.0) * abs(value), (self.abs_gap or 0.0) / abs(cost_unit))

    def allowed_gap(self, value: float, cost_unit: float, default: float = 0.0) -> float:
        """The target or else a default share, but no less than rounding error."""
        if math.isinf(value):
            return 0.0
        wanted = self.target(value, cost_unit) if self.has_target else default * abs(value)
        return max(wanted, _ROUNDING)


@dataclass(frozen=True)
class IteratingOptions(EvaluatingOptions, StartOptions):
    iterations: int | None = option(None, integer(1), "stop after this many iterations")


Options = TypeVar("Options", bound=SamplingOptions)


def option_names(kind: type[SamplingOptions]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def parse_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """The given values as checked options of this kind. None stands for the default."""
    rules = {field.name: field.metadata["rule"] for field in dataclasses.fields(kind)}
    for name in given:
        if name not in rules:
            hint = suggestion(str(name), rules)
            raise OptionError(f"Unknown option {name!r}.{hint} The options: {', '.join(rules)}.")
    checked = {k: rules[k].checked(k, value) for k, value in given.items() if value is not None}
    for name in ("gap", "regret"):
        if isinstance(share := checked.get(name), float) and share >= 1:
            warn(f"{name}={share:g} means {share:.0%}. For {share:g}%, give {share / 100:g}.")
    return kind(**checked)


def chosen_columns(columns: Sequence[str], wanted: Iterable[str]) -> list[str]:
    """The columns that these names select. An indexed component's name selects all its elements."""
    chosen: dict[str, None] = {}
    for name in wanted:
        found = [one for one in columns if one == name or one.startswith(f"{name}[")]
        if not found:
            raise ModelError(
                f"The problem has no use for the name {name!r}.{suggestion(name, columns)}"
            )
        chosen.update(dict.fromkeys(found))
    return list(chosen)


def takes_all_outcomes(context: Context, samples: int | None) -> bool:
    """Whether the outcomes are few enough to enumerate, and the option `samples` allows it."""
    count = context.outcome_count or 0
    return context.is_enumerable and count <= (samples or count)
