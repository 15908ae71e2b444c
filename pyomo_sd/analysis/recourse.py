"""The second stage of one decision in one outcome."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyomo_sd.analysis.given import decision_values, parameter_values
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.diagnosis import conflict, crossed_limits
from pyomo_sd.engine.forms.standard_form import StandardForm, standardize
from pyomo_sd.engine.recourse.highs_recourse import (
    HighsRecourse,
    integer_program,
    require_uncrossed_bounds,
)
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.problem.linear_model import limit_row_name
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.evaluation import Recourse
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.uncertainty.distributions import JointDistribution, Table
from pyomo_sd.uncertainty.formula import parameters_in
from pyomo_sd.uncertainty.sampling import Streams

_NO_DUALS = "The second stage has integer variables, so it has no duals."
_ONLY_FRACTIONAL = "The constraints can be met with fractions, but not with whole numbers."


def solve_recourse(
    program: TwoStageProgram,
    decision: Mapping[str, float],
    outcome: Mapping[str, float],
    budget: Budget | None = None,
) -> Recourse:
    """The best second stage, with duals if it is continuous. `budget` can stop a long search."""
    names, second = program.distribution.names, program.second
    parameters = parameter_values(names, _unused_parameters(program) | dict(outcome))[None]
    form = standardize(program, parameters, np.ones(1))  # centred here, so nothing deviates
    point = form.point(decision_values(program.first, decision))
    centre = np.zeros(len(form.entry_row))
    try:
        require_uncrossed_bounds(form)
        solver = HighsRecourse(form)
        answer = solver.solve(form.linking @ point, centre, abs(form.linking) @ np.abs(point))
    except Unbounded:
        if form.has_integer_recourse and not _is_feasible(form, point, budget or Budget()):
            return Recourse("infeasible", notes=(_ONLY_FRACTIONAL,))
        return Recourse("unbounded")
    except Infeasible:
        return Recourse("infeasible", notes=(crossed_limits(form) or "",))
    if math.isinf(answer.value):
        only = Streams(JointDistribution([Table(parameters, np.ones(1))], names), "iid", 0)
        return Recourse("infeasible", notes=(conflict(form, only, [centre], point),))
    if form.has_integer_recourse:
        return _integer_recourse(form, point, budget or Budget())
    units = form.units
    duals = answer.duals[: len(second.rows)] * units.second_row_factor * units.cost + 0.0
    by_row = dict(zip(second.rows, duals.tolist(), strict=True))
    found = _recourse(form, point, answer.value, answer.x)
    return replace(found, duals=_by_constraint(program, by_row))


def _unused_parameters(program: TwoStageProgram) -> dict[str, float]:
    """Zero for each parameter that is in no entry, and only shares a distribution with others."""
    used = set().union(*(parameters_in(entry.value) for entry in program.entries))
    return {name: 0.0 for k, name in enumerate(program.distribution.names) if k not in used}


def _integer_recourse(form: StandardForm, point: Floats, budget: Budget) -> Recourse:
    """The best integer second stage, given that its linear relaxation has an optimum."""
    try:
        centre = np.zeros(len(form.entry_row))
        sizes = abs(form.linking) @ np.abs(point)
        optimum = integer_program(form, form.linking @ point, centre, sizes).solve(budget)
    except Infeasible:
        return Recourse("infeasible", notes=(_ONLY_FRACTIONAL,))
    return replace(_recourse(form, point, optimum.value, optimum.x), notes=(_NO_DUALS,))


def _is_feasible(form: StandardForm, point: Floats, budget: Budget) -> bool:
    return _integer_recourse(form.without_costs(), point, budget).status == "converged"


def _recourse(form: StandardForm, point: Floats, value: float, solution: Floats) -> Recourse:
    """A second-stage solution by name, in the user's units."""
    second, units = form.program.second, form.units
    levels = solution[: len(second.columns)] * units.recourse
    levels = np.where(second.integer, np.round(levels), levels) + 0.0
    return Recourse(
        status="converged",
        objective=(form.first_value(point) + value) * units.cost,
        variables=dict(zip(second.columns, levels.tolist(), strict=True)),
    )


def _by_constraint(program: TwoStageProgram, duals: dict[str, float]) -> dict[str, float]:
    """The duals by constraint. That of a random limit, a row of its own, goes back to its owner."""
    found = {}
    for name in program.linear_model.rows:
        parts = [name, limit_row_name("lower", name), limit_row_name("upper", name)]
        if any(part in duals for part in parts):
            found[name] = sum(duals.get(part, 0.0) for part in parts)
    return found
