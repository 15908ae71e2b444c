"""Small linear and integer programs, solved exactly in rational arithmetic."""

import math
from fractions import Fraction

import numpy as np

# Stands in for a missing bound. No optimum comes near it, and exact arithmetic does not mind it.
FAR = 10**60


def minimum(cost, lower, upper, rows, integer):
    """The least cost, or None if nothing is feasible. A row is its coefficients and two limits.

    The integer columns' values are enumerated, but for those that the relaxation rules out.
    """
    best, waiting = None, [(lower, upper)]
    while waiting:
        lower, upper = waiting.pop()
        found = _relaxed(cost, lower, upper, rows)
        if found is None or (best is not None and found[0] >= best):
            continue
        value, x = found
        j = next((j for j in integer if x[j] != math.floor(x[j])), None)
        if j is None:
            best = value
        else:
            waiting.append((lower, [*upper[:j], math.floor(x[j]), *upper[j + 1 :]]))
            waiting.append(([*lower[:j], math.ceil(x[j]), *lower[j + 1 :]], upper))
    return best


def _relaxed(cost, lower, upper, rows):
    """By the dual simplex method with Bland's rule, on a tableau of whole numbers (Edmonds)."""
    size, unit = len(cost), math.lcm(*(Fraction(one).denominator for one in cost))
    table = np.zeros((len(rows) + 1, size), object)
    table[-1] = [int(one * unit) for one in cost]
    for line, (coefficients, _, _) in zip(table, rows, strict=False):
        assert all(one == int(one) for one in coefficients.values()), "coefficients must be whole"
        line[list(coefficients)] = list(map(int, coefficients.values()))
    limits = [*zip(lower, upper, strict=True), *(row[1:] for row in rows)]
    grid = math.lcm(*(Fraction(end).denominator for ends in limits for end in ends))
    low, high = ([int(ends[k] * grid) for ends in limits] for k in (0, 1))
    if any(a > b for a, b in zip(low, high, strict=True)):
        return None
    outside, basic, divisor = list(range(size)), list(range(size, len(limits))), 1
    resting = np.array([low[j] if cost[j] >= 0 else high[j] for j in outside], object)
    while True:
        values = table @ resting
        faults = [
            (j, i)
            for i, j in enumerate(basic)
            if not low[j] * divisor <= values[i] <= high[j] * divisor
        ]
        if not faults:
            x = dict(zip(outside, resting * divisor, strict=True))
            x |= dict(zip(basic, values, strict=False))
            scale = divisor * grid
            return Fraction(values[-1], scale * unit), [Fraction(x[j], scale) for j in range(size)]
        leaving, i = min(faults)
        rises = values[i] < low[leaving] * divisor
        able = [
            (Fraction(abs(table[-1, k]), abs(table[i, k])), j, k)
            for k, j in enumerate(outside)
            if table[i, k] and resting[k] != (high if (table[i, k] > 0) == rises else low)[j]
        ]
        if not able:
            return None
        _, basic[i], k = min(able)
        outside[k], resting[k] = leaving, (low if rises else high)[leaving]
        pivot, row, column = table[i, k], table[i].copy(), table[:, k].copy()
        table = (table * pivot - np.outer(column, row)) // divisor
        table[i], table[:, k] = -row, column
        table[i, k] = divisor
        table, divisor = (table, pivot) if pivot > 0 else (-table, -pivot)
