"""The options of the methods. Their checks, the command's flags and its help all come from here."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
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

_FAMILIES: dict[type, Any] = {
    float: numbers.Real,
    int: numbers.Integral,
    Path: str | os.PathLike,
    tuple: list | tuple | range,
}

Limits = dict[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Rule:
    """What an option's value may be."""

    kind: type
    wanted: str
    allows: Callable[[Any], bool]

    def fits(self, value: Any) -> bool:
        family = _FAMILIES.get(self.kind, self.kind)
        is_flag = isinstance(value, bool | np.bool_)
        is_kind = is_flag if self.kind is bool else isinstance(value, family) and not is_flag
        return is_kind and self.allows(value)

    def checked(self, name: str, value: Any) -> Any:
        if not self.fits(value):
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
_PATH = Rule(
    Path, "the path of a file", lambda value: bool(os.fspath(value)) and "\0" not in str(value)
)
_SAMPLES, _EVALUATED = _whole(1, MAX_SAMPLES), _whole(1, MAX_EVALUATION_SAMPLES)
_REPLICATIONS = _whole(2, MAX_REPLICATIONS)


def _several(rule: Rule) -> Rule:
    def allows(values: Any) -> bool:
        fit = all(map(rule.fits, values))
        return fit and 0 < len(values) == len(set(values))

    return Rule(tuple, f"a list of different values, each {rule.wanted}", allows)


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
class ResumableOptions(CommonOptions):
    checkpoint: Path | None = _option(None, _PATH, "save the run here as it goes, and resume it")


@dataclass(frozen=True)
class EvaluatingOptions(CommonOptions):
    evaluation_samples: int | None = _option(
        None, _EVALUATED, "the most fresh outcomes to evaluate on"
    )


@dataclass(frozen=True)
class SampleOptions(EvaluatingOptions):
    samples: int | None = _option(None, _SAMPLES, "the most outcomes in one sample")


@dataclass(frozen=True)
class EvaluationOptions(CommonOptions):
    samples: int | None = _option(None, _EVALUATED, "fresh outcomes to evaluate on")
    regret: bool = _option(False, _FLAG, "also bound how far the decision is from optimal")
    regret_samples: int | None = _option(None, _SAMPLES, "outcomes in each of its replications")
    replications: int | None = _option(None, _REPLICATIONS, "the number of those")


@dataclass(frozen=True)
class SdOptions(SampleOptions, ResumableOptions):
    tolerance: str = _option(
        "nominal", _one_of("loose", "nominal", "tight"), "how soon a run of SD stops"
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
class BoundingOptions(GapOptions, ResumableOptions):
    cells: int | None = _option(None, _whole(1, 2**22), "the most cells in the partition")
    rule: str = _option("best", _one_of(*BOUNDING_RULES), "how a cell's error is bounded")
    dual_bounds: Limits | None = _option(None, _LIMITS, "bounds on optimal duals, by constraint")
    variable_bounds: Limits | None = _option(None, _LIMITS, "the same for second-stage variables")


@dataclass(frozen=True)
class ReplicatedOptions(SampleOptions, GapOptions, ResumableOptions):
    replications: int | None = _option(None, _REPLICATIONS, "independent samples")
    regret: float | None = _option(None, _POSITIVE, "the relative paired gap to reach")

    def __post_init__(self) -> None:
        if self.regret is not None and (self.gap or self.abs_gap):
            raise OptionError("regret and gap are two targets. Give one of them.")
        if self.regret is not None and not self.is_certified:
            raise OptionError("regret needs proven bounds. Leave out certify=False.")

    @property
    def has_target(self) -> bool:
        return self.regret is not None or super().has_target

    def target(self, value: float, cost_unit: float) -> float:
        return max((self.regret or 0.0) * abs(value), super().target(value, cost_unit))

    @property
    def is_certified(self) -> bool:
        return True

    @property
    def sd_tolerance(self) -> str | None:
        """None if a replication does not run SD."""
        return None

    @property
    def is_extensive(self) -> bool:
        return False


@dataclass(frozen=True)
class CompromiseOptions(SdOptions, ReplicatedOptions):
    certify: bool = _option(True, _FLAG, "prove each replication's bound")

    @property
    def is_certified(self) -> bool:
        return self.certify

    @property
    def sd_tolerance(self) -> str | None:
        """At a set size, a run of SD would be only a slower start than the reference decision."""
        return None if self.certify and self.has_target else self.tolerance


@dataclass(frozen=True)
class SaaOptions(ReplicatedOptions):
    extensive: bool = _option(False, _FLAG, "solve each sample as an extensive form, by HiGHS")

    @property
    def is_extensive(self) -> bool:
        return self.extensive


@dataclass(frozen=True)
class IteratingOptions(EvaluatingOptions):
    iterations: int | None = _option(None, _whole(1), "the most iterations")


@dataclass(frozen=True)
class SqgOptions(IteratingOptions):
    batch: int = _option(64, _SAMPLES, "outcomes for each subgradient")
    step: float | None = _option(None, _POSITIVE, "take steps of STEP / k, and do not average")


@dataclass(frozen=True)
class PeerOptions(SampleOptions, GapOptions):
    solver: str | None = _option(
        None, Rule(str, "the name of a Pyomo solver", bool), "what mpi-sppy solves with"
    )


@dataclass(frozen=True)
class LShapedOptions(PeerOptions, IteratingOptions):
    pass


@dataclass(frozen=True)
class PhOptions(PeerOptions, IteratingOptions):
    rho: float | None = _option(None, _POSITIVE, "the proximal weight; by default chosen")


@dataclass(frozen=True)
class InformationOptions(SampleOptions):
    replications: int | None = _option(None, _REPLICATIONS, "independent samples")


@dataclass(frozen=True)
class ComparisonOptions(InformationOptions, GapOptions):
    pass


@dataclass(frozen=True)
class StudyOptions(EvaluatingOptions):
    sizes: tuple[int, ...] = _option((50, 100, 500), _several(_SAMPLES), "outcomes in a sample")
    samplings: tuple[str, ...] = _option(
        ("iid", "antithetic", "lhs", "sobol"), _several(_one_of(*SCHEMES)), "the ways to compare"
    )
    replications: int = _option(50, _REPLICATIONS, "independent samples of each kind")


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
