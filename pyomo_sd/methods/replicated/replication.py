"""One replication: a decision, a model of the cost around it, and a figure for the optimum."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import pilot_costs
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import Bracket, SampleSolver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, MeanExcess
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.engine.tasks import Tasks, remembered
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT, Decomposition
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.storage.archive import storable

INTEGER_SIZE = 64
# The share of the gap that an unfinished proof may take up. In the first samples of an integer
# recourse it is more, where that spares an extensive form.
_SLACK, _FIRST_SLACK = 0.15, 0.6
# Pairing cancels all but about this share of a sample's error.
_PAIRED_SHARE = 0.1
# With no target, an integer recourse is not worth proving to less than this share of the cost.
_INTEGER_ERROR = 0.01
_PILOT_RATIO, _LEAST_PILOT = 2, 1024
# Roughly, in outcomes times nonzeros: so many passes, the masters for each variable, a run of SD.
_PASSES, _MASTER_WORK, _SD_WORK = 10, 5e4, 1e6


@storable("Replication", lower="figure", scoring_risk="gauge")
@dataclass(frozen=True)
class Replication:
    point: Floats
    cuts: Floats
    samples: int
    lower: float  # a proven bound on the sample's optimum if certified, else SD's estimate
    weight: float  # the cost's curvature, as far as this replication can tell
    reference_cost: float = math.inf  # of the reference decision on the same sample
    spread: float = 0.0
    hit_limit: bool = False
    sd_state: dict[str, Any] | None = None  # for a checkpoint, where a tighter run goes on
    scoring_risk: MeanExcess | None = None  # under risk, what scored the reference's costs


class Replicator:
    def __init__(
        self, context: Context, options: ReplicatedOptions, for_regret: bool = False
    ) -> None:
        self._error_share = _PAIRED_SHARE if for_regret or options.regret else 1.0
        self.finished: list[Replication] = []  # of the latest call, even if it was cut short
        self._context = context
        self._options = options
        self._risk = self._scoring_risk = context.form.risk
        self._working: Decomposition | SampleSolver | None = None

    @property
    def unfinished_point(self) -> Floats | None:
        """The best decision of the replication that was under way last."""
        return None if self._working is None else self._working.point

    def replicate(
        self, reference: Floats, size: int | None, count: int, *key: int
    ) -> list[Replication]:
        """On the streams `(*key, 0)`, `(*key, 1)` and so on."""
        context, options, journal = self._context, self._options, self._context.run.journal
        name = f"runs of SD {tuple(map(int, key))}"
        keeps_state = journal.is_on and not options.has_target and bool(options.sd_tolerance)
        earlier = dict(enumerate(journal.inherited(name) or ())) if keeps_state else {}

        if context.form.risk is not EXPECTATION:
            self._calibrate(reference, max(_PILOT_RATIO * (size or 256), _LEAST_PILOT), *key, count)

        def task(index: int) -> Replication:
            return self._replicate(reference, size, (*key, index), earlier.get(index), keeps_state)

        settings: tuple[Any, ...] = (options.sd_tolerance, options.samples, options.is_extensive)
        settings += (options.scheme,) * (options.scheme != "auto")
        goal = (options.gap, options.abs_gap, options.regret)
        tasks = Tasks(context, ("replicate", key, size, reference, settings, goal), task, count)
        is_long = (
            options.sd_tolerance or options.is_extensive or context.region.lattice.integer.any()
        )
        fixed = _MASTER_WORK * len(reference) + _SD_WORK * bool(is_long)
        work = count * (_PASSES * (size or 256) * context.oracle.weight + fixed)
        try:
            found = tasks.run(work, "replication")
        finally:
            self.finished = tasks.finished
        if keeps_state:
            journal.keep(name, [one.sd_state for one in found])
        return found

    def _calibrate(self, reference: Floats, size: int, *key: int) -> None:
        """On outcomes of its own, so that the replications stay independent of it."""
        context = self._context
        size //= 4 if context.streams.distribution.is_costly else 1
        step = partial(pilot_costs, context, reference, size, *key)
        costs = remembered(context, ("calibrate", size, key, reference), step)
        self._risk, self._scoring_risk = context.form.risk.for_samples(costs)

    def _replicate(
        self,
        reference: Floats,
        size: int | None,
        key: tuple[int, ...],
        state: dict[str, Any] | None,
        keeps_state: bool,
    ) -> Replication:
        """Without a `size`, SD's stopping rules choose one.

        A certified replication of a given size is solved on that many outcomes, wherever its own
        SD run stops. A size that depended on its own outcomes would bias the bound.
        """
        options = self._options
        if options.sd_tolerance is None:
            assert size is not None
            return self._certified(self._context.sample(size, *key)[0], reference, reference)
        sd = Decomposition(self._context, reference, TOLERANCES[options.sd_tolerance], *key)
        self._working = sd
        if state is not None:
            sd.restore(state)
        most = options.samples or DEFAULT_SAMPLE_LIMIT
        stopped = sd.run(most, least=1 if options.is_certified else size or 1)
        state = sd.state() if keeps_state else None
        if not options.is_certified:
            point, cuts, value = sd.conclusion()
            found = Replication(point, cuts, sd.sample.size, value, sd.weight)
            return replace(found, hit_limit=not stopped, sd_state=state)
        size = size or options.samples or 1 << (sd.sample.size - 1).bit_length()
        found = self._certified(sd.sample.first(size), reference, sd.point, sd.sample.pool)
        return replace(found, sd_state=state)

    def _certified(
        self, deviations: Floats, reference: Floats, start: Floats, pool: DualPool | None = None
    ) -> Replication:
        size, unit = len(deviations), self._context.form.units.cost
        options, weights = self._options, np.full(size, 1 / size)
        is_first = options.has_target and size <= 2 * INTEGER_SIZE
        problem = sample_solver(
            self._context,
            deviations,
            weights,
            pool,
            risk=self._risk,
            scheme=options.scheme,
            extensive=options.is_extensive,
            tolerated_gaps=_FIRST_SLACK / _SLACK if is_first else 1.0,
        )
        scoring_risk = self._scoring_risk if isinstance(self._scoring_risk, MeanExcess) else None
        reference_cost = own_cost = problem.evaluate(reference)
        if scoring_risk and math.isfinite(own_cost):
            reference_cost = scoring_risk.value(problem.costs, weights)
        self._working = problem
        if start is not reference:
            problem.evaluate(start)

        def allowed_gap(solving: Bracket) -> float:
            # Even the evenest sample errs by about its spread over its size.
            error = self._error_share * solving.spread / size
            if self._context.form.has_integer_recourse and not self._options.has_target:
                error = max(error, _INTEGER_ERROR * abs(solving.value))
            return _SLACK * max(self._options.target(solving.value, unit), error)

        problem.solve(start, allowed_gap)
        point = problem.incumbent
        distance = float(((point - reference) ** 2).sum())
        return Replication(
            point=point,
            cuts=problem.cuts,
            samples=size,
            lower=problem.lower,
            weight=2 * (own_cost - problem.lower) / distance if distance else math.inf,
            reference_cost=reference_cost,
            spread=problem.spread,
            scoring_risk=scoring_risk,
        )
