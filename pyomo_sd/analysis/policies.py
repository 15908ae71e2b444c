"""The policies of a simulation. Each is shown only a `LookAhead`, and so no future outcome."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Protocol

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import CreatorError, Error, ModelError, Signal, suggestion
from pyomo_sd.methods.bounding.options import PartitionOptions
from pyomo_sd.methods.multistage.context import LookAhead, TreeContext
from pyomo_sd.methods.option_rules import integer, option
from pyomo_sd.methods.sddp.policy.policy import Policy as TrainedPolicy
from pyomo_sd.methods.trees.generators import TreeOptions, generate
from pyomo_sd.uncertainty.process import NODE
from pyomo_sd.uncertainty.tree import Tree

_SCENARIOS = 64
_GAP = 1e-4  # where a plan has integer variables
# In the engine's units. Earlier stages met their rows only to a tolerance.
_TOLERANCE = 1e-7

# The stage, and all that is known by name, to some of the stage's variables by name.
Rule = Callable[[int, Mapping[str, float]], Mapping[str, float]]


@dataclass(frozen=True)
class PolicyOptions(TreeOptions, PartitionOptions):
    horizon: int | None = option(
        None, integer(1), "the stages that a plan covers, its own included"
    )


class Stuck(Signal):
    """The stage cannot be decided. Its argument says why."""


class Policy(Protocol):
    def decide(self, look_ahead: LookAhead, replication: int) -> Floats:
        """The stage's variables. A replication's stages come in order."""


@dataclass(frozen=True)
class Planner:
    """A policy that plans on a fresh tree, and carries out the root's decision."""

    context: TreeContext
    options: PolicyOptions

    def decide(self, look_ahead: LookAhead, replication: int) -> Floats:
        look_ahead = _within(look_ahead, self.options.horizon)
        tree = generate(
            self.context, look_ahead, self.options, _SCENARIOS, replication, look_ahead.stage
        )
        return _planned(self.context, look_ahead, tree, {})


@dataclass(frozen=True)
class ByRule:
    """A user's decision rule. What it leaves open follows the best plan for the mean outcomes."""

    context: TreeContext
    rule: Rule
    horizon: int | None

    def decide(self, look_ahead: LookAhead, replication: int) -> Floats:
        known = MappingProxyType(by_name(self.context.periods, look_ahead.known, look_ahead.past))
        try:
            given = self.rule(look_ahead.stage, known)
        except (Error, Stuck):
            raise
        except Exception as error:
            raise CreatorError(f"It raised {error!r}.") from error
        return _completed(self.context, _within(look_ahead, self.horizon), given)


@dataclass(frozen=True)
class ByCuts:
    """A policy from SDDP. It may have been trained on another model with the same names."""

    context: TreeContext
    trained: TrainedPolicy

    def __post_init__(self) -> None:
        if self.trained.stages != (count := self.context.periods.count):
            raise ModelError(
                f"The policy has {self.trained.stages} stages, and the problem {count}."
            )

    def decide(self, look_ahead: LookAhead, replication: int) -> Floats:
        periods, stage = self.context.periods, look_ahead.stage
        known = by_name(periods, look_ahead.known, look_ahead.past) | {NODE: look_ahead.known[-1]}
        try:
            decided = self.trained.decide(stage, known)
        except ModelError as error:
            raise Stuck(str(error)) from None
        given = {name: value for name, value in decided.items() if name in periods.positions}
        return _completed(self.context, look_ahead, given)


