"""Small random programs as plain arrays, their extensive form, and their Pyomo models.

Each array has one layer for each scenario. The first `early` variables are the first stage.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

import pyomo_sd as sd

FIELDS = ("cost", "constant", "matrix", "row_lower", "row_upper", "lower", "upper")


@dataclass
class Program:
    early: int
    sign: int
    probabilities: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    constant: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def random_program(seed, features):
    rng = np.random.default_rng(seed)
    early, late, rows, count = rng.integers(1, [4, 5, 5, 6])
    width, first_rows = early + late, rng.integers(0, 2)
    rows += first_rows

    def layers(values, *shape):
        return np.broadcast_to(values, (count, *shape)).astype(float)

    def vary(array, feature):
        if feature in features:
            array += rng.integers(-4, 5, array.shape) / 2 * (rng.random(array.shape[1:]) < 0.5)

    matrix = layers(
        rng.integers(-3, 4, (rows, width)) * (rng.random((rows, width)) < 0.7), rows, width
    )
    matrix[:, :first_rows, early:] = 0
    cost, constant = layers(rng.integers(-4, 6, width), width), layers(rng.integers(-9, 9), 1)
    lower = layers(rng.choice([0, 0, 0, -3, 1, -np.inf], width), width)
    upper = layers(rng.choice([1, 4, 6, 9, np.inf, np.inf], width), width)
    middle = layers(matrix[0] @ rng.integers(1, 3, width), rows)
    below = rng.choice([0, 0, 2, np.inf], rows)
    above = layers(np.where(np.isinf(below), 1, rng.choice([0, 3, np.inf], rows)), rows)
    vary(middle[:, first_rows:], "rhs")
    vary(middle[:, :first_rows], "first_rows")
    vary(above[:, first_rows:], "ranges")
    vary(matrix[:, first_rows:, :early], "technology")
    vary(matrix[:, first_rows:, early:], "recourse")
    vary(cost[:, :early], "first_cost")
    vary(cost[:, early:], "cost")
    vary(constant, "constant")
    vary(lower, "bounds")
    vary(upper, "bounds")
    if "slack" in features:
        slack = np.eye(rows)[:, first_rows:]
        extra = 2 * slack.shape[1]
        matrix = np.concatenate([matrix, layers(np.hstack([slack, -slack]), rows, extra)], axis=2)
        cost, lower, upper = (
            np.hstack([array, layers(fill, extra)])
            for array, fill in ((cost, 12), (lower, 0), (upper, np.inf))
        )
    integer = np.zeros(cost.shape[1], bool)
    integer[:early] = ("integer" in features) & (rng.random(early) < 0.7)
    sign = -1 if "maximize" in features else 1
    weights = rng.integers(1, 5, count)
    limits = (middle - below, middle + np.abs(above), lower, np.maximum(lower, upper))
    return Program(
        early, sign, weights / weights.sum(), integer, sign * cost, constant, matrix, *limits
    )


def extensive_form(program, decision=None):
    """The status and the optimum by HiGHS, with the first stage fixed if a decision is given."""
    p, early = program, program.early
    count, rows, width = p.matrix.shape
    matrix = np.zeros((count, rows, early + count * (width - early)))
    for s in range(count):
        matrix[s, :, :early] = p.matrix[s, :, :early]
        matrix[s, :, early + s * (width - early) :][:, : width - early] = p.matrix[s, :, early:]
    weighted = p.probabilities[:, None] * p.cost
    cost = p.sign * np.append(weighted[:, :early].sum(axis=0), weighted[:, early:])
    lower = np.append(p.lower[:, :early].max(axis=0), p.lower[:, early:])
    upper = np.append(p.upper[:, :early].min(axis=0), p.upper[:, early:])
    if decision is not None:
        x = np.array([decision[f"v[{j}]"] for j in range(early)])
        lower[:early] = np.maximum(lower[:early], x - 1e-7)
        upper[:early] = np.minimum(upper[:early], x + 1e-7)
    integer = np.append(p.integer[:early], np.zeros(len(cost) - early))
    rows = (matrix.reshape(-1, len(cost)), p.row_lower.ravel(), p.row_upper.ravel())

    def solved(objective, integrality):
        options = {"presolve": False, "mip_rel_gap": 0}
        return optimize.milp(
            objective,
            integrality=integrality,
            bounds=(lower, upper),
            constraints=rows,
            options=options,
        )

    if (lower > upper).any() or solved(0 * cost, integer).status != 0:
        return "infeasible", None
    if solved(cost, 0 * integer).status != 0:
        return "unbounded", None
    return "converged", p.sign * solved(cost, integer).fun + p.probabilities @ p.constant[:, 0]


def _model(program, number):
    """`number(field, *index)` gives each number of the model."""
    _, rows, width = program.matrix.shape
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(width))
    m.rows = pyo.ConstraintList()
    for j in range(width):
        m.v[j].domain = pyo.Integers if program.integer[j] else pyo.Reals
        m.v[j].bounds = number(m, "lower", j), number(m, "upper", j)
    for i in range(rows):
        body = sum(number(m, "matrix", i, j) * m.v[j] for j in range(width))
        if (program.row_lower[:, i] == program.row_upper[:, i]).all():
            m.rows.add(body == number(m, "row_lower", i))
        else:
            m.rows.add((number(m, "row_lower", i), body, number(m, "row_upper", i)))
    total = sum(number(m, "cost", j) * m.v[j] for j in range(width)) + number(m, "constant", 0)
    m.objective = pyo.Objective(expr=total, sense=program.sign)
    sd.first_stage(m, [m.v[j] for j in range(program.early)])
    return m


def declared_model(program):
    params, columns = [], []

    def number(m, field, *index):
        values = getattr(program, field)[:, *index]
        if (values == values[0]).all() and (params or field != "constant"):
            return float(values[0])
        params.append(pyo.Param(mutable=True, initialize=1.0))
        m.add_component(f"p{len(params)}", params[-1])
        columns.append(values)
        return params[-1]

    model = _model(program, number)
    sd.uncertain(params, sd.Discrete(np.transpose(columns), program.probabilities))
    return model


def scenarios(program):
    def creator(name):
        model = _model(
            program, lambda m, field, *at: float(getattr(program, field)[int(name), *at])
        )
        model._mpisppy_probability = program.probabilities[int(name)]
        return model

    return sd.Scenarios(creator, map(str, range(len(program.probabilities))))
