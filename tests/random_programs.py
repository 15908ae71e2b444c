"""Small random programs as plain arrays, their extensive form, and their Pyomo models.

Each array has one layer for each scenario. The first `early` variables are the first stage.
"""

import itertools
from dataclasses import dataclass

import highspy
import numpy as np
import piqp
import pyomo.environ as pyo
from scipy import optimize

import pyomo_sd as sd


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
    hessian: np.ndarray

    @property
    def is_absent(self):
        return np.isinf(self.row_lower) & np.isinf(self.row_upper)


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
    if "absent" in features:
        has_row, has_column = rng.random((count, rows)) < 0.7, rng.random((count, width)) < 0.7
        has_column[:, :early] = True
        below, above = np.where(has_row, below, np.inf), np.where(has_row, above, np.inf)
        cost, matrix = cost * has_column, matrix * has_column[:, None]
        upper[rng.random(upper.shape) < 0.2] = np.inf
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
    if "integer_recourse" in features:
        integer[early:width] = True
        lower[:, :width], upper[:, :width] = (
            np.clip(own[:, :width], -3, 6) for own in (lower, upper)
        )
    if "binary" in features:
        integer[:early], lower[:, :early], upper[:, :early] = True, 0, 1
    root = rng.integers(-2, 3, (rng.integers(1, 4), early)) * ("quadratic" in features)
    if root.any():  # few enough whole numbers to try them all
        lower[:, integer] = np.clip(lower[:, integer], -1, 3)
        upper[:, integer] = np.clip(upper[:, integer], -1, 3)
    sign = -1 if "maximize" in features else 1
    weights = rng.integers(1, 5, count)
    limits = (middle - below, middle + np.abs(above), lower, np.maximum(lower, upper))
    return Program(
        early,
        sign,
        weights / weights.sum(),
        integer,
        sign * cost,
        constant,
        matrix,
        *limits,
        root.T @ root,
    )


def extensive_form(program, decision=None, box=1e-7):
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
        lower[:early] = np.maximum(lower[:early], x - box)
        upper[:early] = np.minimum(upper[:early], x + box)
    integer = np.append(p.integer[:early], np.zeros(len(cost) - early))
    # Without presolve, HiGHS can miss the optimum if a whole number's bound is a fraction.
    lower, upper = np.where(integer, [np.ceil(lower), np.floor(upper)], [lower, upper])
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
    constant = p.probabilities @ p.constant[:, 0]
    if decision is not None:  # an interior-point method fails on so thin a box
        constant += p.sign * x @ p.hessian @ x / 2
    elif p.hessian.any():
        hessian = np.pad(p.hessian, (0, len(cost) - early)).astype(float)
        if _has_flat_descent(hessian, cost, lower, upper, *rows):
            return "unbounded", None
        return "converged", p.sign * _quadratic(
            hessian, cost, integer > 0, lower, upper, rows
        ) + constant
    if solved(cost, 0 * integer).status != 0:
        return "unbounded", None
    return "converged", p.sign * solved(cost, integer).fun + constant


def _has_flat_descent(hessian, cost, lower, upper, matrix, row_lower, row_upper):
    cone = (matrix, *(np.where(np.isfinite(side), 0, side) for side in (row_lower, row_upper)))
    box = (-1.0 * np.isinf(lower), 1.0 * np.isinf(upper))
    return optimize.milp(cost, bounds=box, constraints=[cone, (hessian, 0, 0)]).fun < -1e-9


def _quadratic(hessian, cost, integer, lower, upper, rows):
    """By an interior-point method, for each choice of the whole numbers."""
    best, limited = np.inf, np.isfinite(rows[1]) | np.isfinite(rows[2])
    ends = np.ceil(lower[integer]), np.floor(upper[integer]) + 1
    for whole in itertools.product(*map(np.arange, *ends)):
        low, high = lower.copy(), upper.copy()
        low[integer] = high[integer] = whole
        if optimize.milp(0 * cost, bounds=(low, high), constraints=rows).status == 0:
            limits = (rows[1][limited] - 1e-9, rows[2][limited] + 1e-9, low - 1e-9, high + 1e-9)
            best = min(best, _interior_point(hessian, cost, rows[0][limited], limits))
    return best


def _interior_point(hessian, cost, matrix, limits):
    """PIQP stalls on about one program in 10,000, and then a shorter step gets through."""
    for step in (0.99, 0.9):
        solver = piqp.DenseSolver()
        solver.settings.tau = step
        solver.setup(
            np.asfortranarray(hessian), cost, None, None, np.asfortranarray(matrix), *limits
        )
        if solver.solve() == piqp.PIQP_SOLVED:
            return solver.result.info.primal_obj
    raise AssertionError("The reference has no answer, so this says nothing of the product.")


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
        if number(m, "is_absent", i):
            m.rows.add(m.v[0] <= 1).deactivate()
            continue
        if (program.row_lower[:, i] == program.row_upper[:, i]).all():
            m.rows.add(body == number(m, "row_lower", i))
        else:
            m.rows.add((number(m, "row_lower", i), body, number(m, "row_upper", i)))
    total = sum(number(m, "cost", j) * m.v[j] for j in range(width)) + number(m, "constant", 0)
    for (i, j), value in np.ndenumerate(program.sign * program.hessian / 2):
        total += float(value) * m.v[i] * m.v[j] if value else 0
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


def mps_optimum(path):
    """By HiGHS, with its own reader."""
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.setOptionValue("mip_rel_gap", 0)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()
