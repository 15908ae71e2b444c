"""Why no decision works, in the user's own names."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.side_by_side import extensive_region
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import NumericalError, some_of
from pyomo_sd.problem.two_stage import Entry, Place
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.uncertainty.formula import parameters_in
from pyomo_sd.uncertainty.sampling import Streams

_SECONDS = 10.0
_NAMED = 8
_SEARCHED_OUTCOMES = 2**20
_AT_ONCE = 4096


def crossed_limits(form: StandardForm) -> str | None:
    for stage in (form.program.first, form.program.second):
        crossed = np.append(stage.lower > stage.upper, stage.row_lower > stage.row_upper)
        if names := some_of(itertools.compress(stage.columns + stage.rows, crossed)):
            return f"The lower limit of {names} exceeds the upper."
    return None


def conflict(
    form: StandardForm,
    streams: Streams,
    outcomes: Sequence[Floats],
    point: Floats | None = None,
    seconds: float = _SECONDS,
) -> str:
    """A few constraints that cannot hold together, with or without a given decision."""
    region = extensive_region(form, outcomes)
    if point is not None:
        lower, upper = (
            np.append(point[1:], own[len(point) - 1 :]) for own in (region.lower, region.upper)
        )
        region = replace(region, lower=lower, upper=upper)
    first, second, clock = form.program.first, form.program.second, Budget(seconds)
    if not (rows := conflicting_rows(region, seconds)):
        if clock.is_spent:
            return "There was no time to find the constraints that conflict."
        has_integers = (point is None and first.integer.any()) or second.integer.any()
        return "The constraints can be met, but not by whole numbers." if has_integers else ""
    early = [first.rows[row] for row in rows if row < len(first.rows)]
    parts = [_varied(early)] if early else []
    late = [
        divmod(row - len(first.rows), len(form.recourse.row_lower)) for row in rows[len(early) :]
    ]
    for outcome, group in itertools.groupby(late, key=lambda pair: pair[0]):
        own = [row for _, row in group]
        when = describe(
            form, streams, outcomes[outcome], [e for e in form.program.entries if e.row in own]
        )
        parts.append(f"{_varied(second.rows[row] for row in own)} {when}".strip())
    return f"These constraints conflict, given the variables' bounds: {'; '.join(parts)}."


def endless_recourse(form: StandardForm, streams: Streams, outcome: Floats) -> str:
    entries = [e for e in form.program.entries if e.place in (Place.COST, Place.RECOURSE)]
    return (
        f"The second stage is unbounded {describe(form, streams, outcome, entries)}".strip() + "."
    )


def describe(form: StandardForm, streams: Streams, outcome: Floats, entries: list[Entry]) -> str:
    """The outcome's scenario, and its values of the parameters that these entries use."""
    used = sorted(set().union(*(parameters_in(entry.value) for entry in entries)))
    for parameters, start in _candidates(streams) if used else ():
        matches = np.isclose(form.deviations(parameters), outcome, rtol=1e-12, atol=1e-14).all(
            axis=1
        )
        for row in np.flatnonzero(matches):
            names = streams.distribution.names
            values = some_of((f"{names[k]} = {parameters[row, k]:.6g}" for k in used), _NAMED)
            table = streams.distribution.only_table
            place = table.row_name(start + int(row)) if table and start is not None else ""
            return f"in {place}, where {values}" if place else f"when {values}"
    return ""


def _candidates(streams: Streams) -> Iterator[tuple[Floats, int | None]]:
    """The engine keeps no parameters, so they are sought among those it may have seen.

    Enumerated ones come with the number of the first.
    """
    distribution = streams.distribution
    count = distribution.count
    yield from ((parameters, None) for parameters in streams.searched)
    if count is None or count > _SEARCHED_OUTCOMES:
        yield from ((parameters, None) for parameters in streams.replay())
    for start in range(0, min(count or 0, 4 * _SEARCHED_OUTCOMES), _AT_ONCE):
        stop = min(start + _AT_ONCE, count or 0)
        yield distribution.enumerate(start, stop)[0], start


def conflicting_rows(region: Polyhedron, seconds: float = _SECONDS) -> list[int]:
    """The rows of a Farkas ray, less those that the others are infeasible without.

    Halves of them are left out first, and then ever fewer. It gives what it has after `seconds`.
    """
    budget, needed = Budget(seconds), np.empty(0, int)
    with contextlib.suppress(Stopped, NumericalError):
        needed = _rows_of_ray(region, np.arange(len(region.row_lower)), budget)
        length, kept = len(needed) // 2, 0
        while length:
            fewer = np.delete(needed, np.s_[kept : kept + length])
            if len(found := _rows_of_ray(region, fewer, budget)):
                needed, kept = found, int(np.isin(found, needed[:kept]).sum())
            else:
                kept += length
            if kept >= len(needed):
                length, kept = length // 2, 0
    return needed.tolist()


def _rows_of_ray(region: Polyhedron, rows: Ints, budget: Budget) -> Ints:
    """Those of these rows that prove them infeasible. None if they are feasible."""
    budget.check()
    limits = {"row_lower": region.row_lower[rows], "row_upper": region.row_upper[rows]}
    matrix, used = region.matrix[rows], np.unique(region.matrix[rows].indices)
    bounds = {"lower": region.lower[used], "upper": region.upper[used]}
    program = linear_program(0.0 * used, Polyhedron(matrix=matrix[:, used], **bounds, **limits))
    if not len(rows):
        return rows
    if program.solve_within(budget) == "optimal" and program.certify().lower < np.inf:
        return rows[:0]
    return rows[:0] if program.farkas is None else np.asarray(rows[program.farkas.duals != 0])


def _varied(names: Iterable[str]) -> str:
    """Some of the names, with one of each component before a second of any."""
    seen, ranked = Counter[str](), []
    for name in names:
        seen[component := name.partition("[")[0]] += 1
        ranked.append((seen[component] > 1, name))
    in_order = sorted(ranked, key=lambda pair: pair[0] and len(ranked) > _NAMED)
    return some_of((name for _, name in in_order), _NAMED)
