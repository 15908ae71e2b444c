"""Refusals of declarations that are valid, but may describe another problem than was meant."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core.base import Constraint, Objective, Param, Var

from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.components import components_within
from pyomo_sd.modeling.declared.declarations import Uncertainty
from pyomo_sd.modeling.declared.derived import parameters_within, refuse_derived
from pyomo_sd.modeling.declared.frames import FrameTable
from pyomo_sd.modeling.elements import fixed_variables, index_parts
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.uncertainty.distributions import JointDistribution, Sampler

_SEEDS = 6  # so many that rare events cannot fall in the same rows by chance


def refuse_slips(model: Any, uncertainties: list[Uncertainty]) -> None:
    elements = {id(element): element for one in uncertainties for element in one.elements}
    uncertain = {id(one.parent_component()) for one in elements.values()}
    params = list(components_within(model.model(), Param))
    refuse_derived(model.model(), params, elements)
    framed = [(one, t) for one in uncertainties for t in one.factors if isinstance(t, FrameTable)]
    _refuse_split_rows(framed)
    certain = {p.name: p for p in params if p.mutable and id(p) not in uncertain} if framed else {}
    for _, table in framed:
        for label, cells in table.unused_columns().items():
            param = certain.get(label.partition("[")[0])
            if param is not None and not _holds(model.model().find_component(label), cells):
                raise ModelError(
                    f"A table has a column for {label}, which is not declared uncertain. List "
                    f"{param.name} in the same call of uncertain; or, to keep its own value, give "
                    f"Discrete(table.drop(columns={label!r}))."
                )


def refuse_unused(model: Any, linear: NamedLinearModel, unused: list[Any], used: list[Any]) -> None:
    """Refuse uncertain parameters that are not in the model, since it may hold their values.

    Those that have no value, or are in a part that is switched off, may stay. So may some elements
    of a `Param` that is in use, if the model shows no trace of their values.
    """
    if used:
        unused = [one for one in unused if one(exception=False) is not None]
    if not unused:
        return
    mentioned = set(map(id, _mentioned(model))) if used else set()
    partly_used, traces = {id(one.parent_component()) for one in used}, _Traces(model, linear)
    lost = [
        one.name
        for one in unused
        if id(one) not in mentioned
        and (id(one.parent_component()) not in partly_used or traces.has(one))
    ]
    if lost:
        raise ModelError(
            f"No active constraint, bound or objective uses the uncertain {some_of(lost)}. Both "
            f"x.fix({lost[0]}) and value({lost[0]}) keep only a value, so put the Param itself in "
            f"a constraint, as in x == {lost[0]}. If it is unused on purpose, do not declare it."
        )


def refuse_fixed_copies(model: Any, linear: NamedLinearModel, used: list[Any]) -> None:
    """Refuse a later variable that is fixed at the present value of a parameter with its index."""
    fixed = {
        (one.index(), one.value): name
        for name, one in fixed_variables(model).items()
        if one.value not in (0, 1)
        and (name not in linear.columns or linear.columns[name].stage > 1)
    }
    for element in used if fixed else ():
        value = element(exception=False)
        if isinstance(value, numbers.Real) and (name := fixed.get((element.index(), value))):
            raise ModelError(
                f"{name} is fixed at {value}, the present value of the uncertain {element.name}, "
                f"and fix keeps only a value. To follow it, write the constraint {name} == "
                f"{element.name}. To stay, give it the bounds ({value}, {value}) in place of fix."
            )


def refuse_own_seeds(distribution: JointDistribution) -> None:
    """A sampler that seeds itself gives the same sample in every replication."""
    samplers = [one for one in distribution.factors if isinstance(one, Sampler)]
    for sampler, first in zip(samplers, distribution.sampler_probes, strict=True):
        is_repeated = np.ptp(first, axis=0) > 0
        for seed in range(1, _SEEDS):
            if is_repeated.any():
                again = sampler.draw(np.empty((len(first), 0)), np.random.default_rng(seed))
                is_repeated &= (again == first).all(axis=0)
        if is_repeated.any():
            raise ModelError(
                f"The sampler of {sampler.owner} gives the same numbers in every call, so it "
                "seems to have a seed of its own. Draw from the rng that it is given, as in "
                "rvs(n, random_state=rng). For a fixed list of outcomes, give Discrete(values)."
            )


class _Traces:
    """The numbers of a model and the indices of its fixed variables, where a value may be left."""

    def __init__(self, model: Any, linear: NamedLinearModel) -> None:
        fixed = fixed_variables(model.model()).values()
        self._indices = {one.index() for one in _without_initial_states(list(fixed))}
        rows, columns = linear.rows.values(), linear.columns.values()
        sides = [*(row.rhs for row in rows), *(one.upper for one in columns)]
        sides += [one.lower for one in columns]
        factors = [*(x for row in rows for x in row.coefficients.values())]
        factors += [one.cost for one in columns]
        # Zero is everywhere, and so is a factor of one.
        self._sizes = {abs(x) for x in sides if isinstance(x, float) and x}
        self._sizes |= {abs(x) for x in factors if isinstance(x, float)} - {0.0, 1.0}
        self._sizes |= {abs(one.value) for one in fixed if one.value}

    def has(self, element: Any) -> bool:
        value = element(exception=False)
        is_number = isinstance(value, numbers.Real)
        return is_number and (abs(value) in self._sizes or element.index() in self._indices)


def _without_initial_states(fixed: list[Any]) -> list[Any]:
    """Fixed variables, but for those that come before all free ones, as `stock[0]` does."""
    earliest: dict[tuple[int, int], int] = {}
    for component in {id(own := one.parent_component()): own for one in fixed}.values():
        for one in (one for one in component.values() if not one.fixed):
            for key, part in index_parts(one):
                if isinstance(part, int):
                    earliest[key] = min(earliest.get(key, part), part)

    def is_initial(one: Any) -> bool:
        parts = index_parts(one)
        return any(isinstance(part, int) and part < earliest.get(key, part) for key, part in parts)

    return [one for one in fixed if not is_initial(one)]


def _mentioned(model: Any) -> Iterator[Any]:
    for component in components_within(model.model(), Constraint, Objective, Var):
        for one in component.values():
            for part in (one.lower, one.upper) if component.ctype is Var else (one.expr,):
                yield from parameters_within(part)


def _holds(param: Any, cells: Any) -> bool:
    """Whether a column only repeats the value of a single parameter."""
    if param is None or param.is_indexed():
        return False
    return all(cell == param(exception=False) for cell in cells.tolist())


def _refuse_split_rows(framed: list[tuple[Uncertainty, FrameTable]]) -> None:
    """The same columns again, or in another stage, are meant as independent draws."""
    earliest: dict[tuple[str, int], tuple[Uncertainty, FrameTable]] = {}
    for one, table in framed:
        other, first = earliest.setdefault((table.source, one.stage), (one, table))
        if table is not first and set(first.columns).isdisjoint(table.columns):
            names = [other.elements[0].name, one.elements[-1].name]
            raise ModelError(
                f"{' and '.join(names)} take one table separately, so every row of one would meet "
                f"every row of the other. To keep rows together, call uncertain([{', '.join(names)}"
                "], Discrete(table)). To mix them, give each only its own columns."
            )
