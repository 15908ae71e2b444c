"""Small random multistage programs, and their optima by an extensive form of their own.

Stage `t` has variables `v[t, j]` and parameters `p[t, k]`. A number is a base, plus a slope times
one parameter of its own stage or an earlier one.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

import pyomo_sd as sd

FEATURES = ["history", "technology", "cost", "recourse", "lags", "maximize", "hard", "integer"]
WIDTH, ROWS = 2, 2


@dataclass
class TreeProgram:
    stages: int
    sign: int
    outcomes: dict  # by parameter: its values and their probabilities
    bounds: dict  # by variable
    costs: dict  # by variable
    rows: list  # the stage, the coefficients by variable, the right-hand side, and if it is equal
    integer: set


def random_tree_program(seed, features, stages=None):
    rng = np.random.default_rng(seed)
    stages = stages or int(rng.integers(3, 5))
    outcomes, bounds, costs, rows = {}, {}, {}, []

    def number(base, stage, is_random):
        choices = [p for p in outcomes if p[0] == stage or "history" in features]
        if not (is_random and choices):
            return float(base), 0.0, None
        return float(base), rng.choice([-1, -0.5, 0.5, 1]), choices[rng.integers(len(choices))]

    def now_and_then(feature):
        return feature in features and rng.random() < 0.4

    for t in range(1, stages + 1):
        for k in range(rng.integers(1, 6 - stages) * (t > 1)):
            weights = rng.integers(1, 5, rng.integers(2, 4 if k else 5))
            outcomes[t, k] = rng.choice(7, len(weights), False) / 2 - 1, weights / weights.sum()
        for j in range(WIDTH):
            bounds[t, j] = 0, float(rng.integers(2, 7))
            costs[t, j] = number(rng.integers(-4, 5), t, now_and_then("cost"))
        for i in range(ROWS * (t > 1)):
            row = {(t, j): number(rng.integers(1, 3), t, now_and_then("recourse")) for j in (i,)}
            row[t, 1 - i] = number(rng.integers(-1, 2), t, False)
            for s, j in itertools.product(
                range(1 if "lags" in features else t - 1, t), range(WIDTH)
            ):
                row[s, j] = number(rng.integers(-2, 3), t, now_and_then("technology"))
            if "hard" not in features or rng.random() < 0.6:
                for j, side in ((WIDTH + 2 * i, 1), (WIDTH + 2 * i + 1, -1)):
                    bounds[t, j], costs[t, j] = (0, None), number(rng.integers(1, 12), t, False)
                    row[t, j] = number(side, t, False)
            rows.append((t, row, number(rng.integers(0, 6), t, True), rng.random() < 0.5))
    integer = {(1, 0)} if "integer" in features else set()
    sign = -1 if "maximize" in features else 1
    return TreeProgram(stages, sign, outcomes, bounds, costs, rows, integer)


def _value(number, parameters):
    base, slope, parameter = number
    return base + slope * parameters[parameter] if parameter else base


def tree_model(program, distributions=None, declares=True):
    """`distributions` stand in for the program's own, by parameter."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(list(program.outcomes), mutable=True, initialize=0.0)
    m.v = pyo.Var(list(program.bounds), bounds=program.bounds)
    m.rows = pyo.ConstraintList()
    for variable in program.integer:
        m.v[variable].domain = pyo.Integers
    for _, row, rhs, is_equal in program.rows:
        body = sum(_value(number, m.p) * m.v[variable] for variable, number in row.items())
        m.rows.add(body == _value(rhs, m.p) if is_equal else body >= _value(rhs, m.p))
    total = sum(_value(number, m.p) * m.v[variable] for variable, number in program.costs.items())
    m.objective = pyo.Objective(expr=program.sign * (total + 3), sense=program.sign)
    sd.stages(m, *(m.v[t, :] for t in range(1, program.stages + 1)))
    given = distributions or {p: sd.Discrete(*own) for p, own in program.outcomes.items()}
    for stage in range(2, program.stages + 1) if declares else ():
        own = [p for p in program.outcomes if p[0] == stage]
        sd.uncertain([m.p[p] for p in own], {p: given[p] for p in own}, stage=stage)
    return m


def tree_optimum(program, decision=None):
    """None if it is infeasible. A variable has a copy for each history up to its stage."""
    columns, costs, rows = {}, {}, {}
    for picks in itertools.product(*(zip(*own, strict=True) for own in program.outcomes.values())):
        values = {p: value for p, (value, _) in zip(program.outcomes, picks, strict=True)}
        chance = np.prod([weight for _, weight in picks])
        seen = {t: tuple(x for p, x in values.items() if p[0] <= t) for t in range(1, 5)}
        own = {v: columns.setdefault((v, seen[v[0]]), len(columns)) for v in program.bounds}
        for variable, number in program.costs.items():
            costs[own[variable]] = costs.get(own[variable], 0) + chance * _value(number, values)
        for index, (stage, row, rhs, is_equal) in enumerate(program.rows):
            body, side = {own[v]: _value(n, values) for v, n in row.items()}, _value(rhs, values)
            rows[index, seen[stage]] = body, side, side if is_equal else np.inf
    matrix = np.zeros((len(rows), len(columns)))
    for line, (body, _, _) in zip(matrix, rows.values(), strict=True):
        line[list(body)] = list(body.values())
    lower, upper = np.array([program.bounds[v] for v, _ in columns], float).T
    upper = np.nan_to_num(upper, nan=np.inf)
    for j in range(WIDTH if decision else 0):
        lower[j], upper[j] = decision[f"v[1,{j}]"] - 1e-7, decision[f"v[1,{j}]"] + 1e-7
    found = optimize.milp(
        [costs[k] for k in range(len(columns))],
        integrality=[v in program.integer for v, _ in columns],
        bounds=(lower, upper),
        constraints=(matrix, *np.array([row[1:] for row in rows.values()]).T),
        options={"mip_rel_gap": 0},
    )
    return program.sign * (found.fun + 3) if found.status == 0 else None
