"""The primal-dual method, for a first stage of so many variables that one cut says little.

PDHG estimates the optimal decision, and the slopes of each outcome's cost there. The simplex method
turns both into proofs. The decision is evaluated exactly, and the duals give a cut once they are
feasible. Where no simple repair makes them so, each outcome buys its own copy of the first stage at
its slopes, and the duals of that program give a cut with just those slopes.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.check.duality import dual_bound
from pyomo_sd.engine.exact.extensive_form import ExtensiveForm
from pyomo_sd.engine.exact.first_stage_copies import FirstStageCopies
from pyomo_sd.engine.exact.pdhg import Block, Pdhg
from pyomo_sd.engine.exact.sample_solver import AllowedGap
from pyomo_sd.engine.forms.standard_form import DENSE_FIRST_STAGE
from pyomo_sd.engine.kernel.state import AT_LOWER, AT_UPPER, BASIC
from pyomo_sd.engine.recourse.dual_repair import DualRepair
from pyomo_sd.engine.solvers.polyhedron import Polyhedron

_FIRST_STEPS, _MOST_STEPS = 100, 30_000
# It gives up once so many proofs in a row have not narrowed the gap by this share.
_IDLE_PROOFS, _PROGRESS = 3, 0.8
# A copy stays within so many times the decision's size of it. Any box gives a valid cut.
_BOX = 10.0
_REPAIRS = 3
_ON_BOUND = 1e-9


class PrimalDual(ExtensiveForm):
    """For a linear objective under the expectation. What it cannot close, `ExtensiveForm` gets."""

    def solve(self, start: Floats, allowed_gap: AllowedGap) -> bool:
        context = self._context
        self.algorithm = "primal-dual method"
        if self.point is None and (len(self.cuts) or context.warm_start):  # a known decision
            self.evaluate(context.region.nearest(start))
        pdhg = Pdhg(context, self.deviations, self.weights, start)
        steps, residual, idle = _FIRST_STEPS, 0.0, 0
        while idle < _IDLE_PROOFS and pdhg.steps < _MOST_STEPS:
            pdhg.advance(context.run.budget)
            while pdhg.steps < steps and pdhg.residual > residual:
                pdhg.advance(context.run.budget)
            before = self.value - self.lower
            self._prove(pdhg, by_simplex=idle > 0)
            if self.is_closed(allowed_gap):
                return True
            gap = self.value - self.lower
            idle = 0 if gap < _PROGRESS * before else idle + 1
            # The gap falls about as the residual does.
            share = allowed_gap(self.bracket) / gap if math.isfinite(gap) else 0.1
            steps, residual = 3 * pdhg.steps, 0.7 * share * pdhg.residual
        return super().solve(start if self.point is None else self.point, allowed_gap)

    def polish(self) -> None:
        """The cuts' minimiser is far from the optimum when they are so few."""

    def _prove(self, pdhg: Pdhg, by_simplex: bool) -> None:
        context, point = self._context, pdhg.point
        if not np.isfinite(pdhg.residual):
            return
        if context.oracle.is_sparse:
            self._starts.suggest(self._bases(pdhg, None))
        for _ in range(_REPAIRS):
            point = context.region.nearest(point)
            if math.isfinite(self.evaluate(point)):
                break
        self.prove_bound(pdhg, by_simplex)

    def prove_bound(self, pdhg: Pdhg, by_simplex: bool = False) -> Floats | None:
        """Raise `lower` by the outcomes' cuts with PDHG's slopes, and return those if any."""
        cuts = None if by_simplex else self._repaired_cuts(pdhg)
        if (cuts := self._cuts_with_slopes(pdhg) if cuts is None else cuts) is not None:
            self.planes.add(cut := self._context.form.first_cost + self.weights @ cuts)
            self.raise_lower(_least(cut, self._context.region.polyhedron, pdhg.first_duals))
        # HiGHS finds better duals for the first stage, in time that grows with their square.
        is_small = len(pdhg.first_duals) <= DENSE_FIRST_STAGE
        if len(self.planes.cuts) and (is_small or math.isinf(self.lower)):
            self.raise_lower(self.planes.minimum()[0])
        return cuts

    def _repaired_cuts(self, pdhg: Pdhg) -> Floats | None:
        """From PDHG's own duals, if they can be made feasible and the cuts then have a minimum."""
        oracle, repair = self._context.oracle, DualRepair(self._context.oracle.duality)

        def repaired(block: Block) -> Floats | None:
            cuts = np.empty((len(block.duals), len(pdhg.point)))
            for part in oracle.parts(len(cuts)):
                deviations = block.deviations[part]
                if (duals := repair.repaired(block.duals[part], deviations)) is None:
                    return None
                constants = oracle.duality.constants(duals, deviations)
                cuts[part] = oracle.duality.cuts_of(duals, constants, deviations)
            return cuts

        blocks = pdhg.of_blocks("repair", repaired)
        if len(found := [own for own in blocks if own is not None]) < len(blocks):
            return None
        cuts = np.vstack(found)
        return None if self._endless_descent(pdhg, cuts[:, 1:]).any() else cuts

    def _cuts_with_slopes(self, pdhg: Pdhg) -> Floats | None:
        """None if some outcome has no recourse anywhere near the decision."""
        context = self._context
        duality, box = context.oracle.duality, _box(context.region.polyhedron, pdhg.point)
        slopes = self._balanced_slopes(pdhg)
        copies = FirstStageCopies(context, box, self.weights @ slopes, is_relaxed=True)
        bases, cuts = self._bases(pdhg, box), np.empty((len(self), len(pdhg.point)))
        for part in context.oracle.parts(len(self)):
            deviations = self.deviations[part]
            if (duals := copies.duals(deviations, slopes[part], bases[part])) is None:
                return None
            if np.isinf(constants := duality.constants(duals, deviations)).any():
                return None
            cuts[part] = duality.cuts_of(duals, constants, deviations)
        return cuts

    def _balanced_slopes(self, pdhg: Pdhg) -> Floats:
        """Each outcome's, changed so that their mean leaves no endless descent."""
        cuts_of = self._context.oracle.duality.cuts_of

        def cuts(block: Block) -> Floats:
            return cuts_of(block.duals, np.zeros(len(block.duals)), block.deviations)

        slopes = np.vstack(pdhg.of_blocks("slopes", cuts))[:, 1:]
        shares = np.abs(slopes) + 1e-300  # so that a slope keeps its sign
        return np.asarray(
            slopes - self._endless_descent(pdhg, slopes) * (shares / (self.weights @ shares))
        )

    def _endless_descent(self, pdhg: Pdhg, slopes: Floats) -> Floats:
        """The first stage's reduced costs under these slopes, where no bound is in their way."""
        first = self._context.region.polyhedron
        rows = len(pdhg.first_duals)  # feasibility cuts may have been added since
        reduced = self._context.form.first_cost[1:] + self.weights @ slopes
        reduced -= pdhg.first_duals @ first.matrix[:rows]
        return np.asarray(reduced * np.isinf(np.where(reduced > 0, first.lower, first.upper)))

    def _bases(self, pdhg: Pdhg, box: Polyhedron | None) -> Ints:
        """A guess at each outcome's optimal basis, after its copy of the first stage if any."""
        own = self._context.form.recourse

        def guess(block: Block) -> Ints:
            is_slack = np.abs(block.duals) <= _ON_BOUND
            rows = np.where(is_slack, BASIC, np.where(block.duals > 0, AT_UPPER, AT_LOWER))
            return np.hstack([_statuses(block.levels, own), rows], dtype=np.int8, casting="unsafe")

        parts = [np.vstack(pdhg.of_blocks("bases", guess))]
        if box is not None:
            parts.insert(0, np.tile(_statuses(pdhg.point[1:], box), (len(self), 1)))
        return np.ascontiguousarray(np.hstack(parts))


def _least(cut: Floats, region: Polyhedron, duals: Floats) -> float:
    """A bound on the cut over the region, by weak duality with these duals of its first rows."""
    duals = np.pad(duals, (0, len(region.row_lower) - len(duals)))
    return float(cut[0] + dual_bound(cut[1:], region.for_check(), duals).value)


def _statuses(values: Floats, region: Polyhedron) -> Ints:
    statuses = np.full(values.shape, BASIC, np.int8)
    statuses[values >= region.upper - _ON_BOUND] = AT_UPPER
    statuses[values <= region.lower + _ON_BOUND] = AT_LOWER
    return statuses


def _box(region: Polyhedron, point: Floats) -> Polyhedron:
    """The region's bounds, made finite, without its rows."""
    radius = _BOX * np.abs(point).max()
    return replace(
        region,
        lower=np.maximum(region.lower, point[1:] - radius),
        upper=np.minimum(region.upper, point[1:] + radius),
        matrix=region.matrix[:0],
        row_lower=np.empty(0),
        row_upper=np.empty(0),
    )
