"""A program stage by stage, minimised and scaled.

All variables form one point `(1, x)`, in the order of their stages. A stage is a sparse matrix that
acts on the point. Its last row is the cost that becomes known in the stage, and the others are its
constraints.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.forms.scaling import Scaling, choose_units
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.problem.linear_model import Row, rows_with_fixed_limits
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.problem.staging import stage_of_row, stage_of_term
from pyomo_sd.uncertainty.formula import (
    Term,
    evaluate,
    evaluate_all,
    is_random,
    parameters_in,
    renumbered,
)
from pyomo_sd.uncertainty.process import Process
from pyomo_sd.uncertainty.sampling import Purpose, Streams

_SAMPLE = 256
# A number's row, column, term and scale.
_Number = tuple[int, int, Term, float]


@dataclass(frozen=True, eq=False)
class Period:
    columns: slice  # of the point
    rows: tuple[str, ...]
    row_lower: Floats
    row_upper: Floats
    row_factor: Floats
    row: Ints
    column: Ints
    scale: Floats  # a fixed number itself, or what a random one's term is multiplied by
    terms: dict[int, Term]  # by position

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)


class Periods:
    def __init__(self, program: Program, scaling: Scaling = choose_units) -> None:
        self.program, self.count = program, program.linear_model.stages
        self.process = Process(program.distribution, self.count)
        self._streams = Streams(program.distribution, "iid", 0)
        self.form = centred_form(arrays := flat(program), self._streams, scaling)
        both, units = (arrays.first, arrays.second), self.form.units
        names = np.array(["", *arrays.first.columns, *arrays.second.columns], object)
        stages = np.array([0, *(program.linear_model.columns[name].stage for name in names[1:])])
        order = np.argsort(stages, kind="stable")

        def ordered(constant: float, *parts: np.ndarray) -> np.ndarray:
            return np.concatenate([[constant], *parts])[order]

        self.names: list[str] = names[order].tolist()
        self.positions = {name: index for index, name in enumerate(self.names)}
        self.stage_of: Ints = stages[order]
        self.units = ordered(1.0, units.decision, units.recourse)
        self.lower = ordered(1.0, *(stage.lower for stage in both)) / self.units
        self.upper = ordered(1.0, *(stage.upper for stage in both)) / self.units
        self.integer = ordered(False, *(stage.integer for stage in both))
        self._periods = self._split()

    def __getitem__(self, stage: int) -> Period:
        return self._periods[stage - 1]

    def numbers(self, stage: int, known: Floats) -> Floats:
        """The stage's numbers for each row of parameters."""
        period = self[stage]
        values = np.tile(period.scale, (len(known), 1))
        with np.errstate(all="ignore"):
            columns = evaluate_all(list(period.terms.values()), known)
            for position, column in zip(period.terms, columns, strict=True):
                values[:, position] *= column
        if not np.isfinite(values).all():
            raise self._undefined(stage, known, *np.argwhere(~np.isfinite(values))[0])
        return values

    @cached_property
    def typical(self) -> tuple[Floats, Floats]:
        """Roughly, each parameter's mean and standard deviation."""
        drawn = self._streams.open(Purpose.CENTRE, 4).draw(_SAMPLE)
        return drawn.mean(axis=0), drawn.std(axis=0)

    @cached_property
    def sensitivities(self) -> Floats:
        """Roughly, how much a unit of each parameter moves all the numbers together."""
        (mean, deviation), found = self.typical, np.zeros(len(self.typical[0]))
        for period in self._periods:
            for position, term in period.terms.items():
                used = np.array(sorted(parameters_in(term)))
                own = renumbered(term, {index: k for k, index in enumerate(used.tolist())})
                for start in range(0, len(used), _SAMPLE):
                    moved = np.arange(start, min(start + _SAMPLE, len(used)))
                    step = np.where(deviation[used[moved]], deviation[used[moved]], 1.0)
                    rows = np.tile(mean[used], (1 + len(moved), 1))
                    rows[1 + moved - start, moved] += step
                    with np.errstate(all="ignore"):
                        values = np.asarray(evaluate(own, rows))
                        change = np.abs((values[1:] - values[0]) * period.scale[position] / step)
                    found[used[moved]] += np.where(np.isfinite(change), change, 1 / step)
        return found

    def _split(self) -> list[Period]:
        linear_model, arrays, units = self.program.linear_model, self.form.program, self.form.units
        factors = np.append(units.first_row_factor, units.second_row_factor)
        lower = np.append(arrays.first.row_lower, arrays.second.row_lower) * factors
        upper = np.append(arrays.first.row_upper, arrays.second.row_upper) * factors
        places = {name: k for k, name in enumerate(arrays.first.rows + arrays.second.rows)}
        rows: dict[int, dict[str, Row]] = defaultdict(dict)
        for name, row in rows_with_fixed_limits(linear_model):
            rows[stage_of_row(row, linear_model, self.process)][name] = row
        costs, periods = self._costs(), []
        starts = np.searchsorted(self.stage_of, np.arange(1, self.count + 2)).tolist()
        for stage, ends in enumerate(itertools.pairwise(starts), start=1):
            own = [places[name] for name in rows[stage]]
            numbers = [(len(own), *number) for number in costs[stage]]
            for index, row in enumerate(rows[stage].values()):
                numbers += self._row_numbers(index, row, factors[own[index]])
            fields = (tuple(rows[stage]), lower[own], upper[own], factors[own], *_packed(numbers))
            periods.append(Period(slice(*ends), *fields))
        return periods

    def _costs(self) -> dict[int, list[tuple[int, Term, float]]]:
        linear_model, costs = self.program.linear_model, defaultdict(list)
        terms = [
            linear_model.constant,
            *(linear_model.columns[name].cost for name in self.names[1:]),
        ]
        for column, term in enumerate(terms):
            stage = max(int(self.stage_of[column]), stage_of_term(term, self.process))
            costs[stage].append((column, term, self.units[column] / self.form.units.cost))
        return costs

    def _row_numbers(self, index: int, row: Row, factor: float) -> list[_Number]:
        columns = {self.positions[name]: term for name, term in row.coefficients.items()}
        own = [
            (index, column, term, factor * self.units[column]) for column, term in columns.items()
        ]
        return [(index, 0, row.rhs, -factor), *own]

    def _undefined(self, stage: int, known: Floats, node: int, position: int) -> ModelError:
        period, names = self[stage], self.program.distribution.names
        used = sorted(parameters_in(period.terms[position]))
        outcome = some_of(f"{names[k]} = {known[node, k]:.6g}" for k in used)
        owner = (*period.rows, "the objective")[period.row[position]]
        return ModelError(
            f"When {outcome}, a number in {owner} (stage {stage}) is NaN or infinite. "
            "Change the expression, or truncate the distribution."
        )


def _packed(numbers: list[_Number]) -> tuple[Ints, Ints, Floats, dict[int, Term]]:
    kept = [number for number in numbers if number[2] != 0]
    scales = [scale * (term if isinstance(term, float) else 1.0) for _, _, term, scale in kept]
    terms = {k: number[2] for k, number in enumerate(kept) if is_random(number[2])}
    row, column = (np.array([number[k] for number in kept], int) for k in (0, 1))
    return row, column, np.array(scales), terms
