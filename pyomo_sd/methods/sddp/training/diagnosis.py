"""Why a program is infeasible: the stages, outcomes and rows behind the feasibility cuts."""

from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.diagnosis import conflicting_rows
from pyomo_sd.engine.kernel.stagewise.layout import INTERCEPT, SLOPES
from pyomo_sd.errors import some_of
from pyomo_sd.methods.sddp.graph.stage import StageLp
from pyomo_sd.methods.sddp.policy.approximation import Approximation
from pyomo_sd.methods.sddp.policy.by_highs import stage_problem
from pyomo_sd.uncertainty.process import NODE

_MOST_FOLLOWED, _MOST_SHOWN = 10_000, 6
_VIOLATION = 1e-4


class Witnesses:
    """For each feasibility cut, the outcome of the next stage that it came from."""

    def __init__(self, approximation: Approximation) -> None:
        self._own = approximation
        self._known: dict[tuple[int, int, bytes], int] = {}

    def note(self, stage: int, node: int, outcome: int) -> None:
        """For the node's latest cut."""
        self._known[stage, node, self._own.cuts[stage].of(node)[-1].tobytes()] = outcome

    def state(self) -> list[tuple[int, int, Floats, int]]:
        known = self._known.items()
        return [(stage, node, np.frombuffer(cut), cause) for (stage, node, cut), cause in known]

    def restore(self, state: list[tuple[int, int, Floats, int]]) -> None:
        self._known = {(stage, node, cut.tobytes()): cause for stage, node, cut, cause in state}

    def explanation(self) -> str:
        """For an infeasible first stage. It follows the cuts in each conflict to their causes."""
        waiting, parts = [(0, 0, np.array([1.0, 0.0]))], dict[str, None]()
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
        self, number: int, outcome: int, cut: Floats
    ) -> tuple[str, list[tuple[int, int, Floats]]]:
        """The rows that rule out every state which violates the cut, and the cuts among them."""
        stage, own = self._own.graph.stages[number], self._own.graph.outcomes[number]
        node, cuts, lp = int(own.target[outcome]), self._own.cuts[number], _violating(stage.lp, cut)
        rows = conflicting_rows(stage_problem(lp, cuts, node, np.empty(0), own.values[outcome])[1])
        named = [stage.row_names[row - 1] for row in rows if 0 < row <= len(stage.row_names)]
        binding = [cuts.of(node)[row - lp.rows] for row in rows if row >= lp.rows]
        found = [(self._known.pop((number, node, one.tobytes()), None), one) for one in binding]
        causes = [(number + 1, cause, one) for cause, one in found if cause is not None]
        if not rows and stage.lp.is_integer:
            named = ["all that restricts the integer variables"]
        pairs = zip(stage.numbers.names, own.inputs[outcome].tolist(), strict=True)
        when = some_of((f"{name} = {value:.6g}" for name, value in pairs if name != NODE), 6)
        where = f" in stage {number + 1}" + f", when {when}" * bool(when)
        return (some_of(named, 8) + where) * bool(named), causes


def _violating(lp: StageLp, cut: Floats) -> StageLp:
    """The incoming state becomes free columns, and a new first row makes it violate the cut."""
    size, free = lp.incoming, np.full(lp.incoming, np.inf)
    return replace(
        lp,
        incoming=0,
        row=np.append(lp.row + 1, np.zeros(size, int)),
        column=np.append(lp.column, 1 + np.arange(size)),
        value=np.append(lp.value, cut[SLOPES:]),
        lower=np.append(-free, lp.lower),
        upper=np.append(free, lp.upper),
        row_lower=np.append(_VIOLATION - cut[INTERCEPT], lp.row_lower),
        row_upper=np.append(np.inf, lp.row_upper),
        state=lp.state + size,
    )
