"""The state, found from the program: whatever a later stage uses of an earlier one.

An earlier variable is passed on by copies. An earlier parameter is passed on in the state where it
enters a right-hand side linearly, and anywhere else the node remembers it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.periods import Period, Periods
from pyomo_sd.methods.sddp.graph.history import Basis, Form, expanded, linear_form, term_of
from pyomo_sd.methods.sddp.graph.stage import Formulas, StageLp, StageScaling
from pyomo_sd.uncertainty.formula import (
    Parameter,
    Term,
    is_random,
    multiply,
    parameters_in,
    renumbered,
)

_WHOLE = 1e-9
_FEW_HISTORIES = 10_000


@dataclass
class _Entries:
    """What replaces a period's terms. Rows are the period's, and then one for each form it sets."""

    terms: dict[int, Term] = field(default_factory=dict)  # by position in the period
    # A row, the place of a form in the incoming basis or -1 for the constant, and a coefficient.
    added: list[tuple[int, int, Term]] = field(default_factory=list)
    basis: Basis = field(default_factory=Basis)
    units: list[float] = field(default_factory=list)  # of each form: that of its first row


class States:
    """`variables[t]`, `forms[t]` and `remembered[t]` are what stage `t` gets from the past."""

    def __init__(self, periods: Periods) -> None:
        self._periods, count = periods, periods.count
        self._revealed: list[int] = (periods.process.parameter_stages - 1).tolist()
        # With integer variables only a binary state is sure to close the gap, so nodes do better.
        has_integers = periods.integer[periods.stage_of > 1].any()
        is_remembered = has_integers and periods.process.node_counts()[-1] <= _FEW_HISTORIES
        self._is_carried = ~periods.process.is_in_given_tree & (not is_remembered)
        self.variables = _passed_variables(periods)
        self.forms: list[list[Form]] = [[] for _ in range(count + 1)]
        self.remembered: list[list[int]] = [[] for _ in range(count + 1)]
        self._entries = [_Entries() for _ in range(count + 1)]
        for stage in reversed(range(count)):
            self._trace(stage)

    def _trace(self, stage: int) -> None:
        """What the stage needs of the past, given what later ones need of it."""
        period, entries = self._periods[stage + 1], self._entries[stage]

        def is_past(index: int) -> bool:
            return self._revealed[index] < stage and bool(self._is_carried[index])

        cost_unit, later = abs(self._periods.form.units.cost), self._entries[stage + 1].units
        row_units = np.concatenate([1 / period.row_factor, [cost_unit], later])

        def add_row(row: int, form: Form) -> None:
            present, parts = expanded(form, is_past)
            entries.added.append((row, -1, present))
            for coefficient, past in parts:
                shares = enumerate(entries.basis.coordinates(past).tolist())
                entries.added += [(row, k, multiply(x, coefficient)) for k, x in shares if x]
                entries.units += [row_units[row]] * (len(entries.basis.forms) - len(entries.units))

        for position, term in period.terms.items():
            is_side = period.column[position] == 0
            if is_side and any(map(is_past, parameters_in(term))):
                entries.terms[position] = 0.0
                add_row(period.row[position], linear_form(term, float(period.scale[position])))
            else:
                entries.terms[position] = term
        for k, form in enumerate(self.forms[stage + 1]):
            add_row(len(period.rows) + 1 + k, form)
        terms = (*entries.terms.values(), *(term for _, _, term in entries.added))
        needed = set(self.remembered[stage + 1]).union(*map(parameters_in, terms))
        self.forms[stage] = entries.basis.forms
        self.remembered[stage] = sorted(k for k in needed if self._revealed[k] < stage)

    def past(self, stage: int) -> Formulas:
        """The stage's incoming state, from values in the user's units."""
        periods, variables = self._periods, self.variables[stage]
        terms = list(map(term_of, self.forms[stage]))
        used = sorted(set().union(*map(parameters_in, terms)))
        places = {index: len(variables) + k for k, index in enumerate(used)}
        names = periods.program.distribution.names
        return Formulas(
            (*(periods.names[j] for j in variables), *(names[k] for k in used)),
            (*map(Parameter, range(len(variables))), *(renumbered(one, places) for one in terms)),
            np.append(1 / periods.units[variables], np.ones(len(terms))),
        )

    def lp(self, stage: int) -> tuple[StageLp, list[Term]]:
        """The stage's program, and the terms that its random entries are multiplied by.

        Its own columns are the period's variables, the copies, and the forms that it passes on.
        """
        periods, period = self._periods, self._periods[stage + 1]
        before, after = self.variables[stage], self.variables[stage + 1]
        copied, set_forms = after[after < period.columns.start], len(self.forms[stage + 1])
        own = np.append(np.arange(period.columns.start, period.columns.stop), copied)
        row, column, value, terms = self._matrix(stage, period, copied)
        spacing = np.where(periods.integer[own], 1 / periods.units[own], 0.0)
        lower, upper = _tightened(periods.lower[own], periods.upper[own], spacing)
        spacing[period.width :] = 0.0
        state = after - period.columns.start
        state[: len(copied)] = period.width + np.arange(len(copied))
        free, equal = np.full(set_forms, np.inf), np.zeros(set_forms + len(copied))
        lp = StageLp(
            len(before) + len(self.forms[stage]),
            row,
            column,
            value,
            np.array(list(terms), int),
            np.append(lower, -free),
            np.append(upper, free),
            np.append(spacing, np.zeros(set_forms)),
            np.append(period.row_lower, equal),
            np.append(period.row_upper, equal),
            np.append(state, len(own) + np.arange(set_forms)),
        )
        return lp, list(terms.values())

    def scaling(self, stage: int) -> StageScaling:
        """The units of the columns and rows of `lp`."""
        periods, period, after = self._periods, self._periods[stage + 1], self.variables[stage + 1]
        incoming = periods.units[self.variables[stage]], self._entries[stage].units
        copies = periods.units[after[after < period.columns.start]]
        forms, cost = self._entries[stage + 1].units, [periods.form.units.cost]
        return StageScaling(
            np.concatenate([[1.0], *incoming, periods.units[period.columns], copies, forms]),
            np.append(period.row_factor, 1 / np.concatenate([forms, copies, cost])),
        )

    def _matrix(
        self, stage: int, period: Period, copied: Ints
    ) -> tuple[Ints, Ints, Floats, dict[int, Term]]:
        entries, before, rows = self._entries[stage], self.variables[stage], len(period.rows)
        first_own, set_forms = 1 + len(before) + len(self.forms[stage]), len(self.forms[stage + 1])
        first_copy, last_row = first_own + period.width, rows + set_forms + len(copied)
        added = [(row, 0 if k < 0 else 1 + len(before) + k, x) for row, k, x in entries.added]
        added += [(rows + 1 + k, first_copy + len(copied) + k, -1.0) for k in range(set_forms)]
        for k, place in enumerate(np.searchsorted(before, copied).tolist()):
            row = rows + 1 + set_forms + k
            added += [(row, 1 + place, 1.0), (row, first_copy + k, -1.0)]
        shifted = period.column - period.columns.start
        earlier = np.searchsorted(before, period.column, side="right")
        column = _joined(np.where(shifted < 0, earlier, first_own + shifted), added, 1)
        row_ = _joined(period.row, added, 0)
        value = np.append(period.scale, np.ones(len(added)))
        terms = entries.terms | {len(period.row) + k: one[2] for k, one in enumerate(added)}
        for position, term in terms.items():
            value[position] *= term if isinstance(term, float) else 1.0
        moved = np.where(row_ == rows, last_row, row_ - (row_ > rows))  # the cost stays last
        return moved, column, value, {k: term for k, term in terms.items() if is_random(term)}


def _joined(first: Ints, added: Iterable[tuple[int, int, Term]], part: int) -> Ints:
    return np.append(first, np.array([one[part] for one in added], int))


def _passed_variables(periods: Periods) -> list[Ints]:
    """For each stage and the end, the earlier columns that it or a later stage uses."""
    passed = [np.empty(0, int)]
    for stage in range(periods.count, 0, -1):
        used = np.union1d(passed[-1], periods[stage].column)
        passed.append(used[(used > 0) & (used < periods[stage].columns.start)])
    return passed[::-1]


def _tightened(lower: Floats, upper: Floats, spacing: Floats) -> tuple[Floats, Floats]:
    """Integer columns get whole bounds."""
    if not spacing.any():
        return lower, upper
    step = np.where(spacing > 0, spacing, 1.0)
    whole = np.ceil(lower / step - _WHOLE) * step, np.floor(upper / step + _WHOLE) * step
    return np.where(spacing > 0, whole[0], lower), np.where(spacing > 0, whole[1], upper)
