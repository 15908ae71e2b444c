"""Refusals of a model in which a stage that was left out could let a decision see the future."""

import math
from collections import defaultdict
from itertools import islice
from typing import Any

from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.declared.declarations import Declarations
from pyomo_sd.modeling.elements import free_variables, index_parts
from pyomo_sd.problem.linear_model import NamedLinearModel, Row, rows_with_fixed_limits
from pyomo_sd.problem.staging import stage_of_term
from pyomo_sd.uncertainty.formula import Term, is_random, parameters_in
from pyomo_sd.uncertainty.process import Process


def require_parameter_stages(
    declared: Declarations, model: NamedLinearModel, process: Process
) -> None:
    """A parameter may do without `stage=` only if stage 2 needs it, and so cannot be foreseen."""
    unstaged = [one for one in declared.uncertainties if not one.is_stage_given]
    needed = _first_needs(model) if unstaged else {}
    index_of = {name: k for k, name in enumerate(process.distribution.names)}
    for one in unstaged:
        used = [(e.name, k) for e in one.elements if (k := index_of.get(e.name)) in needed]
        leads = {name: needed[k] - int(process.parameter_stages[k]) for name, k in used}
        is_chain = one.last_stage > one.stage  # whose steps can only move together
        early = [name for name, lead in leads.items() if lead > 0]
        if early and not (is_chain and len(early) < len(leads)):
            lead = min(leads.values()) if is_chain else leads[early[0]]
            raise ModelError(
                f"{early[0]} has no stage, and is first needed in stage "
                f"{needed[index_of[early[0]]]}. Say when it is revealed: uncertain({early[0]}, "
                f"distribution, stage={2 + lead}), or stage=2 if it is known that early."
            )


def require_variable_stages(
    block: Any, declared: Declarations, model: NamedLinearModel, process: Process
) -> None:
    """A variable that is not listed goes to the last stage. Refuse it where that is in doubt."""
    is_last_listed = len(declared.decided) == model.stages and len(declared.decided[-1]) > 0
    if model.stages == 2 and not is_last_listed:
        return
    listed = {id(x): (x, t) for t, own in enumerate(declared.stage_variables(), 1) for x in own}
    if len(listed) == sum(not one.is_helper for one in model.columns.values()):
        return
    variables = free_variables(block)
    unlisted = {
        name: variables[name]
        for name, column in model.columns.items()
        if column.stage == model.stages and not column.is_helper and name in variables
        if id(variables[name]) not in listed
    }
    if not unlisted:
        return
    helpers = [name for name, column in model.columns.items() if column.is_helper]
    rows, patterns = _rows_of(model, [*unlisted, *helpers]), _Patterns(list(listed.values()))
    ties = _ties(rows, model, process)
    by_component = defaultdict(set)
    for name, variable in unlisted.items():
        by_component[id(variable.parent_component())].add(ties[name])

    def is_doubtful(name: str, variable: Any) -> bool:
        if (expected := patterns.stage_of(variable)) in range(1, model.stages + 1):
            return expected != model.stages
        if is_last_listed:
            return _can_gain(name, rows[name], model)
        siblings = by_component[id(variable.parent_component())]
        return 1 < ties[name] < model.stages and len(siblings - {1}) > 1

    if doubtful := [name for name, variable in unlisted.items() if is_doubtful(name, variable)]:
        raise ModelError(
            f"No stage lists {some_of(doubtful)}, which would then be chosen knowing everything. "
            f"Add each to the list of its stage in stages(model, ...), even if that is the last."
        )


class _Patterns:
    """The variables whose listed elements have an index that counts the stages, as `x[t]` does."""

    def __init__(self, listed: list[tuple[Any, int]]) -> None:
        # By component and place in the index: each difference between that part and the stage.
        self._offsets: dict[tuple[int, int], set[float]] = defaultdict(set)
        for variable, stage in listed:
            for key, part in index_parts(variable):
                self._offsets[key].add(part - stage if isinstance(part, int) else math.nan)

    def stage_of(self, variable: Any) -> float | None:
        """The earliest stage that its index suggests, if it suggests any."""
        found = [
            part - offset
            for key, part in index_parts(variable)
            if isinstance(part, int) and len(self._offsets.get(key, ())) == 1
            for offset in self._offsets[key]
            if not math.isnan(offset)
        ]
        return min(found, default=None)


def _first_needs(model: NamedLinearModel) -> dict[int, int]:
    """For each parameter, the first stage in which a constraint or a cost needs it."""
    needs: dict[int, int] = {}

    def note(term: Term, stage: int) -> None:
        for index in parameters_in(term) if is_random(term) else ():
            needs[index] = min(needs.get(index, stage), stage)

    for column in model.columns.values():
        note(column.cost, column.stage)
    for _, row in rows_with_fixed_limits(model):
        if random := list(filter(is_random, (row.rhs, *row.coefficients.values()))):
            stage = max((model.columns[name].stage for name in row.coefficients), default=1)
            for term in random:
                note(term, stage)
    return needs


def _rows_of(model: NamedLinearModel, names: list[str]) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {name: [] for name in names}
    for _, row in rows_with_fixed_limits(model):
        for name in row.coefficients.keys() & found.keys():
            found[name].append(row)
    return found


def _ties(rows: dict[str, list[Row]], model: NamedLinearModel, process: Process) -> dict[str, int]:
    """The latest stage of the parameters and listed variables in its rows, and its helpers'."""
    distinct = {id(row): row for own in rows.values() for row in own}
    latest: dict[int, int] = {}
    for key, row in distinct.items():
        revealed = (stage_of_term(one, process) for one in (row.rhs, *row.coefficients.values()))
        decided = (model.columns[name].stage for name in row.coefficients if name not in rows)
        latest[key] = max(1, *revealed, *decided)

    def by_variable() -> dict[str, int]:
        return {name: max([1, *(latest[id(row)] for row in own)]) for name, own in rows.items()}

    direct = by_variable()
    for key, row in distinct.items():
        helped = (direct[name] for name in row.coefficients if model.columns[name].is_helper)
        latest[key] = max([latest[key], *helped])
    return by_variable()


def _can_gain(name: str, rows: list[Row], model: NamedLinearModel) -> bool:
    """False for a variable whose stage cannot matter, or that adds up all stages."""
    column = model.columns[name]
    if not rows:
        return is_random(column.cost)
    stages = {model.columns[other].stage for other in rows[0].coefficients if other != name}
    is_free = (column.lower, column.upper, column.integer) == (-math.inf, math.inf, False)
    is_total = len(rows) == 1 and rows[0].lower == rows[0].upper and len(stages) == model.stages
    return not (is_total and (is_free or _is_whole_objective(name, model)))


def _is_whole_objective(name: str, model: NamedLinearModel) -> bool:
    costly = (key for key, one in model.columns.items() if is_random(one.cost) or one.cost)
    return list(islice(costly, 2)) == [name]
