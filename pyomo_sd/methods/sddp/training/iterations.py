"""The main loop: passes, an assessment now and then, and the rules for stopping."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_sd.errors import OptionError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.options import risk_label, risk_of
from pyomo_sd.methods.result import certain, user_sides
from pyomo_sd.methods.sddp.bounds.assessment import SMALL_TREE, Assessor, Ledger, worst
from pyomo_sd.methods.sddp.bounds.worst_paths import blocked_vertices, extreme_paths
from pyomo_sd.methods.sddp.graph.building import Graph
from pyomo_sd.methods.sddp.options import SddpOptions
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials, first_cuts
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.policy import parts_of
from pyomo_sd.methods.sddp.policy.stored import Origin, learned
from pyomo_sd.methods.sddp.policy.subproblems import Subproblems
from pyomo_sd.methods.sddp.training.passes import Passes
from pyomo_sd.methods.sddp.training.placement import with_grid
from pyomo_sd.methods.sddp.training.resuming import problem_digest, take_over
from pyomo_sd.problem.risk import CVaR
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.sampling import Purpose, Streams

DEFAULT_GAP, _DEFAULT_GAP_IF_SMALL = 1e-2, 1e-6
# The most forward paths, without a target and with one.
_DEFAULT_PATHS, _MOST_PATHS = 20_000, 1_000_000
# A batch is a share of all paths so far, early and later; and enough for some solves in a stage.
_BATCH_SHARES, _EARLY_PATHS, _SOLVES_IN_A_CALL = (0.08, 0.3), 250, 80
_MOST_IN_A_BATCH, _MOST_SOLVES_IN_A_CALL, _MOST_NUMBERS = 4096, 500_000, 10**7
_LEAST_PLACED, _WORTH_PLACING, _CANDIDATES = 16, 240, 5
_FIRST_ASSESSMENT, _LEAST_WAIT, _MOST_WAIT, _HISTORY_GROWTH = 12, 1.15, 5.0, 1.02
# The share of the gap that backward solves may give away by stopping early.
_SLACK = 0.02
_MOST_INTEGER_PATHS = 8
_SAMPLED_SHARE, _MOST_SAMPLED_PASSES = 0.1, 10
_CUTTING_ROUNDS = 8
_PATIENCE = 200  # in paths
_MOST_REMADE = 1000  # of an earlier training's cuts in one stage


@storable("SddpProgress")
@dataclass
class Progress:
    iterations: int = 0
    paths: int = 0
    lower: float = -math.inf
    next_assessment: float = _FIRST_ASSESSMENT
    last_change: int = 0  # the paths when a cut was last added
    share: float = 1.0  # of the target, that the graph's own gap must meet
    marks: list[tuple[int, float]] = field(default_factory=list)  # paths, and the lower bound then
    history: list[tuple[int, Bound | None, Bound | None]] = field(default_factory=list)


class Trainer:
    """Forward and backward passes, until the bounds meet (M. Pereira and L. Pinto, 1991).

    On a small tree every node is a trial, which is nested Benders decomposition (J. Birge, 1985).
    """

    def __init__(self, context: TreeContext, own: Approximation, options: SddpOptions) -> None:
        self._context, self.own, self._options = context, own, options
        self._streams = Streams(
            context.periods.program.distribution, options.sampling, options.seed
        )
        self._is_small = own.graph.tree_size <= SMALL_TREE
        self.default_gap = _DEFAULT_GAP_IF_SMALL if self._is_small else DEFAULT_GAP
        self.progress, ledger = Progress(), Ledger()
        self._before = (0, 0)  # the iterations and paths of a policy that this run goes on from
        self._inherited_trials: list[Trials] = []
        program = context.run.program or context.periods.form.program
        self._problem = problem_digest(program, own.graph, options)
        if options.policy is not None:
            self._go_on()
        self._passes, self._seconds_per_path = Passes(own), 0.0
        self.assessor = Assessor(own, options, self._streams, self._restored() or ledger)
        self.has_rebuilt_cuts = bool(self._inherited_trials)

    def train(self) -> Status:
        """Until the gap is closed, or cannot be, or the iterations are used up."""
        self._remake_cuts()
        self._warm_start()
        while not self.is_close:
            if self.assessor.ledger.is_at_limit:
                return "sample_limit"
            if self._is_exhausted or self.is_stalled:
                return "iteration_limit"
            self._iterate()
            if self._context.journal.is_due:
                self.keep()
        return "converged"

    @property
    def origin(self) -> Origin:
        own, unit = self.progress, self._context.periods.form.units.cost
        graph, risk = self.own.graph.fingerprint, risk_label(self._options)
        return Origin(graph, self._problem, risk, own.iterations, own.paths, unit)

    @property
    def allowed(self) -> float:
        """The gap that is good enough."""
        best, unit = self.assessor.ledger.best, self._context.periods.form.units.cost
        value = best.upper.value if best and best.upper else self.progress.lower
        return self._options.allowed_gap(value, unit, self.default_gap)

    @property
    def gap(self) -> float:
        best = self.assessor.ledger.best
        return worst(best.upper if best else None) - self.progress.lower

    @property
    def is_close(self) -> bool:
        return self.gap <= self.progress.share * self.allowed

    @property
    def is_stalled(self) -> bool:
        """Whether no more cuts are found, or the bound has stopped where a gap may remain."""
        own, graph = self.progress, self.own.graph
        if self._is_small and own.paths > own.last_change + 1:
            return True
        if own.paths > 2 * own.last_change + 5 * _PATIENCE:
            return True
        is_blind = self.own.risk is not None and math.isinf(self.gap)
        if not (is_blind or (graph.has_later_integers and not graph.is_binary)):
            return False
        patience = _PATIENCE // 20 if self._is_small else _PATIENCE
        earlier = [lower for paths, lower in own.marks if 2 * paths + patience <= own.paths]
        return bool(earlier) and own.lower - earlier[-1] <= self.allowed / 10

    @property
    def _is_exhausted(self) -> bool:
        own, options = self.progress, self._options
        if options.iterations:
            return own.iterations - self._before[0] >= options.iterations
        is_directed = options.has_target or options.time_limit is not None
        return own.paths - self._before[1] >= (_MOST_PATHS if is_directed else _DEFAULT_PATHS)

    def _iterate(self) -> None:
        own, passes = self.progress, self._passes
        rng, changes = self._streams.rng(Purpose.REPLICATION, own.iterations), passes.changes.sum()
        passes.slack = self._slack()
        paths = 1 if self._is_small else self._batch()
        self._sample(paths, rng)
        own.lower = max(own.lower, float(passes.bound(rng).value[0]))
        own.iterations, own.paths = own.iterations + 1, own.paths + paths
        is_due = self._is_small or own.paths >= own.next_assessment
        if is_due:
            self._cut_off_blocked_states(rng)
            wanted = self.assessor.assess(own.paths, own.share * self.allowed)
            own.next_assessment = own.paths * self._wait()
            if not self.is_close:
                passes.backward(sorted(wanted, key=lambda trials: trials.stage), rng)
        own.last_change = own.paths if passes.changes.sum() > changes else own.last_change
        self._record(is_due)

    def _cut_off_blocked_states(self, rng: np.random.Generator) -> None:
        """Complete the feasibility cuts, unless a walk of the whole tree finds all that matter."""
        own, is_walked = self.own, self._is_small or self.assessor.ledger.is_exact
        if not own.has_feasibility_cuts or (is_walked and not own.graph.is_sampled):
            return
        if not extreme_paths(own, own.graph.outcomes, rng).is_limited:
            return
        for stage in reversed(range(1, len(own.graph))):
            for _ in range(_CUTTING_ROUNDS):
                blocked = blocked_vertices(own, stage, own.graph.outcomes[stage])
                if blocked is None or not len(blocked.nodes):
                    break
                self._passes.refine(blocked, rng)

    def _sample(self, paths: int, rng: np.random.Generator) -> None:
        """Forward and backward. A pass that could not end in time is left to the evaluation."""
        budget = self._context.run.budget
        if (before := budget.remaining) < self._seconds_per_path * paths / 2:
            budget.check()
            budget.stop("time_limit")
        for _ in range(self._sampled_passes()):
            self._passes.backward(self._trials(paths, rng), rng)
        if math.isfinite(before) and not self._is_small:
            self._seconds_per_path = min(before - budget.remaining, before) / paths

    def _sampled_passes(self) -> int:
        """Between two walks of a small tree, sampled paths do a little of the work more cheaply."""
        graph = self.own.graph
        if not self._is_small:
            return 1
        cheap = (
            0
            if graph.has_later_integers
            else _SAMPLED_SHARE * graph.tree_size / graph.solves_per_path
        )
        return max(min(int(cheap), _MOST_SAMPLED_PASSES), self.progress.iterations == 0)

    def _wait(self) -> float:
        """By what factor the paths grow until the next assessment: more, the wider the gap."""
        pilot = self.assessor.ledger.pilot
        distance = (pilot.value - self.progress.lower) / self.allowed if pilot else 0.0
        return float(np.clip(distance / 1.5, _LEAST_WAIT, _MOST_WAIT))

    def _batch(self) -> int:
        """The trials of a stage in this iteration.

        A cut is soon outdated as the later stages improve, so the latest batch sets the accuracy.
        """
        graph = self.own.graph
        if graph.has_later_integers:
            return min(1 + self.progress.paths // 20, _MOST_INTEGER_PATHS)
        per_stage = graph.solves_per_path / (len(graph) - 1)
        numbers = _CANDIDATES * sum(1 + own.states for own in self.own.cuts)
        most = min(_MOST_SOLVES_IN_A_CALL / per_stage, _MOST_NUMBERS / numbers, _MOST_IN_A_BATCH)
        share = _BATCH_SHARES[(paths := self.progress.paths) > _EARLY_PATHS]
        wanted = max(min(_SOLVES_IN_A_CALL / per_stage, 7), share * paths)
        return max(int(min(wanted, most)), 1)

    def _trials(self, count: int, rng: np.random.Generator) -> list[Trials]:
        """Those of a large batch are placed well among several times as many sampled states."""
        graph = self.own.graph
        is_large = count >= _LEAST_PLACED and count * graph.solves_per_path >= _WORTH_PLACING * len(
            graph
        )
        paths = _CANDIDATES * count if is_large and not graph.has_later_integers else count
        found = self._passes.forward(paths, count, rng)
        if self.progress.iterations or graph.has_later_integers:
            return found
        return [with_grid(self.own, trials) for trials in found]

    def _slack(self) -> float:
        pilot = self.assessor.ledger.pilot
        if pilot is None or self.assessor.ledger.is_exact or self.own.graph.has_later_integers:
            return 0.0
        return _SLACK * max(pilot.value - self.progress.lower, 0.0) / len(self.own.graph)

    def _record(self, is_assessed: bool) -> None:
        own, ledger, run = self.progress, self.assessor.ledger, self._context.run
        run.progress.activity(f"iteration {own.iterations:,}")
        if (
            own.history
            and not is_assessed
            and own.iterations < _HISTORY_GROWTH * own.history[-1][0]
        ):
            return
        is_bounded = ledger.best and (ledger.pilot is None or ledger.is_exact or self.is_close)
        upper = (
            (ledger.best.upper if ledger.best and is_bounded else ledger.pilot)
            if is_assessed
            else None
        )
        own.marks = [*own.marks, (own.paths, own.lower)]
        own.history = [*own.history, (own.iterations, certain(own.lower), upper)]
        if is_assessed:
            sides = user_sides(certain(own.lower), upper, self._context.periods.form)
            shown = " to ".join(str(side or "none") for side in sides)
            run.progress.milestone(f"iteration {own.iterations:,}: {shown}")

    def _warm_start(self) -> None:
        """The given first-stage values are the first trial, if they are the whole state."""
        given, past = self._options.warmstart or {}, self.own.graph.stages[1].past
        is_usable = given and all(name in given for name in past.names)
        if is_usable and not (self.progress.iterations or self.own.graph.has_later_integers):
            state = past(np.array([[given[name] for name in past.names]], float))
            rng = self._streams.rng(Purpose.PILOT)
            trials = Trials(1, np.zeros(1, np.int64), state)
            self._passes.backward(list(self.own.walk(trials, rng)), rng)

    def _go_on(self) -> None:
        assert self._options.policy is not None
        earlier = learned(*parts_of(self._options.policy))
        if (risk := earlier["origin"]["risk"]) != risk_label(self._options):
            raise OptionError(f"The policy was trained with risk={risk}. Give the same.")
        if not self._take_over(earlier):
            raise OptionError(
                "The policy was trained on another problem, so its cuts do not hold. Give the same "
                "model and data, and where outcomes are sampled the same seed and branching."
            )

    def _take_over(self, earlier: dict[str, Any]) -> bool:
        """Go on from an earlier training, if it was of this problem. The bounds are found anew.

        A policy's cost depends on how its ties are broken, which other units may change.
        """
        graph = self.own.graph
        affordable = _MOST_SOLVES_IN_A_CALL * (len(graph) - 1) / graph.solves_per_path
        most = int(np.clip(affordable, 1, _MOST_REMADE))
        if (trials := take_over(self.own, earlier, self.origin, most)) is None:
            return False
        origin, self._inherited_trials = Origin(**earlier["origin"]), trials
        self._before = origin.iterations, origin.paths
        self.progress = Progress(*self._before, last_change=origin.paths, next_assessment=0)
        return True

    def _remake_cuts(self) -> None:
        if trials := self._inherited_trials:
            self._inherited_trials = []
            self._passes.backward(trials, self._streams.rng(Purpose.PILOT, 1))

    def keep(self) -> None:
        """Put the state between two iterations in the checkpoint."""
        if (journal := self._context.journal).is_on:
            graph, cuts = self.own.graph, self.own.stored()
            journal.hand_on("sddp", learned(graph.stages, cuts, self.origin))
            records = dataclasses.replace(self.progress), dataclasses.replace(self.assessor.ledger)
            witnesses = self._passes.witnesses.state()
            journal.keep("sddp", (graph.fingerprint, cuts, *records, witnesses, self._before))

    def _restored(self) -> Ledger | None:
        journal = self._context.journal
        state: Any = journal.kept("sddp") or journal.inherited("sddp")
        if state is None or state[0] != self.own.graph.fingerprint:
            if earlier := journal.received("sddp"):
                self._take_over(earlier)
            return None
        self.own.cuts[:] = map(Cuts.restored, state[1])
        self.progress, self._inherited_trials = dataclasses.replace(state[2]), []
        ledger: Ledger = dataclasses.replace(state[3])
        self._passes.witnesses.restore(state[4])
        if journal.kept("sddp") is None:  # the limit and the target may be others now
            ledger.is_at_limit, ledger.true, ledger.blocked = False, None, ()
        else:
            self._before = state[5]
        if self._streams.distribution.is_opaque:  # a simulation may have met data that has changed
            ledger.true = None
        return ledger


def trainer_for(context: TreeContext, graph: Graph, options: SddpOptions) -> Trainer:
    risk = risk_of(options)
    assert risk is None or isinstance(risk, CVaR)
    own = Approximation(graph, first_cuts(graph), risk, Subproblems(context.run))
    return Trainer(context, own, options)
