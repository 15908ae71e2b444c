"""The second stage of one decision in one outcome."""

import math
from collections.abc import Mapping

import numpy as np

from pyomo_sd.engine.diagnosis import conflict, crossed_limits
from pyomo_sd.engine.highs_recourse import HighsRecourse, Infeasible, Unbounded
from pyomo_sd.engine.standard_form import standardize
from pyomo_sd.methods.given import decision_values, parameter_values
from pyomo_sd.program.distributions import JointDistribution, Table
from pyomo_sd.program.draft import limit_row_name
from pyomo_sd.program.evaluation import Recourse
from pyomo_sd.program.sampling import Streams
from pyomo_sd.program.two_stage import TwoStageProgram


def solve_recourse(
    program: TwoStageProgram, decision: Mapping[str, float], outcome: Mapping[str, float]
) -> Recourse:
    names, second = program.distribution.names, program.second
    parameters = parameter_values(names, outcome)[None]
    form = standardize(program, parameters, np.ones(1))  # centred here, so nothing deviates
    point, centre = (
        form.point(decision_values(program.first, decision)),
        np.zeros(len(form.entry_row)),
    )
    try:
        solver = HighsRecourse(form)
        answer = solver.solve(form.linking @ point, centre)
    except Unbounded:
        return Recourse("unbounded")
    except Infeasible:
        return Recourse("infeasible", notes=(crossed_limits(form) or "",))
    if math.isinf(answer.value):
        only = Streams(JointDistribution([Table(parameters, np.ones(1))], names), "iid", 0)
        return Recourse("infeasible", notes=(conflict(form, only, [centre], point),))
    units = form.units
    levels = solver.solution[: len(second.columns)] * units.recourse + 0.0
    duals = answer.duals[: len(second.rows)] * units.second_row_factor * units.cost + 0.0
    return Recourse(
        status="converged",
        objective=(form.first_value(point) + answer.value) * units.cost,
        variables=dict(zip(second.columns, levels.tolist(), strict=True)),
        duals=_by_constraint(program, dict(zip(second.rows, duals.tolist(), strict=True))),
    )


def _by_constraint(program: TwoStageProgram, duals: dict[str, float]) -> dict[str, float]:
    """A random limit became a row of its own. Its dual goes back to its constraint."""
    found = {}
    for name in program.draft.rows:
        parts = [name, limit_row_name("lower", name), limit_row_name("upper", name)]
        if any(part in duals for part in parts):
            found[name] = sum(duals.get(part, 0.0) for part in parts)
    return found
