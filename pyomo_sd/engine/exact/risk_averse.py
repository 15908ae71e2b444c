"""The extensive form of a mean-risk objective."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.risk_measures import (
    EXPECTATION,
    MeanCVaR,
    MeanExcess,
    MeanExcessProbability,
    MeanSemiDeviation,
    RiskMeasure,
)
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Polyhedron, linear_program
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.runtime.budget import Budget


def with_risk(
    milp: Milp, costs: sparse.csr_array, chances: Floats, risk: RiskMeasure, budget: Budget
) -> Milp:
    """`costs` has a row for each scenario. The first column of `milp` is the constant one."""
    if risk is EXPECTATION:
        return milp
    if isinstance(risk, MeanExcessProbability):
        return _with_chance(milp, costs, chances, risk, budget)
    # Each scenario's excess over a threshold, and that threshold.
    count, ones = len(chances), np.ones((len(chances), 1))
    rows = sparse.hstack([-costs, sparse.eye_array(count), ones], format="csr")
    lower, upper = np.append(np.zeros(count), -np.inf), np.full(count + 1, np.inf)
    sides = np.zeros(count), np.full(count, np.inf)
    if isinstance(risk, MeanCVaR):
        mean, excess, threshold = 1 - risk.weight, risk.weight / risk.share, risk.weight
    elif isinstance(risk, MeanExcess):
        mean, excess, threshold = risk.mean_weight, risk.weight, 0.0
        lower[-1] = upper[-1] = risk.target
    else:
        assert isinstance(risk, MeanSemiDeviation)
        mean, excess, threshold = 1.0, risk.weight, 0.0
        is_mean = sparse.csr_array(np.concatenate([-milp.cost, 0 * chances, [1.0]])[None])
        rows = sparse.vstack([rows, is_mean], format="csr")
        sides = np.append(sides[0], 0.0), np.append(sides[1], 0.0)
    cost = np.concatenate([mean * milp.cost, excess * chances, [threshold]])
    cost[0] += risk.constant if isinstance(risk, MeanExcess) else 0.0
    return milp.extended(cost, Polyhedron(lower, upper, rows, *sides))


def _with_chance(
    milp: Milp,
    costs: sparse.csr_array,
    chances: Floats,
    risk: MeanExcessProbability,
    budget: Budget,
) -> Milp:
    """A binary for each scenario lets its cost rise to the most that an optimum could have."""
    count, neutral = len(chances), milp.solve(budget, lambda value: 0.01 * abs(value))
    most = risk.value(costs @ neutral.x, chances)
    program = linear_program(milp.cost, milp.region)
    program.add_rows(
        milp.cost[None], np.array([-np.inf]), np.array([most + 1e-6 * (1 + abs(most))])
    )
    room = np.empty(count)
    for scenario in range(count):
        budget.check()
        program.set_cost(-costs[[scenario]].toarray()[0])
        if program.solve() != "optimal":
            raise UnsupportedError(
                "ExcessProbability needs a limit on each scenario's cost. Bound the variables."
            )
        room[scenario] = 1.01 * max(-program.certify(needs_solution=False).lower - risk.target, 0.0)
    rows = sparse.hstack([costs, sparse.diags_array(-room)], format="csr")
    limits = np.full(count, -np.inf), np.full(count, risk.target)
    added = Polyhedron(np.zeros(count), np.ones(count), rows, *limits)
    found = milp.extended(np.append(milp.cost, risk.weight * chances), added, np.ones(count, bool))
    return replace(found, needs_fine_tolerances=True)
