"""One replication: a decision, a model of the cost around it, and a figure for the optimum."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.integer_problem import AnyProblem, problem_on
from pyomo_sd.engine.pool import DualPool
from pyomo_sd.engine.sample_problem import Bracket
from pyomo_sd.methods.options import CompromiseOptions
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT, Decomposition
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.errors import NumericalError

# The share of the gap that an unfinished proof may take up.
_SLACK = 0.15


@dataclass(frozen=True)
class Replication:
    point: Floats
    cuts: Floats
    samples: int
    figure: float  # a proven bound on the sample's optimum if certified, else SD's estimate
    weight: float  # the cost's curvature, as far as this replication can tell
    reference_cost: float = math.inf  # of the reference decision on the same sample
    spread: float = 0.0
    hit_limit: bool = False


class Replicator:
    def __init__(self, context: Context, options: CompromiseOptions) -> None:
        self._context = context
        self._options = options
        self._working: Decomposition | AnyProblem | None = None

    @property
    def unfinished_point(self) -> Floats | None:
        """The best decision of the replication that was under way last."""
        return None if self._working is None else self._working.point

    def replicate(self, reference: Floats, size: int | None, *key: int) -> Replication:
        """Without a `size`, SD's stopping rules choose one.

        A certified replication of a given size is solved on that many outcomes, wherever its own
        SD run stops. A size that depended on its own outcomes would bias the bound.
        """
        options = self._options
        if options.certify and options.has_target:
            assert size is not None
            # At a set size, a run of SD would be only a slower start than the reference.
            return self._certified(self._context.sample(size, *key)[0], reference, reference)
        sd = Decomposition(self._context, reference, TOLERANCES[options.tolerance], *key)
        self._working = sd
        most = options.samples or DEFAULT_SAMPLE_LIMIT
        if not options.certify:
            stopped = sd.run(most, least=size or 1)
            point, cuts, value = sd.conclusion()
            return Replication(point, cuts, sd.sample.size, value, sd.weight, hit_limit=not stopped)
        sd.run(most)
        size = size or options.samples or 1 << (sd.sample.size - 1).bit_length()
        return self._certified(sd.sample.first(size), reference, sd.point, sd.sample.pool)

    def _certified(
        self, deviations: Floats, reference: Floats, start: Floats, pool: DualPool | None = None
    ) -> Replication:
        size, unit = len(deviations), self._context.form.units.cost
        problem = problem_on(self._context, deviations, np.full(size, 1 / size), pool)
        reference_cost = problem.evaluate(reference)
        self._working = problem
        if start is not reference:
            problem.evaluate(start)

        def allowed_gap(solving: Bracket) -> float:
            # Even the evenest sample errs by about its spread over its size.
            return _SLACK * max(self._options.target(solving.value, unit), solving.spread / size)

        problem.solve(start, allowed_gap)
        if problem.point is None:
            raise NumericalError("No decision with a feasible recourse was found. Add slack.")
        distance = float(((problem.point - reference) ** 2).sum())
        return Replication(
            point=problem.point,
            cuts=problem.planes.cuts,
            samples=size,
            figure=problem.lower,
            weight=2 * (reference_cost - problem.lower) / distance if distance else math.inf,
            reference_cost=reference_cost,
            spread=problem.spread,
        )