class ByOtherModel:
    """A policy that plans with a model of its own, which shares names with the true one."""

    def __init__(self, context: TreeContext, planner: Planner) -> None:
        self._context, self._planner, self._own = context, planner, planner.context.periods
        true, own = context.periods, self._own
        if own.count != true.count or own.process.is_given_as_tree:
            raise ModelError(f"A policy's model must be a declared one of {true.count} stages.")
        positions = {name: k for k, name in enumerate(true.program.distribution.names)}
        self._parameters = [positions.get(name, -1) for name in own.program.distribution.names]
        stages = own.process.parameter_stages
        for name, stage in zip(own.program.distribution.names, stages, strict=False):
            if name not in positions or true.process.parameter_stages[positions[name]] != stage:
                raise ModelError(
                    f"A policy's model has {name} in stage {stage}; the problem does not."
                )
        self._past = np.ones(len(own.names))

    def decide(self, look_ahead: LookAhead, replication: int) -> Floats:
        own, true, columns = self._own, self._context.periods, self._own[look_ahead.stage].columns
        known = np.append(look_ahead.known[self._parameters], 0.0)
        seen = look_ahead._replace(known=known, past=self._past[: columns.start])
        self._past[columns] = self._planner.decide(seen, replication)
        values = (self._past * own.units)[columns].tolist()
        pairs = zip(own.names[columns], values, strict=True)
        given = {name: value for name, value in pairs if name in true.positions}
        return _completed(self._context, _within(look_ahead, self._planner.options.horizon), given)


def by_name(periods: Periods, known: Floats, point: Floats) -> dict[str, float]:
    """The parameters that are revealed and the variables that are decided, in the user's units."""
    revealed = zip(periods.program.distribution.names, known.tolist(), strict=False)
    values = (point * periods.units[: len(point)] + 0.0).tolist()
    decided = dict(zip(periods.names[1:], values[1:], strict=False))
    return {name: value for name, value in revealed if value == value} | decided


def _within(look_ahead: LookAhead, horizon: int | None) -> LookAhead:
    return look_ahead._replace(
        last=min(look_ahead.last, look_ahead.stage + (horizon or look_ahead.last) - 1)
    )


def _completed(context: TreeContext, look_ahead: LookAhead, given: Mapping[str, float]) -> Floats:
    periods = context.periods
    fixed = dict(_checked(periods, look_ahead.stage, *pair) for pair in given.items())
    later = look_ahead.later if len(fixed) < periods[look_ahead.stage].width else ()
    tree = look_ahead.root.grown(periods.process, context.moment_matching, [1] * len(later))
    return _planned(context, look_ahead, tree, fixed)


def _checked(periods: Periods, stage: int, name: str, value: float) -> tuple[int, float]:
    """The variable's column in the root of a tree, and its value in the engine's units."""
    if not (column := periods.positions.get(name)):
        raise Stuck(
            f"It sets {name!r}, which is no variable.{suggestion(str(name), periods.names)}"
        )
    if periods.stage_of[column] != stage:
        raise Stuck(f"It sets {name}, which is a variable of stage {periods.stage_of[column]}.")
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise Stuck(f"It gives {name} the value {value!r:.40}, which is no number.")
    unit, low, high = periods.units[column], periods.lower[column], periods.upper[column]
    allowed = np.clip((round(value) if periods.integer[column] else value) / unit, low, high)
    if abs(allowed - value / unit) > 10 * _TOLERANCE * (1 + abs(allowed)):
        integers = " the whole numbers of" * bool(periods.integer[column])
        raise Stuck(
            f"It puts {name} at {value:.8g}, outside{integers} [{low * unit:g}, {high * unit:g}]."
        )
    return 1 + column - periods[stage].columns.start, float(allowed)


def _planned(
    context: TreeContext, look_ahead: LookAhead, tree: Tree, fixed: dict[int, float]
) -> Floats:
    problem, budget = context.problem(look_ahead, tree), context.run.budget
    extensive = problem.milp.fixing(np.array(list(fixed), int), np.array(list(fixed.values())))
    for attempt in (lambda: extensive, lambda: extensive.loosened(_TOLERANCE)):
        try:
            return attempt().solve(budget, lambda value: _GAP * abs(value)).x[problem.root_columns]
        except Infeasible:
            continue
        except Unbounded:
            raise Stuck(
                "Its plan is unbounded. Give it more branches, or bound the variables."
            ) from None
    raise Stuck(f"It has no feasible action. {problem.conflict(extensive.region)}")
