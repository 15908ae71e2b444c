"""Why a program is infeasible: the stages, outcomes and rows behind the feasibility cuts."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.diagnosis import conflicting_rows
from pyomo_sd.engine.kernel.stagewise.layout import WEIGHT
from pyomo_sd.errors import some_of
from pyomo_sd.methods.sddp.policy.approximation import Approximation
from pyomo_sd.methods.sddp.policy.by_highs import stage_problem
from pyomo_sd.uncertainty.process import NODE

_MOST_FOLLOWED, _MOST_SHOWN = 10_000, 6


class Witnesses:
    """For each feasibility cut, the outcome of the next stage that failed, and at which state."""

    def __init__(self, approximation: Approximation) -> None:
        self._own = approximation
        self._known: dict[tuple[int, int, bytes], tuple[int, Floats]] = {}

    def note(self, stage: int, node: int, outcome: int, state: Floats) -> None:
        """For the node's latest cut."""
        self._known[stage, node, self._own.cuts[stage].of(node)[-1].tobytes()] = outcome, state

    def explanation(self) -> str:
        """For an infeasible first stage. It follows the cuts in each conflict to their causes."""
        waiting, parts = [(0, 0, np.empty(0))], dict[str, None]()
        with self._own.subproblems.run.budget.suspended():
            for _ in range(_MOST_FOLLOWED):
                if waiting:
                    part, causes = self._conflict(*waiting.pop())
                    parts[part], waiting = None, waiting + causes
        shown = list(filter(None, parts))
        if len(shown) > _MOST_SHOWN:
            shown[2:-3] = [f"those of {len(shown) - 5:,} more stages and outcomes"]
        return f"These constraints conflict, given the variables' bounds: {'; '.join(shown)}."

    def _conflict(
        self, number: int, outcome: int, state: Floats
    ) -> tuple[str, list[tuple[int, int, Floats]]]:
        stage, own = self._own.graph.stages[number], self._own.graph.outcomes[number]
        node, cuts = int(own.target[outcome]), self._own.cuts[number]
        rows = conflicting_rows(stage_problem(stage.lp, cuts, node, state, own.values[outcome])[1])
        named = [stage.row_names[row] for row in rows if row < len(stage.row_names)]
        binding = [cuts.of(node)[row - stage.lp.rows] for row in rows if row >= stage.lp.rows]
        keys = [(number, node, cut.tobytes()) for cut in binding if not cut[WEIGHT]]
        causes = [(number + 1, *self._known.pop(key)) for key in keys if key in self._known]
        if not rows and stage.lp.is_integer:
            named = ["all that restricts the integer variables"]
        pairs = zip(stage.numbers.names, own.inputs[outcome].tolist(), strict=True)
        when = some_of((f"{name} = {value:.6g}" for name, value in pairs if name != NODE), 6)
        where = f" in stage {number + 1}" + f", when {when}" * bool(when)
        return (some_of(named, 8) + where) * bool(named), causes
