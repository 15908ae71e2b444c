"""One replication: a decision, a model of the cost around it, and a figure for the optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import Bracket, SampleSolver
from pyomo_sd.engine.forms.risk_measures import MeanExcess, RiskMeasure
from pyomo_sd.engine.recourse.pool import DualPool
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT, Decomposition
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.strata import WEIGHTLESS

_DEFAULT_SIZE, INTEGER_SIZE = 256, 64
# The share of the gap that an unfinished proof may take up. In the first samples of an integer
# recourse it is more, where that spares an extensive form, and so it is in a large integer search.
_SLACK, _FIRST_SLACK = 0.15, 0.6
# Pairing cancels all but about this share of a sample's error.
_PAIRED_SHARE = 0.1
# With no target, an integer recourse is not worth proving to less than this share of the cost.
_INTEGER_ERROR = 0.01


@storable("Replication")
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
    algorithm: str = ""


@dataclass(frozen=True)
class Replicator:
    """Solves one replication at a time, each paired with the same reference decision."""

    context: Context
    options: ReplicatedOptions
    reference: Floats
    size: int | None  # None lets SD's stopping rules choose it
    risk: RiskMeasure  # that a sample is solved under
    scoring_risk: MeanExcess | None  # that the reference's costs are scored by
    for_regret: bool
    on_start: Callable[[Decomposition | SampleSolver], None]  # is given each solver as it starts

    def by_sample(self, key: tuple[int, ...]) -> Replication:
        """Draw a sample from the stream with this key, and solve it."""
        assert self.size is not None
        return self._certified(self.context.sample(self.size, *key), self.size, self.reference)

    def by_sd(
        self, key: tuple[int, ...], state: dict[str, Any] | None, keeps_state: bool
    ) -> Replication:
        """Run SD on the stream with this key, from `state` if there is one.

        A certified replication of a given size is solved on that many outcomes, wherever its own
        SD run stops. A size that depended on its own outcomes would bias the bound. In Liu's
        procedure that solve only proves the bound, and the decision and the cuts remain SD's.
        """
        options = self.options
        assert options.sd_tolerance is not None
        sd = Decomposition(self.context, self.reference, TOLERANCES[options.sd_tolerance], *key)
        self.on_start(sd)
        if state is not None:
            sd.restore(state)
        most = options.samples or DEFAULT_SAMPLE_LIMIT
        stopped = sd.run(most, least=(self.size or 1) if options.has_target else 1)
        state = sd.state() if keeps_state else None
        if not options.insists_on_sd:
            found = self._certified_from(sd, sd.point)
            return replace(
                found, sd_state=state, algorithm=f"{sd.algorithm}, then {found.algorithm}"
            )
        point, cuts, value = sd.conclusion()
        own = Replication(point, cuts, sd.sample.size, value, sd.weight, algorithm=sd.algorithm)
        if options.is_certified:
            proof = self._certified_from(sd, point)
            algorithm = f"{own.algorithm}, certified by {proof.algorithm}"
            own = replace(proof, point=point, cuts=cuts, weight=own.weight, algorithm=algorithm)
        return replace(own, hit_limit=not stopped, sd_state=state)

    def _certified_from(self, sd: Decomposition, start: Floats) -> Replication:
        size = self.size or self.options.samples or 1 << (sd.sample.size - 1).bit_length()
        return self._certified(sd.weighted_sample(size), size, start, sd.sample.duals)

    def _certified(
        self, sample: tuple[Floats, Floats], size: int, start: Floats, pool: DualPool | None = None
    ) -> Replication:
        """Solve a sample of `size` usual outcomes to a proven bound, and cost the reference."""
        options, reference, worst = self.options, self.reference, self.context.worst_outcomes
        deviations = np.vstack([sample[0], worst]) if len(worst) else sample[0]
        weights = np.append(sample[1], np.full(len(worst), WEIGHTLESS))
        is_first = options.has_target and size <= 2 * INTEGER_SIZE
        problem = sample_solver(
            self.context,
            deviations,
            weights,
            pool,
            risk=self.risk,
            scheme=options.scheme,
            extensive=options.is_extensive,
            tolerated_gaps=_FIRST_SLACK / _SLACK if is_first else 1.0,
        )
        reference_cost = own_cost = problem.evaluate(reference)
        if self.scoring_risk and math.isfinite(own_cost):
            reference_cost = self.scoring_risk.value(problem.costs, weights)
        if not options.insists_on_sd:
            self.on_start(problem)
        if start is not reference:
            problem.evaluate(start)
        problem.solve(start, partial(self._allowed_gap, size))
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
            scoring_risk=self.scoring_risk,
            algorithm=problem.algorithm,
        )

    def _allowed_gap(self, size: int, solving: Bracket) -> float:
        # Even the evenest sample errs by about its spread over its size.
        error = (_PAIRED_SHARE if self.for_regret else 1.0) * solving.spread / size
        is_searched = self.context.is_large and self.context.region.lattice.integer.any()
        if (self.context.form.has_integer_recourse or is_searched) and not self.options.has_target:
            error = max(error, _INTEGER_ERROR * abs(solving.value))
        return (_FIRST_SLACK if is_searched else _SLACK) * max(
            self.options.target(solving.value, self.context.form.units.cost), error
        )


def default_size(context: Context) -> int:
    return INTEGER_SIZE if context.form.has_integer_recourse or context.is_large else _DEFAULT_SIZE
