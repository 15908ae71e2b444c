"""The rolling horizon: plan, carry out one stage, draw its outcome, and move on."""

import itertools
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_sd.analysis.policies import Policy, PolicyOptions, Stuck
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.tasks import share_draws
from pyomo_sd.errors import CreatorError, ModelError
from pyomo_sd.inference.intervals import half_width
from pyomo_sd.inference.significance import paired_t_test
from pyomo_sd.inference.tails import is_too_heavy
from pyomo_sd.methods.multistage.context import LookAhead, TreeContext
from pyomo_sd.methods.option_rules import MAX_SAMPLES, integer, option
from pyomo_sd.methods.options import CommonOptions
from pyomo_sd.results.simulation import PairedTest, Performance, Simulation
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.worker_pool import Job
from pyomo_sd.uncertainty.branchers import monte_carlo
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# From all the parameters and all the variables of one replication.
Tracker = Callable[[Floats, Floats], float]
# Differences this small beside the objective are rounding error.
_RARE_DRAWS = 5  # of each rare outcome, that an interval needs
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SimulationOptions(CommonOptions, PolicyOptions):
    replications: int = option(100, integer(2, MAX_SAMPLES), "the futures to simulate")


def outcome_path(context: TreeContext, rng: np.random.Generator) -> list[Floats]:
    """What is known in each stage of one replication."""
    stages, process = context.periods.count, context.periods.process
    path = context.start.root.grown(process, monte_carlo("iid", rng), [1] * (stages - 1))
    return [level.known[0] for level in path.levels]


@dataclass(frozen=True)
class Simulator:
    """Kouwenberg's rolling horizon, as in Gose, 2013, section 4.5.2."""

    context: TreeContext
    policies: Mapping[str, Policy]
    trackers: Mapping[str, Tracker]
    options: SimulationOptions

    def run(self) -> Simulation:
        run, options = self.context.run, self.options
        status: Status = "converged"
        distribution = self.context.periods.program.distribution
        job = Job("simulate", self._replicate, options.replications, is_watched=True)
        job.on_progress = lambda: run.progress.stage(
            f"replication {len(job.results):,} of {job.count:,}"
        )
        try:
            share_draws(job, run, distribution)
        except Stopped as stop:
            status = stop.status
        # Later ones may have finished by being easy.
        count = min(job.missing, default=job.count)
        return self._summary(status, np.array([job.results[index] for index in range(count)]))

    def _rng(self, *key: int) -> np.random.Generator:
        return Streams(self.context.periods.program.distribution, "iid", self.options.seed).rng(
            *key
        )

    def _replicate(self, replication: int) -> Floats:
        """For each policy: its objective, what is tracked, and its seconds."""
        path, rows = outcome_path(self.context, self._rng(Purpose.SIMULATION, replication)), []
        for name, policy in self.policies.items():
            started = time.perf_counter()
            cost, point = self._carry_out(name, policy, path, replication)
            tracked = [track(path[-1], point) for track in self.trackers.values()]
            rows.append([cost, *tracked, time.perf_counter() - started])
        return np.array(rows)

    def _carry_out(
        self, name: str, policy: Policy, path: list[Floats], replication: int
    ) -> tuple[float, Floats]:
        periods, point, cost = self.context.periods, np.ones(1), 0.0
        for stage, known in enumerate(path, start=1):
            self.context.run.progress.activity(f"{name}, stage {stage} of {periods.count}")
            try:
                decided = policy.decide(LookAhead(stage, periods.count, known, point), replication)
            except (Stuck, CreatorError) as error:
                where = f"stage {stage} of replication {replication + 1}"
                message = f"The policy {name!r} fails in {where}. {error}"
                if isinstance(error, Stuck):
                    raise ModelError(message) from None
                raise CreatorError(message) from error.__cause__
            point, period = np.append(point, decided), periods[stage]
            terms = periods.numbers(stage, known[None])[0] * point[period.column]
            cost += terms[period.row == len(period.rows)].sum()
        return cost * periods.form.units.cost, point

    def _summary(self, status: Status, results: Floats) -> Simulation:
        options, sense = self.options, self.context.periods.form.program.sense
        known = status, sense, options.confidence, options.seed, len(results)
        if len(results) < 2:
            return Simulation(*known)
        rows = []
        for name, own in zip(self.policies, results.transpose(1, 2, 0), strict=True):
            objective, *tracked = (self._mean(values, options.alpha) for values in own[:-1])
            named = dict(zip(self.trackers, tracked, strict=True))
            rows.append(
                Performance(name, objective, named, tuple(own[0].tolist()), float(own[-1].mean()))
            )
        return Simulation(*known, tuple(rows), self._tests(rows, 1 if sense == "minimize" else -1))

    def _tests(self, rows: list[Performance], sign: int) -> tuple[PairedTest, ...]:
        ranked, tests = sorted(rows, key=lambda row: sign * row.objective.value), []
        for better, worse in itertools.combinations(ranked, 2):
            behind = sign * np.subtract(worse.objectives, better.objectives)
            behind = np.where(np.abs(behind) > _ROUNDING * np.abs(better.objectives), behind, 0.0)
            bound = self._mean(behind, self.options.alpha / math.comb(len(rows), 2))
            tests.append(PairedTest(worse.policy, better.policy, bound, paired_t_test(behind)))
        return tuple(tests)

    def _mean(self, values: Floats, alpha: float) -> Bound:
        """The mean with its interval. It is an estimate if all the replications agree, if their
        tail is too heavy, or if so few may lack an outcome that was declared rare.
        """
        law = self.context.periods.program.distribution
        is_heavy = law.has_finite_variance is False and is_too_heavy(values, len(values), False)
        is_doubtful = is_heavy or law.least_rare_chance * len(values) < _RARE_DRAWS
        is_spread = np.ptp(values) > _ROUNDING * np.abs(values).max()
        width = half_width(values, alpha, self._rng(Purpose.BOOTSTRAP)) if is_spread else 0.0
        is_bound = width and not is_doubtful
        return Bound(float(values.mean()), width, "statistical" if is_bound else "estimate")
