"""EVPI importance sampling (Dempster and Thompson, 1998; Gose, 2013, algorithm 6).

A node gets more branches where knowing the future would be worth most, and a single scenario where
it would be worth nothing. Its subtree is drawn afresh, so that its points stay evenly spread.
"""

import contextlib

import numpy as np

from pyomo_sd.arrays import Flags, Floats, Ints
from pyomo_sd.engine.exact.tree_problem import TreeProblem
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.methods.multistage.context import LookAhead, TreeContext
from pyomo_sd.uncertainty.tree import Brancher, Tree

MOST_ADDED = 3
# The root's own branches stay, and those at this many depths below it are revised.
_REVISIONS = 2
REVISED_DEPTHS = 1 + _REVISIONS
_NEGLIGIBLE = 1e-3  # as a share of the root's EVPI
_RESAMPLINGS = 2
_FEW = 2


def importance_sampled(
    context: TreeContext, look_ahead: LookAhead, brancher: Brancher, branching: list[int]
) -> Tree:
    process = context.periods.process
    tree = look_ahead.root.grown(process, brancher, branching)
    collapsed = np.zeros(1, bool)

    def regrown(depth: int, counts: Ints, single: Flags) -> Tree:
        found = tree.down_to(depth).branched(process, brancher, np.where(single, 1, counts))
        for most in branching[depth + 1 :]:
            single = single[found.leaves.parent]
            found = found.branched(process, brancher, np.where(single, 1, most))
        return found

    # A tree with no optimum has no EVPI. Whoever solves it gives the verdict.
    with contextlib.suppress(Infeasible, Unbounded):
        for depth in range(1, min(REVISED_DEPTHS, len(branching))):
            collapsed, counts = collapsed[tree.levels[depth].parent], np.full(1, branching[depth])
            at_root, values = _local_evpi(context, look_ahead, tree, (0, depth))
            least = max(_NEGLIGIBLE * at_root[0], 1e-9)
            for _ in range(_RESAMPLINGS * (branching[depth] <= _FEW)):
                if ((values <= least) & ~collapsed).any():
                    again = regrown(depth, np.maximum(counts, _FEW), collapsed)
                    values = np.maximum(
                        values, _local_evpi(context, look_ahead, again, (depth,))[0]
                    )
            collapsed = collapsed | (values <= least)
            tree = regrown(depth, counts + _thirds(values, collapsed), collapsed)
    return tree


def _local_evpi(
    context: TreeContext, look_ahead: LookAhead, tree: Tree, depths: tuple[int, ...]
) -> list[Floats]:
    """For the nodes at each depth: what foresight would save from there on, given their past."""
    budget, problem = context.run.budget, context.problem(look_ahead, tree)
    x, lines, found = problem.milp.relaxed().solve(budget).x, tree.ancestors(), []
    for depth in depths:
        past = problem.points(x, depth - 1) if depth else look_ahead.past[None]
        fan = TreeProblem(context.periods, tree.fan(depth), past[lines[max(depth - 1, 0)]])
        foreseen = fan.scenario_costs() @ fan.milp.relaxed().solve(budget).x
        saved = tree.leaves.probability * (problem.scenario_costs(depth) @ x - foreseen)
        found.append(np.bincount(lines[depth], saved) / tree.levels[depth].probability)
    return found


def _thirds(values: Floats, collapsed: Flags) -> Ints:
    """1, 2 or 3, from the lowest third of the other nodes to the highest."""
    ranks = np.argsort(np.argsort(np.where(collapsed, np.inf, values), kind="stable"))
    return np.asarray(np.ceil(MOST_ADDED * (ranks + 1) / max((~collapsed).sum(), 1)), int)
