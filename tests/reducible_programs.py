"""Random programs that give presolve work: fixed variables, named sums, big-Ms and loose bounds."""

from dataclasses import replace

import numpy as np
from random_programs import random_program
from random_trees import random_tree_program

KINDS = ["fixed", "sum", "big_m", "loose"]


def with_column(p, is_early, lower, upper, cost, integer=False):
    """The program with one more variable, and the position of that."""
    j = p.early if is_early else len(p.integer)
    hessian = np.pad(p.hessian, (0, int(is_early)))
    added = {"lower": lower, "upper": upper, "cost": p.sign * cost, "integer": integer, "matrix": 0}
    arrays = {name: np.insert(getattr(p, name), j, one, axis=-1) for name, one in added.items()}
    return replace(p, early=p.early + is_early, hessian=hessian, **arrays), j


def with_row(p, terms, lower, upper):
    row = np.zeros((len(p.matrix), 1, len(p.integer)))
    for j, value in terms.items():
        row[:, 0, j] = value
    lower, upper = (np.broadcast_to(side, len(row)) for side in (lower, upper))
    return replace(
        p,
        matrix=np.concatenate([p.matrix, row], axis=1),
        row_lower=np.column_stack([p.row_lower, lower]),
        row_upper=np.column_stack([p.row_upper, upper]),
    )


def with_fixed(p, rng):
    """By its bounds, by an equation, or by an inequality; and then another by an equation."""
    j, other = rng.integers(len(p.integer), size=2)
    value = np.clip(rng.integers(0, 3), p.lower[:, j].max(), p.upper[:, j].min())
    way = rng.integers(3)
    if way == 0:
        p.lower[:, j] = p.upper[:, j] = value
    elif way == 1:
        p = with_row(p, {j: 3}, 3 * value, 3 * value)
    else:
        p.lower[:, j] = value
        p = with_row(p, {j: 2}, -np.inf, 2 * value + 0.5 * p.integer[j])
    return with_row(p, {j: 1, other: 2}, value + 2, value + 2) if other != j and way else p


def with_sum(p, rng):
    """A row's terms get a name, which may have a cost, and a bound that need not be implied."""
    i = rng.integers(p.matrix.shape[1])
    is_early = not p.matrix[:, i, p.early :].any() and rng.random() < 0.8
    is_early &= not np.ptp(p.matrix[:, i], axis=0).any()
    lower, cost = rng.choice([-np.inf, 0, -50], p=[0.7, 0.15, 0.15]), rng.choice([0, 1])
    p, total = with_column(p, bool(is_early), lower, np.inf, cost)
    terms = dict(enumerate(p.matrix[:, i].T.copy())) | {total: -rng.choice([1, 2])}
    p.matrix[:, i] = 0
    p.matrix[:, i, total] = -terms[total]
    return with_row(p, terms, 0, 0)


def with_big_m(p, rng, big):
    """A whole number frees a variable of a limit, which may be random. Any `big` over 20 does."""
    p, switch = with_column(p, True, 0, rng.choice([1, 1, 3]), rng.integers(-2, 3), integer=True)
    j = rng.choice(np.delete(np.arange(len(p.integer)), switch))
    p = with_row(p, {j: 1}, -4, 7)
    limit = 1 + rng.integers(0, 3, len(p.matrix)) * rng.integers(2) / 2
    sign, worst = rng.choice([-1, 1]), rng.choice([0, p.upper[0, switch]])
    slope = big if worst else -big
    terms, side = {j: sign, switch: slope}, sign * limit + slope * worst
    if rng.integers(2):
        return with_row(p, terms, -np.inf, side)
    return with_row(p, {k: -value for k, value in terms.items()}, -side, np.inf)


def reducible_program(seed, features, kinds, big=30.0):
    p, rng = random_program(seed, features), np.random.default_rng([seed, 1])
    for _ in range(rng.integers(1, 3)):
        p = with_fixed(p, rng) if "fixed" in kinds else p
        p = with_sum(p, rng) if "sum" in kinds else p
    p = with_big_m(p, rng, big) if "big_m" in kinds else p
    if "loose" in kinds:
        j = rng.choice(np.flatnonzero(~p.integer)) if not p.integer.all() else 0
        p = with_row(p, {j: 1}, -9, 9)
        p.upper[:, j] = p.upper[:, j] if p.integer[j] else 1e9
    return p


def reducible_tree(seed, features):
    """Some variables are fixed, at times all of a stage, and some rows' own terms are named."""
    p, rng = random_tree_program(seed, features), np.random.default_rng([seed, 1])
    for variable in list(p.bounds):
        if variable[1] < 2 and rng.random() < 0.35:
            p.bounds[variable] = (float(rng.integers(0, 3)),) * 2
    for index, (stage, row, rhs, is_equal) in enumerate(list(p.rows)):
        if rng.random() < 0.4:
            total = stage, 10 + index
            p.bounds[total], p.costs[total] = (-np.inf, np.inf), (float(rng.integers(2)), 0, None)
            own = {v: number for v, number in row.items() if v[1] < 2}
            rest = {v: number for v, number in row.items() if v not in own}
            p.rows[index] = stage, rest | {total: (1.0, 0, None)}, rhs, is_equal
            p.rows.append((stage, own | {total: (-1.0, 0, None)}, (0.0, 0, None), True))
    return p
