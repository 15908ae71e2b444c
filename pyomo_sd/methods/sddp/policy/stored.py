"""A policy as plain data, in the user's units and sense.

Each stage comes with the units to solve it in, so that a loaded policy breaks ties as before.
The kernel checks no index, so all that is read back is checked here.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_sd.engine.kernel.stagewise.layout import table_height
from pyomo_sd.methods.sddp.graph.stage import Formulas, Stage, StageLp, StageScaling
from pyomo_sd.methods.sddp.policy.cuts import StoredCuts, in_engine_units, in_user_units
from pyomo_sd.storage.archive import Damaged
from pyomo_sd.uncertainty.formula import OPERATIONS, Step, as_steps, from_steps


@dataclass(frozen=True)
class Origin:
    """What a policy was trained on, and for how long."""

    graph: str  # its fingerprint
    problem: str  # a hash of the user's program, and of how it was sampled
    risk: str | None
    iterations: int
    paths: int
    # Negative where the user maximises. Format 1 did not say, so its cuts are in unknown units.
    cost_unit: float | None


def learned(stages: list[Stage], cuts: list[StoredCuts], origin: Origin) -> dict[str, Any]:
    """What a later training needs in order to go on."""
    return {
        "origin": dataclasses.asdict(origin),
        "cuts": list(map(in_user_units, cuts, stages)),
        "states": state_names(stages),
    }


def state_names(stages: list[Stage]) -> list[tuple[str, ...]]:
    """For each stage, a name for each number that it passes on. A variable has its own."""
    variables, found = {name for stage in stages for name in stage.names}, []
    for past in (stage.past for stage in stages[1:]):
        own = [name for name in past.names if name in variables]
        found.append((*own, *(f"history {k}" for k in range(len(past.terms) - len(own)))))
    return [*found, ()]


def plain_policy(stages: list[Stage], cuts: list[StoredCuts], origin: Origin) -> dict[str, Any]:
    own = {"content": "policy", "stages": list(map(_plain_stage, stages))}
    return own | learned(stages, cuts, origin)


def checked(version: int, data: Any) -> tuple[list[Stage], list[StoredCuts], Origin]:
    """The inverse of `plain_policy`."""
    try:
        _require(data["content"] == "policy" and len(data["stages"]) >= 2)
        stages = list(map(_stage if version > 1 else _stage_of_format_1, data["stages"]))
        origin = Origin(**{"problem": "", "cost_unit": None} | data["origin"])
        for stage, cuts in zip(stages, data["cuts"], strict=True):
            _check_cuts(stage, *cuts)
        _require(all(type(one) is int and one >= 0 for one in (origin.iterations, origin.paths)))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise Damaged from error
    cuts = list(map(in_engine_units, data["cuts"], stages)) if version > 1 else data["cuts"]
    return stages, cuts, origin


def _plain_stage(stage: Stage) -> dict[str, Any]:
    own = stage.unscaled()
    return _fields(own) | {
        "lp": _fields(own.lp),
        "scaling": stage.scaling._asdict(),
        "past": _plain_formulas(own.past),
        "numbers": _plain_formulas(own.numbers),
    }


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


def _plain_formulas(formulas: Formulas) -> dict[str, Any]:
    steps, places = as_steps(formulas.terms)
    return _fields(formulas) | {"steps": steps, "terms": places}


def _formulas(plain: dict[str, Any], count: int) -> Formulas:
    steps, places = (plain["steps"], plain["terms"]) if "steps" in plain else _of_format_1(plain)
    for place, step in enumerate(steps):
        if isinstance(step, tuple):
            _require(step[0] in OPERATIONS and 0 <= min(step[1:]) <= max(step[1:]) < place)
        else:
            _require(type(step) is float or (type(step) is int and 0 <= step < len(plain["names"])))
    known = from_steps(steps)
    _require(len(places) == count and _are_floats(plain["factors"], count))
    terms = tuple(known[place] for place in places)
    return Formulas(tuple(map(str, plain["names"])), terms, plain["factors"])


def _of_format_1(plain: dict[str, Any]) -> tuple[list[Step], list[int]]:
    """The steps of terms that were stored as trees: an operation was a list with its operands."""
    steps: list[Step] = []

    def place(term: Any) -> int:
        steps.append((term[0], *map(place, term[1:])) if isinstance(term, list) else term)
        return len(steps) - 1

    return steps, list(map(place, plain["terms"]))


def _stage(plain: dict[str, Any]) -> Stage:
    stage = _as_written(plain, scaling := StageScaling(**plain["scaling"]))
    ones = StageScaling(*map(np.ones_like, scaling))
    return dataclasses.replace(stage, scaling=ones).scaled(scaling)


def _stage_of_format_1(plain: dict[str, Any]) -> Stage:
    """It was stored scaled, with the units of the user's variables and no others."""
    fields, lp = dict(plain), plain["lp"]
    units, first = fields.pop("units"), 1 + len(plain["past"]["terms"])
    columns = np.ones(first + len(lp["lower"]))
    columns[first : first + len(plain["names"])] = units
    return _as_written(fields, StageScaling(columns, np.ones(1 + len(lp["row_lower"]))))


def _as_written(plain: dict[str, Any], scaling: StageScaling) -> Stage:
    lp = StageLp(**plain["lp"])
    columns, entries = len(lp.lower), len(lp.value)
    _require(all(_are_floats(one, columns) for one in (lp.lower, lp.upper, lp.spacing)))
    _require(_are_floats(lp.row_lower, lp.rows) and _are_floats(lp.row_upper, lp.rows))
    _require(_are_floats(lp.value, entries) and len(lp.row) == len(lp.column) == entries)
    _require(_are_below(lp.row, lp.rows + 1) and _are_below(lp.column, 1 + lp.incoming + columns))
    _require(_are_below(lp.random, entries) and _are_below(lp.state, columns))
    past, numbers = (
        _formulas(plain["past"], lp.incoming),
        _formulas(plain["numbers"], len(lp.random)),
    )
    own: dict[str, Any] = {"lp": lp, "scaling": scaling, "past": past, "numbers": numbers}
    stage = Stage(**plain | own)
    _require(len(stage.names) <= columns)
    for units, count in zip(scaling, (1 + lp.incoming + columns, 1 + lp.rows), strict=True):
        _require(_are_floats(units, count) and bool(np.isfinite(units).all() and units.all()))
    _require(_are_below(stage.memory, len(numbers.names)) and len(stage.nodes) > 0)
    _require(_are_floats(stage.nodes, len(stage.nodes), len(stage.memory)))
    return stage


def _check_cuts(stage: Stage, table: Any, count: Any, floor: Any, trials: Any, due: Any) -> None:
    nodes, states = len(stage.nodes), len(stage.lp.state)
    _require(_are_floats(table, nodes, table_height(states), max(table.shape[2], 1)))
    _require(len(count) == nodes and _are_below(count, table.shape[2] + 1))
    _require(_are_floats(floor, nodes) and _are_floats(trials, len(trials), 1 + states))
    _require(_are_below(np.nan_to_num(trials[:, 0]).clip(-1, nodes).astype(np.int64), nodes))
    _require(type(due) is int)


def _are_floats(array: Any, *shape: int) -> bool:
    return bool(array.dtype == np.float64 and array.shape == shape and not np.isnan(array).any())


def _are_below(array: Any, limit: int) -> bool:
    is_list = array.dtype == np.int64 and array.ndim == 1
    return bool(is_list and ((array >= 0) & (array < limit)).all())


def _require(holds: bool) -> None:
    if not holds:
        raise Damaged
