"""The options of the methods. Their checks, the command's flags and its help all come from here."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import OptionError, suggestion, warn
from pyomo_sd.methods.option_rules import (
    BRANCHING,
    FLAG,
    LEVEL,
    LIMITS,
    PATH,
    POSITIVE,
    RISK,
    SECONDS,
    WEIGHT,
    Rule,
    one_of,
    option,
    several,
    whole,
)
from pyomo_sd.problem.risk import Risk, SemiDeviation
from pyomo_sd.uncertainty.sampling import SCHEMES

MAX_SAMPLES = 2**20
MAX_EVALUATION_SAMPLES = 2**32
MAX_REPLICATIONS = 10_000
# The engine's units are near one, so a gap this small is rounding error.
_ROUNDING = 1e-9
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

_SAMPLES, _EVALUATED = whole(1, MAX_SAMPLES), whole(1, MAX_EVALUATION_SAMPLES)
_REPLICATIONS = whole(2, MAX_REPLICATIONS)

TREES = ("monte_carlo", "moments", "evpi", "bounding")
_CELLS, _SELECTION = whole(1, 2**22), one_of("largest", "random")
Branching = int | tuple[int, ...]
Limits = dict[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class SamplingOptions:
    seed: int = option(0, whole(0), "the source of all randomness")
    sampling: str = option("sobol", one_of(*SCHEMES), "how outcomes are drawn")


@dataclass(frozen=True)
class BranchingOptions(SamplingOptions):
    branching: Branching | None = option(None, BRANCHING, "branches of a node, as 5 or as 7,5,2")


@dataclass(frozen=True)
class TreeOptions(BranchingOptions):
    tree: str | None = option(None, one_of(*TREES), "how a scenario tree is made")
    samples: int | None = option(None, _SAMPLES, "the most outcomes in one sample")

    @property
    def asks_for_tree(self) -> bool:
        return self.tree is not None or self.branching is not None

    @property
    def has_real_outcomes(self) -> bool:
        return self.tree in (None, "monte_carlo", "evpi")


@dataclass(frozen=True)
class PartitionOptions(BranchingOptions):
    cells: int | None = option(None, _CELLS, "the most cells in the partition")
    selection: str = option("largest", _SELECTION, "which cells of a tree are split")


@dataclass(frozen=True)
class PolicyOptions(TreeOptions, PartitionOptions):
    horizon: int | None = option(None, whole(1), "the stages in a plan, its own included")


@dataclass(frozen=True)
class ExportOptions(SamplingOptions):
    samples: int | None = option(None, whole(1, MAX_SAMPLES), "take a sample of this size")


@dataclass(frozen=True)
class CommonOptions(SamplingOptions):
    confidence: float = option(0.95, LEVEL, "how sure the statistical bounds are")
    time_limit: float | None = option(None, SECONDS, "stop then, with the best answer so far")
    workers: int | None = option(None, whole(1), "cores to use; by default all")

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
    risk: Risk | None = option(None, RISK, "a mean-risk objective, such as cvar:0.95:0.5")


def risk_of(options: CommonOptions) -> Risk | None:
    """None if the objective is the mean, as it is with a weight of zero."""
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
        None, _EVALUATED, "the most fresh outcomes to evaluate on"
    )


@dataclass(frozen=True)
class SampleOptions(EvaluatingOptions):
    samples: int | None = option(None, _SAMPLES, "the most outcomes in one sample")


@dataclass(frozen=True)
class EvaluationOptions(RiskOptions):
    samples: int | None = option(None, _EVALUATED, "fresh outcomes to evaluate on")
    regret: bool = option(False, FLAG, "also bound how far the decision is from optimal")
    regret_samples: int | None = option(None, _SAMPLES, "outcomes in each of its replications")
    replications: int | None = option(None, _REPLICATIONS, "the number of those")


@dataclass(frozen=True)
class SdOptions(SampleOptions, ResumableOptions):
    tolerance: str = option(
        "nominal", one_of("loose", "nominal", "tight"), "how soon a run of SD stops"
    )


@dataclass(frozen=True)
class GapOptions(CommonOptions):
    gap: float | None = option(None, POSITIVE, "the relative pessimistic gap to reach")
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
class BoundingOptions(GapOptions, ResumableOptions, PartitionOptions):
    rule: str = option("best", one_of(*BOUNDING_RULES), "how a cell's error is bounded")
    dual_bounds: Limits | None = option(None, LIMITS, "bounds on optimal duals, by constraint")
    variable_bounds: Limits | None = option(None, LIMITS, "the same for second-stage variables")

    @property
    def asks_for_tree(self) -> bool:
        return self.branching is not None or self.selection != "largest"


@dataclass(frozen=True)
class ReplicatedOptions(SampleOptions, GapOptions, ResumableOptions):
    replications: int | None = option(None, _REPLICATIONS, "independent samples")
    regret: float | None = option(None, POSITIVE, "the relative paired gap to reach")
    scheme: str = option("auto", one_of("auto", "cuts", "rm_asd"), "how integer recourse is solved")

    def __post_init__(self) -> None:
        if self.regret is not None and (self.gap or self.abs_gap):
            raise OptionError("regret and gap are two targets. Give one of them.")
        if self.regret is not None and not self.is_certified:
            raise OptionError("regret needs proven bounds. Leave out certify=False.")
        if self.scheme == "rm_asd" and not isinstance(self.risk, SemiDeviation):
            raise OptionError("The scheme rm_asd is for risk=SemiDeviation(weight).")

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
    certify: bool = option(True, FLAG, "prove each replication's bound")

    @property
    def is_certified(self) -> bool:
        return self.certify

    @property
    def sd_tolerance(self) -> str | None:
        """At a set size, a run of SD would be only a slower start than the reference decision."""
        return None if self.certify and self.has_target else self.tolerance


@dataclass(frozen=True)
class SaaOptions(ReplicatedOptions):
    extensive: bool = option(False, FLAG, "solve each sample as an extensive form, by HiGHS")

    @property
    def is_extensive(self) -> bool:
        return self.extensive


@dataclass(frozen=True)
class IteratingOptions(EvaluatingOptions, StartOptions):
    iterations: int | None = option(None, whole(1), "the most iterations")


@dataclass(frozen=True)
class SqgOptions(IteratingOptions):
    batch: int = option(64, _SAMPLES, "outcomes for each subgradient")
    step: float | None = option(None, POSITIVE, "take steps of STEP / k, and do not average")


@dataclass(frozen=True)
class PeerOptions(SampleOptions, GapOptions, StartOptions):
    solver: str | None = option(
        None, Rule(str, "the name of a Pyomo solver", bool), "what mpi-sppy solves with"
    )


@dataclass(frozen=True)
class EfOptions(PeerOptions, TreeOptions, RiskOptions):
    pass


@dataclass(frozen=True)
class LShapedOptions(PeerOptions, IteratingOptions):
    pass


@dataclass(frozen=True)
class PhOptions(EfOptions, IteratingOptions):
    rho: float | None = option(None, POSITIVE, "the proximal weight; by default chosen")


@dataclass(frozen=True)
class InformationOptions(SampleOptions):
    replications: int | None = option(None, _REPLICATIONS, "independent samples")


@dataclass(frozen=True)
class ComparisonOptions(InformationOptions, GapOptions):
    pass


@dataclass(frozen=True)
class StudyOptions(EvaluatingOptions):
    sizes: tuple[int, ...] = option((50, 100, 500), several(_SAMPLES), "outcomes in a sample")
    samplings: tuple[str, ...] = option(
        ("iid", "antithetic", "lhs", "sobol"), several(one_of(*SCHEMES)), "the ways to compare"
    )
    replications: int = option(50, _REPLICATIONS, "independent samples of each kind")


@dataclass(frozen=True)
class FrontierOptions(SampleOptions, GapOptions):
    weights: tuple[float, ...] | None = option(None, several(WEIGHT), "of the risk, as 0,0.5,1")


@dataclass(frozen=True)
class SimulationOptions(CommonOptions, PolicyOptions):
    replications: int = option(100, whole(2, MAX_SAMPLES), "independent runs through the stages")


Options = TypeVar("Options", bound=SamplingOptions)


def option_names(kind: type[SamplingOptions]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def parse_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Checked options. None stands for the default."""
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
