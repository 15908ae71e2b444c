"""The `ph` method on two stages, where the engine evaluates its decisions."""

import math
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.methods.abilities import OnTrees
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.result import MethodResult
from pyomo_sd.peers import tree_hedging
from pyomo_sd.peers.hedging import GAPS, Hedging, PhOptions
from pyomo_sd.peers.sample import Sample
from pyomo_sd.problem.risk import CVaR, ExpectedExcess

_REPAIRS = 200
_RHO_SHARE = 0.5


def search(context: Context, options: PhOptions) -> MethodResult:
    sample = Sample(context, options, GAPS, is_weighted=False)
    hedging = _TwoStageHedging(context, sample, options)
    status = hedging.run(sample.names, sample.create, ["ROOT"])
    assert hedging.problem.point is not None
    lower = sample.confirmed(hedging.outer, hedging.problem.point)
    context.history += hedging.history(lower)
    return sample.result(status, hedging.problem.point, lower, hedging.iterations)


class _TwoStageHedging(Hedging):
    def __init__(self, context: Context, sample: Sample, options: PhOptions) -> None:
        super().__init__(context.form, context.run, options, sample.has_all_outcomes)
        self._context, self._sample = context, sample
        self.problem = sample_solver(context, sample.deviations, sample.weights)

    @property
    def inner(self) -> float:
        return self.problem.value

    def explain(self, failure: str) -> None:
        self._sample.explain(failure)

    def try_decisions(self, scenarios: list[Any]) -> None:
        points = np.array(list(map(self._sample.point_in, scenarios)))
        self._try(self._sample.weights @ points)
        if self.iterations and self._context.region.lattice.integer.any():
            self._try(points[self.iterations % len(points)])

    def rhos(self, scenarios: list[Any]) -> Floats:
        """How much the scenarios' marginal costs differ, over how much their decisions do.

        The multipliers must grow to the first, by steps of rho times the second.
        """
        context, weights, point = self._context, self._sample.weights, self.problem.point
        assert point is not None
        points = np.array(list(map(self._sample.point_in, scenarios)))
        slopes = np.vstack(
            [
                context.oracle.duality.cuts(context.oracle.solve(point, own)[1], own)
                for own in map(
                    self._sample.deviations.__getitem__, context.oracle.parts(len(weights))
                )
            ]
        )
        prices, moves = (weights @ np.abs(a - weights @ a)[:, 1:] for a in (slopes, points))
        is_told = (prices > 1e-9) & (moves > 1e-9)
        rhos = np.divide(prices, moves, out=np.ones(len(moves)), where=is_told)
        typical = float(np.median(rhos[is_told])) if is_told.any() else 1.0
        rhos = np.where(is_told, np.clip(rhos, typical / 10, typical * 10), typical)
        units = context.form.units
        return np.asarray(_RHO_SHARE * rhos * abs(units.cost) / units.decision**2)

    def _try(self, point: Floats) -> None:
        """Evaluate the decision nearest to a point, after any feasibility cuts it needs."""
        for _ in range(_REPAIRS):
            point = self._context.region.nearest_decision(point)
            if math.isfinite(self.problem.evaluate(point)):
                return
        if self.problem.point is None:
            self.explain("Progressive hedging found no feasible decision")


METHOD = Method(
    name="ph",
    solver="sd_ph",
    summary="mpi-sppy's progressive hedging, with a feasible decision and an outer bound",
    options=PhOptions,
    search=search,
    on_trees=OnTrees(tree_hedging.search),
    risks=(CVaR, ExpectedExcess),
    reformulates=True,
)
