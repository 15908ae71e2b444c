"""The peer of `sddp.py`: SDDP as textbooks give it, on one warm HiGHS model for each stage.

An iteration is one forward path, all outcomes backward, and one averaged cut for each stage. It
takes stagewise independent right-hand sides, costs that are not negative, and complete recourse.
"""

import time
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.options import BranchingOptions
from pyomo_sd.methods.sddp.graph.building import build_graph
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.budget import Budget


class Stage:
    """It gets the same scaled arrays as ours, so that only the algorithms differ."""

    def __init__(self, lp: Any, outcomes: Any) -> None:
        first, shape = 1 + lp.incoming, (lp.rows + 1, 1 + lp.incoming + len(lp.lower))
        wholes = [
            sparse.csr_array((lp.values_in(row), (lp.row, lp.column)), shape)
            for row in outcomes.values
        ]
        self.lp, self.chances = lp, outcomes.arcs.probability
        self.constants = np.array([whole[:, [0]].toarray()[:, 0] for whole in wholes])
        self.link, own = wholes[0][:, 1:first].toarray(), wholes[0][:-1, first:]
        self.rows = np.arange(lp.rows, dtype=np.int32)
        self.cut_columns = np.append(lp.state, len(lp.lower)).astype(np.int32)
        self.highs = highs = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
            highs.setOptionValue(name, value)
        cost = np.append(wholes[0][[-1], first:].toarray(), 1.0)
        highs.addVars(len(cost), np.append(lp.lower, 0.0), np.append(lp.upper, np.inf))
        highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        highs.addRows(
            lp.rows, lp.row_lower, lp.row_upper, own.nnz, own.indptr[:-1], own.indices, own.data
        )

    def solve(self, state: np.ndarray, outcome: int) -> float:
        shift = self.constants[outcome] + self.link @ state
        lower, upper = self.lp.row_lower - shift[:-1], self.lp.row_upper - shift[:-1]
        self.highs.changeRowsBounds(len(self.rows), self.rows, lower, upper)
        self.highs.run()
        # Among thousands of cuts a solve can fail, and is then tried again in other ways.
        for name, value in (("solver", "simplex"), ("simplex_strategy", 4), ("solver", "ipm")):
            if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                usual = self.highs.getOptionValue(name)[1]
                self.highs.clearSolver()
                self.highs.setOptionValue(name, value)
                self.highs.run()
                self.highs.setOptionValue(name, usual)
        assert self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getObjectiveValue() + shift[-1]

    def next_state(self, state: np.ndarray, outcome: int) -> np.ndarray:
        self.solve(state, outcome)
        return np.array(self.highs.getSolution().col_value)[self.lp.state]

    def mean_cut(self, state: np.ndarray) -> tuple[float, np.ndarray]:
        value, duals = 0.0, np.zeros(len(self.rows))
        for outcome, chance in enumerate(self.chances):
            value += chance * self.solve(state, outcome)
            duals += chance * np.array(self.highs.getSolution().row_dual[: len(self.rows)])
        slopes = self.link[-1] - duals @ self.link[:-1]
        return value - slopes @ state, slopes

    def add_cut(self, intercept: float, slopes: np.ndarray) -> None:
        columns = self.cut_columns
        self.highs.addRow(intercept, np.inf, len(columns), columns, np.append(-slopes, 1.0))


def lower_bounds(model: Any, seed: int = 0) -> Iterator[tuple[float, float]]:
    """After each iteration: the CPU seconds since the first began, and the bound."""
    periods = Periods(compile_declared(model))
    graph, rng = build_graph(periods, BranchingOptions(), Budget()), np.random.default_rng(seed)
    stages = [Stage(one.lp, own) for one, own in zip(graph.stages, graph.outcomes, strict=True)]
    started = time.process_time()
    while True:
        states = [np.empty(0)]
        for stage in stages[:-1]:
            outcome = rng.choice(len(stage.chances), p=stage.chances)
            states.append(stage.next_state(states[-1], outcome))
        for t in range(len(stages) - 1, 0, -1):
            stages[t - 1].add_cut(*stages[t].mean_cut(states[t]))
        bound = stages[0].solve(states[0], 0) * periods.form.units.cost
        yield time.process_time() - started, bound
