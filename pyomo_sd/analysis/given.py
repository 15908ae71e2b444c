"""Decisions and outcomes that users give by name, checked and put in order."""

import numbers
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pyomo_sd.analysis.completion import Completion
from pyomo_sd.arrays import INFINITE_BOUND, Floats
from pyomo_sd.engine.kernel.state import FEASIBILITY
from pyomo_sd.errors import ModelError, some_of, suggestion
from pyomo_sd.presolve.draft import Scope
from pyomo_sd.presolve.pipeline import presolve
from pyomo_sd.problem.multistage import flat
from pyomo_sd.problem.two_stage import Stage, StageWithHelpers, TwoStageProgram

_TOLERANCE = 1e-6


def decision_values(first: Stage, decision: Mapping[str, float]) -> Floats:
    """A decision in column order, checked. Fixed variables and helpers may be left out."""
    bounds = zip(first.columns, first.lower, first.upper, strict=True)
    fixed = {name: lower for name, lower, upper in bounds if lower == upper}
    given = {**fixed, **decision}
    if isinstance(first, StageWithHelpers):
        given = _completed(first, given)
    values = _decision_in_order(first, given)
    _require_within(first.columns, values, first.lower, first.upper, np.abs(values))
    for k in np.flatnonzero(first.integer & (np.abs(values - np.round(values)) > _TOLERANCE)):
        raise ModelError(f"The decision puts {first.columns[k]} at {values[k]:.8g}. Make it whole.")
    # Beside a big-M, the little by which a value misses a whole number would count.
    values = np.where(first.integer, np.round(values), values)
    limits = first.rhs + first.row_lower, first.rhs + first.row_upper
    # A whole number has no error to allow for, so its term gets the engine's finer tolerance.
    sizes = np.abs(values) * np.where(first.integer, FEASIBILITY / _TOLERANCE, 1.0)
    _require_within(first.rows, first.matrix @ values, *limits, abs(first.matrix) @ sizes)
    return values


def presolved_for(
    program: TwoStageProgram, decisions: Iterable[Mapping[str, float]], keep: Iterable[str] = ()
) -> TwoStageProgram:
    """The program presolved, with all its first-stage variables and those in `keep`.

    It stays as it is if presolve has ruled out one of these decisions, which then has no recourse.
    """
    names = program.first.columns
    given = [decision_values(program.first, one).tolist() for one in decisions]
    reduced = flat(presolve(program, Scope(frozenset([*names, *keep]))).program)
    try:
        for values in given:
            decision_values(reduced.first, dict(zip(names, values, strict=True)))
    except ModelError:
        return program
    return reduced


def with_helpers(first: Stage, decision: Mapping[str, float]) -> dict[str, float]:
    """A decision that meets the first stage, and the values of its helper variables."""
    if not isinstance(first, StageWithHelpers):
        return dict(decision)
    return _completed(first, decision)


def _completed(first: StageWithHelpers, given: Mapping[str, float]) -> dict[str, float]:
    """A decision with its helpers, and with the user's variables that follow from the others."""
    values = _decision_in_order(first, dict.fromkeys(first.columns, 0.0) | dict(given))
    free = np.array([name not in given for name in first.columns])
    if not free.any():
        return dict(given)
    inside = np.where(free, np.clip(values, first.lower, first.upper), values)
    _require_within(first.columns, inside, first.lower, first.upper, np.abs(inside))
    completion = Completion(first, values, free)
    if len(missing := np.flatnonzero(free & ~first.is_helper)):
        completion.require_feasible()
    for k in missing:
        if not completion.is_determined(int(k)):
            raise ModelError(f"The decision has no value for {first.columns[k]}. Give it one.")
    return dict(zip(first.columns, completion.cheapest().tolist(), strict=True))


def _decision_in_order(first: Stage, given: Mapping[str, float]) -> Floats:
    return _in_order(given, first.columns, "decision", "first-stage variable")


def parameter_values(names: Sequence[str], outcome: Mapping[str, float]) -> Floats:
    return _in_order(outcome, names, "outcome", "uncertain parameter")


def _in_order(given: Mapping[str, float], names: Sequence[str], what: str, part: str) -> Floats:
    known = set(names)
    for name, value in given.items():
        if name not in known:
            is_indexed = any(one.startswith(f"{name}[") for one in known)
            hint = " Give it a dict by index." if is_indexed else suggestion(str(name), known)
            raise ModelError(f"The {what} names {name!r}, which is no {part}.{hint}")
        if not isinstance(value, numbers.Real) or not abs(value) < INFINITE_BOUND:
            raise ModelError(f"The {what} gives {name} the value {value!r:.40}. Give it a number.")
    if missing := [name for name in names if name not in given]:
        raise ModelError(f"The {what} has no value for {some_of(missing)}. Give one for each.")
    return np.array([given[name] for name in names], dtype=float)


def _require_within(
    names: tuple[str, ...], values: Floats, lower: Floats, upper: Floats, sizes: Floats
) -> None:
    excess = np.maximum(lower - values, values - upper) - _TOLERANCE * (1 + sizes)
    if (excess > 0).any():
        k = int(excess.argmax())
        raise ModelError(
            f"The decision puts {names[k]} at {values[k]:.8g}, outside [{lower[k]:.8g}, "
            f"{upper[k]:.8g}]. Only a decision that meets the first stage can be evaluated."
        )
