"""The units in which another solver gets a model. Its tolerances are absolute."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_sd.arrays import INFINITE_BOUND, Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.modeling.mpisppy.models import model_of
from pyomo_sd.problem.linear_model import NamedLinearModel, Row

# Of a typical quantity and a typical cost. Near 1, the tangents of a proximal term would be lost.
_QUANTITY, _PRICE = 256.0, 64.0


class Rescaling:
    """Scales a model to typical sizes, and its costs by `zoom`. With integers, only the costs."""

    def __init__(self, form: StandardForm, zoom: float = 1.0) -> None:
        first, second, own = form.program.first, form.program.second, form.units
        units = np.append(own.decision, own.recourse) / _QUANTITY
        factors = np.append(own.first_row_factor, own.second_row_factor) * _QUANTITY
        self._cost, self._engine_cost = abs(own.cost) / (_QUANTITY * _PRICE * zoom), own.cost
        if first.integer.any() or second.integer.any():
            self._cost /= 2.0 ** np.round(np.log2(units).mean())
            units, factors = np.ones_like(units), np.ones_like(factors)
        self.units = dict(zip(first.columns + second.columns, units.tolist(), strict=True))
        self._factors = dict(zip(first.rows + second.rows, factors.tolist(), strict=True))

    def model(self, scenario: NamedLinearModel) -> Any:
        units, cost = self.units, float(self._cost)
        columns = {
            name: replace(
                one,
                lower=_times(one.lower, 1 / units[name]),
                upper=_times(one.upper, 1 / units[name]),
                cost=_times(one.cost, units[name] / cost),
            )
            for name, one in scenario.columns.items()
        }
        products = {
            (left, right): _times(value, units[left] * units[right] / cost)
            for (left, right), value in scenario.products.items()
        }
        rows = {name: self._row(one, self._factors[name]) for name, one in scenario.rows.items()}
        constant = _times(scenario.constant, 1 / cost)
        return model_of(
            replace(scenario, constant=constant, columns=columns, rows=rows, products=products)
        )

    def values(self, model: Any, names: Iterable[str]) -> Floats:
        """These variables' values, in the user's units."""
        values = [(model.variables[name].value, self.units[name]) for name in names]
        return np.array(values, float).prod(axis=1)

    def cost(self, objective: float | None, unknown: float = -math.inf) -> float:
        """A solver's objective in the engine's units, in which it is minimised."""
        if objective is None or not math.isfinite(objective):
            return unknown
        return float(objective * self._cost / self._engine_cost)

    def rho(self, name: str, rho: float) -> float:
        """A proximal weight in the solver's units, from the user's."""
        return float(rho * self.units[name] ** 2 / self._cost)

    def _row(self, row: Row, factor: float) -> Row:
        terms = {n: _times(value, factor * self.units[n]) for n, value in row.coefficients.items()}
        rhs, lower, upper = (_times(value, factor) for value in (row.rhs, row.lower, row.upper))
        return Row(terms, rhs, lower, upper, row.stage)


def _times(number: Any, factor: float) -> Any:
    return number * (factor if abs(number) < INFINITE_BOUND else math.inf)
