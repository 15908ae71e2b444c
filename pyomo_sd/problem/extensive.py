"""A linear model at given outcomes: one scenario, or the extensive form of them all."""

from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, UnsupportedError
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.uncertainty.distributions import JointDistribution, Table
from pyomo_sd.uncertainty.formula import Term, evaluate

MAX_EXTENSIVE_NUMBERS = 10**7


class TermValues:
    """The values of terms at some outcomes. Each term is evaluated once, for all of them."""

    def __init__(self, parameters: Floats) -> None:
        self._parameters = parameters
        self._values: dict[int, tuple[Term, Floats]] = {}

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        """In another process, the terms have other ids."""
        return TermValues, (self._parameters,)

    def values(self, term: Term) -> Floats:
        if id(term) not in self._values:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(evaluate(term, self._parameters), len(self._parameters))
            if not np.isfinite(values).all():
                raise ModelError(
                    "A coefficient is NaN or infinite in some outcome. Solve to see which."
                )
            self._values[id(term)] = term, values
        return self._values[id(term)][1]

    def number(self, term: Term, outcome: int) -> float:
        return term if isinstance(term, float) else float(self.values(term)[outcome])

    def column(self, column: Column, outcome: int) -> Column:
        lower, upper, cost = (
            self.number(t, outcome) for t in (column.lower, column.upper, column.cost)
        )
        return replace(column, lower=lower, upper=upper, cost=cost)

    def row(self, row: Row, outcome: int) -> Row:
        coefficients: dict[str, Term] = {
            name: self.number(t, outcome) for name, t in row.coefficients.items()
        }
        rhs, lower, upper = (self.number(t, outcome) for t in (row.rhs, row.lower, row.upper))
        return Row(coefficients, rhs, lower, upper, row.stage)

    def scenario(self, model: NamedLinearModel, outcome: int) -> NamedLinearModel:
        return replace(
            model,
            constant=self.number(model.constant, outcome),
            columns={name: self.column(one, outcome) for name, one in model.columns.items()},
            rows={name: self.row(one, outcome) for name, one in model.rows.items()},
        )


def extensive_form(model: NamedLinearModel, distribution: JointDistribution) -> NamedLinearModel:
    """One copy of each variable and row for each node of its stage, named `name@node`."""
    count = require_small(model, distribution.count)
    parameters, probabilities = distribution.enumerate(0, count)
    outcomes, nodes = TermValues(parameters), nodes_of(distribution, model.stages, count)
    constant = float(probabilities @ outcomes.values(model.constant))
    extensive = NamedLinearModel(model.name, model.maximize, constant, products=model.products)
    stages = {name: model.stage_of(row) for name, row in model.rows.items()}
    for outcome, probability in enumerate(probabilities.tolist()):
        suffix = ["", "", *(f"@{stage[outcome]}" for stage in nodes)]
        names = {name: name + suffix[column.stage] for name, column in model.columns.items()}
        for name, column in model.columns.items():
            _add_column(extensive, names[name], outcomes.column(column, outcome), probability)
        for name, row in model.rows.items():
            own = outcomes.row(row, outcome)
            own.coefficients = {names[column]: value for column, value in own.coefficients.items()}
            # A row that differs within its node must hold in every version.
            if extensive.rows.setdefault(name + suffix[stages[name]], own) != own:
                extensive.rows[f"{name}{suffix[stages[name]]}@@{outcome}"] = own
    return extensive


def _add_column(extensive: NamedLinearModel, name: str, own: Column, probability: float) -> None:
    known = extensive.columns.setdefault(name, replace(own, cost=0.0))
    if known.stage != own.stage:
        raise ModelError(f"The extensive form needs the name {name}. Rename that variable.")
    numbers = np.array(
        [known.cost, known.lower, known.upper, own.cost, own.lower, own.upper]
    ).tolist()
    known.cost = numbers[0] + probability * numbers[3]
    known.lower, known.upper = max(numbers[1], numbers[4]), min(numbers[2], numbers[5])


def nodes_of(distribution: JointDistribution, stages: int, count: int) -> list[list[int]]:
    """For each stage from the second on, a number for what is known then in each outcome."""
    found = []
    rows = distribution.table_rows(0, count)
    for stage in range(2, stages + 1):
        known = [np.zeros(count, int)]
        for table, revealed, row in zip(
            distribution.factors, distribution.stages, rows, strict=True
        ):
            assert isinstance(table, Table)
            if table.paths:
                names = [path[stage - 2] for path in table.paths]
                known.append(np.unique(names, return_inverse=True)[1][row])
            elif revealed <= stage:
                known.append(row)
        found.append(np.unique(known, axis=1, return_inverse=True)[1].ravel().tolist())
    return found


def require_small(model: NamedLinearModel, count: int | None) -> int:
    """Return `count`, or refuse an extensive form of so many outcomes. None is infinitely many."""
    most = most_outcomes(model)
    if count is None or count > most:
        raise UnsupportedError(
            f"The extensive form of {model.name} can hold {most:,} outcomes, and there are more. "
            "Draw a sample of no more, with the option samples (--samples)."
        )
    return count


def most_outcomes(model: NamedLinearModel) -> int:
    return max(MAX_EXTENSIVE_NUMBERS // model.size, 1)
