"""How far the optimum can lie from that of a partition's tree (Wright, 1994).

Above it: the tree's plan, carried out in every outcome of its boxes, violates some rows, and the
duals' ranges price that. Below it: the tree's duals leave some reduced costs wrong, and the
variables' ranges price that. Both are sums over the nodes and their coordinates.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.solvers.milp import Optimum
from pyomo_sd.methods.bounding.multistage.partition import Partition
from pyomo_sd.methods.bounding.multistage.recursion import Recursion

# Where a range is infinite or a dual is zero, what stands in for it when cells are chosen.
_TYPICAL = 0.1


class Errors(NamedTuple):
    below: float
    above: float
    shares: list[Floats]  # by depth, node and coordinate; finite, and only a guide
    reasons: list[str]  # why the side below is infinite, and why the one above is


class _Use(NamedTuple):
    """One number's dependence on one coordinate, at each node of the number's stage."""

    stage: int
    row: int
    column: int
    coordinate: str
    steepness: float
    excess: Floats
    weights: Floats
    sizes: Floats  # of the variable
    prices: Floats  # the size of the row's dual, weighted

    @property
    def guide(self) -> Floats:
        return np.where(np.isfinite(self.prices), self.prices, 0.0) + _TYPICAL * self.weights


def errors(
    periods: Periods, partition: Partition, problem: TreeProblem, found: Optimum, ranges: Recursion
) -> Errors:
    tree, totals, reasons = partition.tree, [0.0, 0.0], ["", ""]
    shares = [np.zeros_like(spread.excess) for spread in partition.spreads]
    for depth, stage in enumerate(range(tree.first + 1, tree.last + 1), start=1):
        period, lines, weights = (
            periods[stage],
            tree.ancestors(depth),
            tree.levels[depth].probability,
        )
        sizes = np.abs(problem.points(found.x, depth))
        for position, revealed, index, steepness in partition.axes.dependences[stage]:
            own, row, column = revealed - tree.first, period.row[position], period.column[position]
            if (
                own < 1
                or not (excess := partition.spreads[own - 1].excess[lines[own], index]).any()
            ):
                continue
            if found.duals is None or row == len(period.rows):
                prices = weights * np.abs(ranges.duals(stage)[:, row]).max()
            else:
                prices = np.abs(problem.duals(found.duals, depth)[:, row])
            name = partition.axes[revealed].names[index]
            use = _Use(
                stage, row, column, name, steepness, excess, weights, sizes[:, column], prices
            )
            applies = periods.stage_of[column] >= revealed, row < len(period.rows)
            for side in np.flatnonzero(applies):
                error, share, reason = (_below, _above)[side](periods, use, ranges)
                totals[side] += error
                reasons[side] = reason if np.isinf(error) else reasons[side]
                share *= steepness if np.isfinite(steepness) else 1.0
                shares[own - 1][:, index] += np.bincount(lines[own], share, len(shares[own - 1]))
    return Errors(totals[0], totals[1], shares, reasons)


def _below(periods: Periods, use: _Use, ranges: Recursion) -> tuple[float, Floats, str]:
    width, spread = float(np.diff(ranges.levels[:, use.column])[0]), use.excess > 0
    error = _product(float(use.prices[spread] @ use.excess[spread]), width, use.steepness)
    reason = (
        f"No bound on the optimum is finite, since {use.coordinate} meets "
        f"{periods.names[use.column]}. Bound both, or give variable_bounds."
    )
    return error, use.guide * use.excess * (width if width < np.inf else 1 + use.sizes), reason


def _above(periods: Periods, use: _Use, ranges: Recursion) -> tuple[float, Floats, str]:
    width, moved = float(np.diff(ranges.duals(use.stage)[:, use.row])[0]), use.sizes * use.excess
    reason = (
        f"No bound on the decision's objective is finite, since {use.coordinate} meets "
        f"{periods[use.stage].rows[use.row]}, whose dual has no bound. Give that constraint a "
        "penalised slack, or give dual_bounds."
    )
    share = moved * (width * use.weights if width < np.inf else use.guide)
    return _product(float(use.weights @ moved), width, use.steepness), share, reason


def _product(*factors: float) -> float:
    return float(np.prod(factors)) if all(factors) else 0.0
