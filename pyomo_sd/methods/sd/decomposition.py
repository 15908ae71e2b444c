"""One run of regularized stochastic decomposition."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.errors import NumericalError
from pyomo_sd.methods.sd.averse_bundle import AverseBundle
from pyomo_sd.methods.sd.bundle import Bundle
from pyomo_sd.methods.sd.choice import SampleKind, sample_kind
from pyomo_sd.methods.sd.master import Step, proximal_step
from pyomo_sd.methods.sd.stopping import RULES, DualStability, Iterate, Tolerance
from pyomo_sd.uncertainty.sampling import Purpose

DEFAULT_SAMPLE_LIMIT = 2**15
# The share of its predicted descent that a candidate must achieve to become the incumbent.
_ACCEPTANCE = 0.2
# The proximal weight rises after a failure. It falls after a success that is this many times as
# long as the one before, and gains this share of the tolerance.
_AFTER_SUCCESS, _AFTER_FAILURE = 0.6, 1.1
_LONGER = 2.0
_NEGLIGIBLE = 0.1
# Relative to the first weight.
_WEIGHT_RANGE = (1e-4, 1e4)
# The sample takes about this many steps for each first-stage variable to grow by a factor of e.
_STEPS_PER_VARIABLE = 8
# Duals found in the last tenth of the sample count as new.
_SETTLED_SHARE = 0.9


class Decomposition:
    """One run of SD. `point` is the incumbent, and `value` its model value: an estimate."""

    algorithm = "stochastic decomposition"  # as the answer names it

    def __init__(self, context: Context, start: Floats, tolerance: Tolerance, *key: int) -> None:
        self.point = self._candidate = start
        self._context, self._key = context, key
        self.begin_with(sample_kind(context.form))
        self.weight = self._first_weight = math.nan
        self._tolerance = tolerance
        self._stability = DualStability(tolerance.window)
        self._rng = context.streams.rng(Purpose.BOOTSTRAP, *key)
        self._pool_sizes: list[int] = []
        self._predicted = self._length = 0.0
        self._next_test = 0
        self._gap_met = math.inf  # the tolerance at which the stopping rules now hold

    @property
    def value(self) -> float:
        return self.bundle.value(self.point)

    def begin_with(self, kind: SampleKind) -> None:
        """Before the first step, choose how the outcomes get their duals."""
        form = self._context.form
        self.sample = kind(self._context, self._context.streams.open(*self._key))
        self.bundle = (Bundle if form.risk is EXPECTATION else AverseBundle)(self.sample, form)

    def state(self) -> dict[str, Any]:
        """The run between two iterations. One that is restored to it goes on exactly alike."""
        return {
            "point": self.point,
            "candidate": None if self._candidate is self.point else self._candidate,
            "sample": self.sample.state(),
            "bundle": self.bundle.state(),
            "weights": (self.weight, self._first_weight),
            "step": (self._predicted, self._length),
            "tests": (self._next_test, self._gap_met, np.array(self._stability.ratios)),
            "bootstrap": self._rng.bit_generator.state,
            "pool_sizes": np.array(self._pool_sizes, np.int64),
            "oracle": self._context.oracle.state(),
            "region": self._context.region.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Resume a state of the same stream. The tolerance may be another (Liu's warm start)."""
        self.point = state["point"]
        self._candidate = self.point if state["candidate"] is None else state["candidate"]
        self.sample.restore(state["sample"])
        self.bundle.restore(state["bundle"])
        self.weight, self._first_weight = state["weights"]
        self._predicted, self._length = state["step"]
        self._next_test, self._gap_met, ratios = state["tests"]
        self._stability.ratios.extend(ratios.tolist())
        self._rng.bit_generator.state = state["bootstrap"]
        self._pool_sizes = state["pool_sizes"].tolist()
        self._context.oracle.restore(state["oracle"])
        self._context.region.restore(state["region"])

    def run(self, most: int, least: int = 1, after_step: Callable[[], None] = lambda: None) -> bool:
        """Iterate until the stopping rules hold, or the sample has `most` outcomes. Did they hold?

        The steps and the equation are those of Liu, 2016, section 3.3.1.
        """
        while self._gap_met > self._tolerance.gap or self.sample.size < least:
            if self.sample.size >= most:
                return False
            self._context.run.progress.activity(f"SD has drawn {self.sample.size:,} outcomes")
            count = min(self._growth(), most - self.sample.size)
            self.sample.grow(count)  # step 1: new outcomes
            self._observe(count)  # step 2: their dual vertices
            self._update_cuts(count)  # steps 3 and 5: two new cuts, and the old ones updated
            self._test_incumbent()
            step = self._solve_master()  # equation 3.4: the next candidate
            is_done = self.sample.size >= least and self._should_stop(step)  # section 3.3.2
            self._gap_met = self._tolerance.gap if is_done else math.inf
            self.bundle.make_room(step.multipliers)  # step 4: drop an idle cut
            self.bundle.choices = self.sample.tidy(self.bundle.choices)
            after_step()
        return True

    def conclusion(self) -> tuple[Floats, Floats, float]:
        """A decision, the model's cuts, and its value there.

        SD relaxes an integer first stage, and cannot weight rare outcomes. With either, an exact
        solver finishes on a sample of the same size, starting from SD's duals.
        """
        context = self._context
        if not (context.region.lattice.integer.any() or context.streams.distribution.strata):
            return self.point, self.bundle.cuts, self.value
        problem = sample_solver(context, *self.weighted_sample(self.sample.size), self.sample.duals)
        problem.solve(self.point, lambda solving: 0.1 * self._tolerance.gap * abs(solving.value))
        self.algorithm = f"{Decomposition.algorithm}, then {problem.algorithm}"
        return problem.incumbent, problem.cuts, problem.value

    def weighted_sample(self, size: int) -> tuple[Floats, Floats]:
        """The stream's first outcomes, or a sample with the rare ones if some are declared."""
        if self._context.streams.distribution.strata:
            return self._context.sample(size, *self._key, 0)
        return self.sample.first(size), np.full(size, 1 / size)

    def _growth(self) -> int:
        return max(self.sample.size // (_STEPS_PER_VARIABLE * len(self.point)), 1)

    def _observe(self, count: int) -> None:
        """Solve the new outcomes at the incumbent and the candidate, and pool their duals."""
        is_challenged = self._candidate is not self.point
        if not self.sample.observe(self.point, count):
            self.restore_feasibility()
        elif is_challenged and not self.sample.observe(self._candidate, count):
            self._candidate = self.point
        self._pool_sizes += [len(self.sample.pool)] * count

    def restore_feasibility(self) -> None:
        self._gap_met = math.inf
        for _ in range(200 + 20 * len(self.point)):
            self.point = self._candidate = self._context.region.nearest(self.point)
            if self.sample.observe(self.point, self.sample.size):
                return
        raise NumericalError("Feasibility cuts make no headway. Add slack to the second stage.")

    def _update_cuts(self, count: int) -> None:
        self.bundle.extend(count)
        choice, gain = self._argmax(self.point)
        self.bundle.renew_incumbent(self.point, choice)
        size = np.abs(self._recourse_values(choice)).mean() if gain else 1.0
        self._stability.record(1 - gain / max(size, gain, 1e-6), count)
        if self._candidate is not self.point:
            self.bundle.add(self._candidate, self._argmax(self._candidate)[0])

    def _argmax(self, point: Floats) -> tuple[Ints, float]:
        settled = self._pool_sizes[int(_SETTLED_SHARE * (self.sample.size - 1))]
        return self.sample.argmax(point, settled)

    def _test_incumbent(self) -> None:
        """Accept the candidate if it descends enough, and adapt the proximal weight."""
        descent = self.bundle.value(self._candidate) - self.value
        wins = self._candidate is not self.point and descent < _ACCEPTANCE * self._predicted
        weight = self.weight * _AFTER_FAILURE
        if wins:
            length = float(np.linalg.norm(self._candidate - self.point))
            matters = -descent > _NEGLIGIBLE * self._tolerance.gap * abs(self.value)
            is_stride = matters and length > _LONGER * self._length
            weight = self.weight * (_AFTER_SUCCESS if is_stride else 1.0)
            self.point, self._length = self._candidate, length
            self.bundle.promote_newest()
        low, high = (self._first_weight * factor for factor in _WEIGHT_RANGE)
        self.weight = min(max(weight, low), high)

    def _solve_master(self) -> Step:
        cuts = self.bundle.cuts
        if math.isnan(self.weight):
            self.weight = self._first_weight = self._initial_weight(cuts[0])
        step = proximal_step(self._context.region, cuts, self.point, self.weight)
        if step is None:
            self.weight *= 2
            step = Step(self.point, np.eye(len(cuts))[0], self.weight)
        self._predicted = self.bundle.value(step.candidate) - self.value
        is_descent = self._predicted < -1e-12 * (1 + abs(self.value))
        self._candidate = step.candidate if is_descent else self.point
        return step

    def _initial_weight(self, cut: Floats) -> float:
        """The proximal weight that makes the first step a fraction of the decision's size."""
        slope = max(np.linalg.norm(cut[1:]), np.linalg.norm(self._context.form.first_cost[1:]))
        return float((slope or 1.0) / max(0.5 * np.linalg.norm(self.point[1:]), 0.5))

    def _should_stop(self, step: Step) -> bool:
        size = self.sample.size
        if size < self._next_test or not self._stability.holds():
            return False
        self._next_test = size + size // 10
        values = self._recourse_values(self.bundle.choices[0])
        allowed = self._tolerance.gap * max(abs(self.value), 0.1 * np.abs(values).mean(), 1e-3)
        iterate = Iterate(self.point, self.bundle, step, self._predicted, allowed, self._rng)
        return all(rule(iterate) for rule in RULES) and self._is_exact_at_incumbent(allowed)

    def _recourse_values(self, choice: Ints) -> Floats:
        return self.sample.pool.values(self.point, choice, self.sample.deviations)

    def _is_exact_at_incumbent(self, allowed: float) -> bool:
        """Whether solving every outcome at the incumbent confirms the model's value there."""
        modelled = self.value
        if not self.sample.observe(self.point, self.sample.size):
            self.restore_feasibility()
            modelled = -math.inf
        self.bundle.renew_incumbent(self.point, self._argmax(self.point)[0])
        return self.value - modelled <= allowed
