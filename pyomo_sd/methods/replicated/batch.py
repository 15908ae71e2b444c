"""A batch of independent replications, shared among the workers and kept in the checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import pilot_costs
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.engine.forms.risk_measures import EXPECTATION, MeanExcess, RiskMeasure
from pyomo_sd.engine.tasks import Tasks, remembered
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.replication import Replication, Replicator
from pyomo_sd.methods.sd.decomposition import Decomposition

_PILOT_RATIO, _LEAST_PILOT = 2, 1024
_FEW_VARIABLES = 16
# Roughly, in outcomes times nonzeros: so many passes, the masters for each variable, a run of SD.
_PASSES, _MASTER_WORK, _SD_WORK = 10, 5e4, 1e6


@dataclass
class Batch:
    """`count` replications on the streams `(*key, 0)`, `(*key, 1)` and so on.

    If `run` is cut short, `finished` and `unfinished_point` hold what there is.
    """

    context: Context
    options: ReplicatedOptions
    reference: Floats
    size: int | None
    count: int
    key: tuple[int, ...]
    finished: Sequence[Replication] = ()
    _solver: Decomposition | SampleSolver | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A solver cannot be sent to a worker, which has no use for it."""
        return vars(self) | {"_solver": None}

    @property
    def unfinished_point(self) -> Floats | None:
        """The best decision of the replication that was under way last."""
        return None if self._solver is None else self._solver.point

    @property
    def unfinished_algorithm(self) -> str | None:
        return None if self._solver is None else self._solver.algorithm

    def run(self, for_regret: bool) -> list[Replication]:
        context, options, journal = self.context, self.options, self.context.journal
        name = f"runs of SD {tuple(map(int, self.key))}"
        keeps_state = journal.is_on and not options.has_target and bool(options.sd_tolerance)
        earlier = dict(enumerate(journal.inherited(name) or ())) if keeps_state else {}
        replicator = Replicator(
            context, options, self.reference, self.size, *self._risks(), for_regret, self._watch
        )

        def task(index: int) -> Replication:
            if self._runs_sd or earlier.get(index):
                return replicator.by_sd((*self.key, index), earlier.get(index), keeps_state)
            return replicator.by_sample((*self.key, index))

        tasks = Tasks(context, self._inputs(), task, self.count)
        try:
            found = tasks.run(self._work(), "replication")
        finally:
            self.finished = tasks.finished
        if keeps_state:
            journal.keep(name, [one.sd_state for one in found])
        return found

    @property
    def _runs_sd(self) -> bool:
        """Once a pilot has set the size, SD only gives a start, which is dear in many variables."""
        options, is_small = self.options, len(self.context.form.first.lower) <= _FEW_VARIABLES
        return bool(options.sd_tolerance) and (options.insists_on_sd or is_small or not self.size)

    def _watch(self, solver: Decomposition | SampleSolver) -> None:
        self._solver = solver

    def _risks(self) -> tuple[RiskMeasure, MeanExcess | None]:
        """The measures to solve and to score under, fitted to outcomes that no replication sees."""
        context, key = self.context, (*self.key, self.count)
        if context.form.risk is EXPECTATION:
            return EXPECTATION, None
        size = max(_PILOT_RATIO * (self.size or 256), _LEAST_PILOT)
        size //= 4 if context.streams.distribution.is_costly else 1
        step = partial(pilot_costs, context, self.reference, size, *key)
        costs = remembered(context, ("calibrate", size, key, self.reference), step)
        solving, scoring = context.form.risk.for_samples(costs)
        return solving, scoring if isinstance(scoring, MeanExcess) else None

    def _inputs(self) -> tuple[Any, ...]:
        """All that settles the results. A checkpoint keeps them under its digest."""
        options = self.options
        settings = options.sd_tolerance, options.samples, options.is_extensive, options.scheme
        goal = (options.gap, options.abs_gap, options.regret)
        return "replicate", self.key, self.size, self.reference, settings, goal

    def _work(self) -> float:
        options, context = self.options, self.context
        is_long = self._runs_sd or options.is_extensive or context.region.lattice.integer.any()
        fixed = _MASTER_WORK * len(self.reference) + _SD_WORK * bool(is_long)
        return self.count * (_PASSES * (self.size or 256) * context.oracle.weight + fixed)
