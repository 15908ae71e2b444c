"""The options of the methods. Their checks, the command's flags and its help all come from here."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from pyomo_sd.program.errors import OptionError, suggestion
from pyomo_sd.program.sampling import SCHEMES

MAX_SAMPLES = 2**20
MAX_EVALUATION_SAMPLES = 2**32
MAX_REPLICATIONS = 10_000
BOUNDING_RULES = (
    "best",
    "global",
    "relaxation",
    "slackness",
    "disjunctive",
    "recursion",
    "restricted",
    "optimized",
)

Limits = dict[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Rule:
    """What an option's value may be."""

    kind: type
    wanted: str
    allows: Callable[[Any], bool]

    def checked(self, name: str, value: Any) -> Any:
        family: Any = {float: numbers.Real, int: numbers.Integral}.get(self.kind, self.kind)
        is_flag = isinstance(value, bool | np.bool_)
        fits = is_flag if self.kind is bool else isinstance(value, family) and not is_flag
        if not (fits and self.allows(value)):
            raise OptionError(f"The option {name} must be {self.wanted}, not {value!r}.")
        return self.kind(value)


def _whole(low: int, high: float = math.inf) -> Rule:
    wanted = f"from {low} to {high:,}" if high < math.inf else f"of {low} or more"
    return Rule(int, f"a whole number {wanted}", lambda value: low <= value <= high)


def _one_of(*choices: str) -> Rule:
    return Rule(str, f"one of {', '.join(choices)}", lambda value: value in choices)


def _are_limits(given: dict[Any, Any]) -> bool:
    try:
        pairs = [
            (-math.inf if a is None else a, math.inf if b is None else b) for a, b in given.values()
        ]
        return all(isinstance(name, str) for name in given) and all(a + 0 <= b for a, b in pairs)
    except (TypeError, ValueError):
        return False


_LIMITS = Rule(dict, "a dict of (lower, upper) pairs by name", _are_limits)
_POSITIVE = Rule(float, "a positive number", lambda value: 0 < value < math.inf)
_SECONDS = Rule(float, "a number of seconds", lambda value: value >= 0)
_LEVEL = Rule(float, "a number from 0.5 to 0.999", lambda value: 0.5 <= value <= 0.999)
_FLAG = Rule(bool, "True or False", lambda value: True)


def _option(default: Any, rule: Rule, meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"rule": rule, "meaning": meaning})


@dataclass(frozen=True)
class SamplingOptions:
    seed: int = _option(0, _whole(0), "the source of all randomness")
    sampling: str = _option("sobol", _one_of(*SCHEMES), "how outcomes are drawn")


@dataclass(frozen=True)
class ExportOptions(SamplingOptions):
    samples: int | None = _option(None, _whole(1, MAX_SAMPLES), "take a sample of this size")


@dataclass(frozen=True)
class CommonOptions(SamplingOptions):
    confidence: float = _option(0.95, _LEVEL, "how sure the statistical bounds are")
    time_limit: float | None = _option(None, _SECONDS, "stop then, with the best answer so far")
    workers: int | None = _option(None, _whole(1), "cores to use; by default all")

    @property
    def alpha(self) -> float:
        return 1 - self.confidence


@dataclass(frozen=True)
class EvaluationOptions(CommonOptions):
    samples: int | None = _option(
        None, _whole(1, MAX_EVALUATION_SAMPLES), "fresh outcomes to evaluate on"
    )


@dataclass(frozen=True)
class SdOptions(CommonOptions):
    tolerance: str = _option(
        "nominal", _one_of("loose", "nominal", "tight"), "how soon a run of SD stops"
    )
    samples: int | None = _option(
        None, _whole(1, MAX_SAMPLES), "the most outcomes in one replication"
    )
    evaluation_samples: int | None = _option(
        None, _whole(1, MAX_EVALUATION_SAMPLES), "the most fresh outcomes to evaluate on"
    )


@dataclass(frozen=True)
class GapOptions(CommonOptions):
    gap: float | None = _option(None, _POSITIVE, "the relative pessimistic gap to reach")
    abs_gap: float | None = _option(None, _POSITIVE, "the same, in the objective's units")

    @property
    def has_target(self) -> bool:
        return self.gap is not None or self.abs_gap is not None

    def target(self, value: float, cost_unit: float) -> float:
        """The gap that is good enough beside this objective value, both in the engine's units."""
        return max((self.gap or 0.0) * abs(value), (self.abs_gap or 0.0) / abs(cost_unit))


@dataclass(frozen=True)
class BoundingOptions(GapOptions):
    cells: int | None = _option(None, _whole(1, 2**22), "the most cells in the partition")
    rule: str = _option("best", _one_of(*BOUNDING_RULES), "how a cell's error is bounded")
    dual_bounds: Limits | None = _option(None, _LIMITS, "bounds on optimal duals, by constraint")
    variable_bounds: Limits | None = _option(None, _LIMITS, "the same for second-stage variables")


@dataclass(frozen=True)
class CompromiseOptions(SdOptions, GapOptions):
    replications: int | None = _option(
        None, _whole(2, MAX_REPLICATIONS), "independent samples; 30, or 10 with a gap"
    )
    certify: bool = _option(True, _FLAG, "prove each replication's bound")


Options = TypeVar("Options", bound=SamplingOptions)


def option_names(kind: type[CommonOptions]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def parse_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Checked options. None stands for the default."""
    rules = {field.name: field.metadata["rule"] for field in dataclasses.fields(kind)}
    for name in given:
        if name not in rules:
            hint = suggestion(str(name), rules)
            raise OptionError(f"Unknown option {name!r}.{hint} The options: {', '.join(rules)}.")
    return kind(
        **{k: rules[k].checked(k, value) for k, value in given.items() if value is not None}
    )
