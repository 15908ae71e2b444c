"""One step of reflected Halpern PDHG on the second stage's columns, and one on a stage's rows.

Every table has the outcomes as its last index, so that the loops over them vectorise.
"""

from typing import NamedTuple

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import compiled, inlined


class Lines(NamedTuple):
    """The rows or the columns of the mean matrix, and the random entries that each one has."""

    start: Ints
    indices: Ints
    value: Floats
    random_start: Ints
    random_index: Ints  # of the other side, or of the first stage's point plus that side's length
    random_entry: Ints


class Side(NamedTuple):
    """The variables of one stage, or the duals of its rows."""

    lines: Lines
    lower: Floats  # on the variables, or on the rows' activities
    upper: Floats
    step: Floats
    value: Floats
    anchor: Floats  # where Halpern's iteration was restarted


class Outcomes(NamedTuple):
    deviations: Floats
    weights: Floats
    spare: Floats


class Blend(NamedTuple):
    """The next value, as multiples of a plain step's result, the last value and the anchor."""

    stepped: float
    last: float
    anchor: float


@inlined
def _multiply(
    lines: Lines, line: int, table: Floats, point: Floats, first: float, outcomes: Outcomes
) -> None:
    """Leave in `spare`, for each outcome, `first` plus the line times the table and the point."""
    total, deviations = outcomes.spare, outcomes.deviations
    for s in range(len(total)):
        total[s] = first
    for k in range(lines.start[line], lines.start[line + 1]):
        index, value = lines.indices[k], lines.value[k]
        for s in range(len(total)):
            total[s] += value * table[index, s]
    for k in range(lines.random_start[line], lines.random_start[line + 1]):
        index, entry = lines.random_index[k], lines.random_entry[k]
        if index < len(table):
            for s in range(len(total)):
                total[s] += deviations[entry, s] * table[index, s]
        else:
            value = point[index - len(table)]
            for s in range(len(total)):
                total[s] -= deviations[entry, s] * value


@compiled
def primal_step(
    side: Side,
    cost: Floats,
    duals: Floats,
    one: Floats,
    reflected: Floats,
    outcomes: Outcomes,
    length: float,
    blend: Blend,
) -> float:
    """`one` is the point that a random cost multiplies. Returns the step's squared length."""
    moved = 0.0
    for j in range(len(cost)):
        _multiply(side.lines, j, duals, one, -cost[j], outcomes)
        step, lower, upper, own = length * side.step[j], side.lower[j], side.upper[j], 0.0
        for s in range(len(outcomes.weights)):
            last = side.value[j, s]
            new = last + step * outcomes.spare[s]
            new = lower if new < lower else upper if new > upper else new
            own += outcomes.weights[s] * (new - last) ** 2
            reflected[j, s] = 2.0 * new - last
            side.value[j, s] = (
                blend.stepped * new + blend.last * last + blend.anchor * side.anchor[j, s]
            )
        moved += own / step
    return moved


@compiled
def dual_step(
    side: Side,
    rhs: Floats,
    reflected: Floats,
    point: Floats,
    means: Floats,
    slopes: Floats,
    outcomes: Outcomes,
    length: float,
    blend: Blend,
) -> float:
    """Also gives the new duals' `means`, and adds the random entries' part of the mean `slopes`."""
    lines, moved = side.lines, 0.0
    for i in range(len(rhs)):
        _multiply(lines, i, reflected, point, -rhs[i], outcomes)
        step, lower, upper = length * side.step[i], side.lower[i], side.upper[i]
        own, mean, inverse = 0.0, 0.0, 1.0 / step
        for s in range(len(outcomes.weights)):
            last = side.value[i, s]
            reach = outcomes.spare[s] - last * inverse
            new = step * ((lower if reach < lower else upper if reach > upper else reach) - reach)
            own += outcomes.weights[s] * (new - last) ** 2
            new = blend.stepped * new + blend.last * last + blend.anchor * side.anchor[i, s]
            side.value[i, s] = new
            mean += outcomes.weights[s] * new
        moved, means[i] = moved + own * inverse, mean
        for k in range(lines.random_start[i], lines.random_start[i + 1]):
            if lines.random_index[k] > len(reflected):
                entry, mean = lines.random_entry[k], 0.0
                for s in range(len(outcomes.weights)):
                    mean += outcomes.weights[s] * outcomes.deviations[entry, s] * side.value[i, s]
                slopes[lines.random_index[k] - len(reflected)] += mean
    return moved
