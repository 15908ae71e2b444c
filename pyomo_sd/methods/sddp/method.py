"""The `sddp` method: training, a last assessment, and an answer that says what it is for."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_sd.engine.check.crossing import uncrossed
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.errors import UnsupportedError, some_of
from pyomo_sd.inference.intervals import share_limit
from pyomo_sd.methods.abilities import OnTrees
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.notes import without_limit
from pyomo_sd.methods.options import risk_of
from pyomo_sd.methods.result import MethodResult, as_estimate, certain, in_user_units
from pyomo_sd.methods.sddp import notes
from pyomo_sd.methods.sddp.bounds.assessment import SMALL_TREE, Assessed, Assessor, worst
from pyomo_sd.methods.sddp.bounds.feasibility import is_always_feasible
from pyomo_sd.methods.sddp.bounds.simulation import failure_share
from pyomo_sd.methods.sddp.fans import fans
from pyomo_sd.methods.sddp.graph.building import Graph, Sampling, build_graph
from pyomo_sd.methods.sddp.options import SddpOptions
from pyomo_sd.methods.sddp.policy.approximation import Approximation
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.policy import Policy
from pyomo_sd.methods.sddp.resampling import contradicts, larger
from pyomo_sd.methods.sddp.training.iterations import DEFAULT_GAP, trainer_for
from pyomo_sd.methods.sddp.training.passes import Inseparable
from pyomo_sd.methods.sddp.training.rays import require_ray
from pyomo_sd.problem.risk import CVaR
from pyomo_sd.results.solution import Bound, Details, Fan, Status, Training
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import Purpose, Streams

# Where the true distributions miss the target, the sample's own gap gets this share of it.
_TIGHTER = 0.25
# A new graph needs so many times as long as the last one took to train.
_TIME_TO_GROW = 5
_FAILURE_SOLVES, _FEWEST_PATHS = 20_000, 100


def search(context: TreeContext, options: SddpOptions) -> MethodResult:
    """Stochastic dual dynamic programming (M. Pereira and L. Pinto, 1991).

    A sampled graph is drawn again, larger, while the true distributions contradict it.
    """
    _require_ordered_bounds(context.periods)
    journal = context.journal
    sampling = Sampling(*(journal.kept("sampling") or journal.inherited("sampling") or ()))
    graph = build_graph(context.periods, options, context.run.budget, sampling)
    try:
        while True:
            status = (run := _Search(context, graph, options)).train()
            if (better := run.better_graph(sampling)) is None:
                return run.result(status)
            sampling, graph = better
            journal.keep("sampling", tuple(sampling))
    except Unbounded as error:
        # A cost that falls without limit means nothing unless some plan is feasible.
        plain = SddpOptions(seed=options.seed, iterations=options.iterations)
        with suppress(Inseparable):
            trainer_for(context, graph.without_costs(), plain).train()
        if (risk := risk_of(options)) and risk.weight == 1 and error.args[0]:
            raise UnsupportedError(notes.unbounded_tail(*error.args)) from None
        # The last stage's ray has been checked. An earlier stage may only lack cuts.
        is_simulated = error.args[0] < len(graph) - 1 and require_ray(context, graph, options)
        where = f"It does so from stage {error.args[0] + 1}."
        return without_limit(where, is_sampled=graph.is_sampled or is_simulated)


def _require_ordered_bounds(periods: Periods) -> None:
    lower, upper = periods.lower * periods.units, periods.upper * periods.units
    has_no_integer = periods.integer & (np.ceil(lower - 1e-9) > np.floor(upper + 1e-9))
    if names := [periods.names[k] for k in np.flatnonzero((lower > upper) | has_no_integer)]:
        raise Infeasible(f"No value lies between the bounds of {some_of(names)}.")
    for period in map(periods.__getitem__, range(1, periods.count + 1)):
        for row in np.flatnonzero(period.row_lower > period.row_upper):
            raise Infeasible(f"The lower bound of {period.rows[row]} exceeds the upper.")


class _Search:
    def __init__(self, context: TreeContext, graph: Graph, options: SddpOptions) -> None:
        self._context, self._graph, self._options = context, graph, options
        self._trainer = trainer_for(context, graph, options)
        self._streams = Streams(
            context.periods.program.distribution, options.sampling, options.seed
        )
        self._ledger = self._trainer.assessor.ledger
        self._notes = [notes.REBUILT] * self._trainer.has_rebuilt_cuts
        self._training_seconds = 0.0
        self._is_contradicted = False
        self._feasibility: tuple[Assessed, bool] | None = None

    def train(self) -> Status:
        try:
            return self._train()
        except Stopped as stop:
            return stop.status
        except Inseparable as error:
            self._notes.append(notes.inseparable(*error.args))
            return "iteration_limit"

    def better_graph(self, sampling: Sampling) -> tuple[Sampling, Graph] | None:
        """One with the extreme outcomes, or with more, if this one misled and there is time."""
        context, options, best = self._context, self._options, self._ledger.best
        budget, wanted = context.run.budget, None
        if not (self._graph.is_sampled and best and self._trainer.is_close):
            return None
        with suppress(Stopped, UnsupportedError):
            if not (sampling.has_corners or self._is_feasible(best)):
                wanted = sampling._replace(has_corners=True)
            elif self._is_contradicted and options.branching is None:
                wanted = larger(self._graph, sampling)
            if wanted and budget.remaining > _TIME_TO_GROW * self._training_seconds:
                context.run.progress.milestone("The sample misleads, so another is drawn")
                return wanted, build_graph(context.periods, options, budget, wanted)
        return None

    def result(self, status: Status) -> MethodResult:
        trainer, budget = self._trainer, self._context.run.budget
        if np.isinf(trainer.progress.lower):
            return MethodResult(
                status, notes=(*self._notes, "The run stopped before any decision.")
            )
        budget.wind_up()
        best, pictures = self._concluded(status)
        is_close = worst(best.upper) - trainer.progress.lower <= trainer.allowed
        if is_close and status != "converged" and not self._graph.is_sampled:
            status = "converged"
        return self._answer(status, best, pictures)

    def _train(self) -> Status:
        """On a sampled graph the true distributions must agree, and meet a target too."""
        trainer, budget = self._trainer, self._context.run.budget
        while True:
            started, status = budget.seconds, trainer.train()
            self._training_seconds += budget.seconds - started
            trainer.keep()
            if status != "converged" or not self._graph.is_sampled:
                return status
            if trainer.own.risk:  # no simulation can show that the true problem meets a target
                return "sample_limit" if self._options.has_target else status
            best, lower = self._ledger.best, trainer.progress.lower
            assert best is not None
            if (true := self._true_cost(best)) is None:
                return "sample_limit"
            self._is_contradicted = contradicts(true, lower, worst(best.upper), self._wanted_gap)
            if self._is_contradicted or (true.kind == "estimate" and true.half_width):
                return "sample_limit"
            is_settled = not (self._options.has_target and true.half_width)
            if is_settled or worst(true) - lower <= trainer.allowed:
                return status
            if trainer.gap <= _TIGHTER * trainer.allowed:
                self._is_contradicted = true.value - lower > trainer.allowed / 2
                return "sample_limit"
            trainer.progress.share = _TIGHTER

    @property
    def _wanted_gap(self) -> float:
        """Under the true distributions, where even a small graph has no exact answer."""
        trainer = self._trainer
        default = max(DEFAULT_GAP * abs(trainer.progress.lower), trainer.allowed)
        return trainer.allowed if self._options.has_target else default

    def _is_feasible(self, policy: Assessed) -> bool:
        """Whether the policy has a decision on every path. It is not known if time runs out."""
        if self._ledger.blocked:
            return False
        has_passed = policy.policy is not None and not self._graph.is_sampled
        if has_passed and not self._trainer.own.has_feasibility_cuts:
            return True  # its assessment began with the same extreme paths
        if not (self._feasibility and _is_same(self._feasibility[0], policy)):
            own, rng = self._approximation_of(policy), self._streams.rng(Purpose.FEASIBILITY)
            try:
                with self._context.run.budget.overtime():
                    self._feasibility = policy, is_always_feasible(own, rng)
            except Stopped:
                return not own.has_feasibility_cuts
        return self._feasibility[1]

    def _failure_chance(self, policy: Assessed) -> float | None:
        """An upper limit on it, if there is time."""
        paths = max(_FAILURE_SOLVES // len(self._graph), _FEWEST_PATHS)
        rng = self._streams.rng(Purpose.FEASIBILITY, 0)
        with suppress(Stopped), self._context.run.budget.overtime():
            share = failure_share(self._approximation_of(policy), paths, rng)
            return share_limit(share, paths, self._options.alpha)
        return None

    def _concluded(self, status: Status) -> tuple[Assessed, tuple[Fan, ...]]:
        """The best policy that there is time to assess, and its fans."""
        trainer, ledger = self._trainer, self._ledger
        own, paths = trainer.own, trainer.progress.paths
        with self._context.run.budget.suspended():
            latest = Assessed(own.stored(), own.first_decision())
        pictures, drawn = self._fans(latest), latest
        with suppress(Stopped):
            if not (trainer.is_close or ledger.is_at_limit):
                if self._graph.is_sampled and not own.risk and status == "time_limit":
                    self._true_cost(latest, is_hurried=True)
                trainer.assessor.assess(paths, trainer.allowed, is_last=True)
        best = ledger.best or latest
        if self._ledger.true and self._ledger.true[0] is latest and not _is_same(best, latest):
            best = latest
        if not _is_same(best, drawn):
            pictures = self._fans(best) or pictures
        with suppress(Stopped):
            if self._graph.is_sampled and not own.risk:
                self._true_cost(best)
            best = self._assessor_of(best).with_inner(best, paths)
        return best, pictures

    def _approximation_of(self, policy: Assessed) -> Approximation:
        return replace(self._trainer.own, cuts=list(map(Cuts.restored, policy.cuts)))

    def _assessor_of(self, policy: Assessed) -> Assessor:
        return Assessor(self._approximation_of(policy), self._options, self._streams, self._ledger)

    def _fans(self, policy: Assessed) -> tuple[Fan, ...]:
        unit, rng = self._context.periods.form.units.cost, self._streams.rng(Purpose.SPREAD)
        with suppress(Stopped):
            return fans(self._approximation_of(policy), unit, rng)
        return ()

    def _true_cost(self, policy: Assessed, is_hurried: bool = False) -> Bound | None:
        if self._ledger.true and _is_same(self._ledger.true[0], policy):
            return self._ledger.true[1]
        trainer = self._trainer
        width = np.inf if is_hurried else self._wanted_gap / 4
        cost, sample = self._assessor_of(policy).true_cost(width, trainer.progress.paths)
        self._ledger.true = policy, cost, len(sample.costs)
        if sample.blocked:
            self._ledger.blocked += (sample.blocked[0].stage,)
        if sample.stop:
            raise sample.stop
        return cost

    def _answer(self, status: Status, best: Assessed, pictures: tuple[Fan, ...]) -> MethodResult:
        trainer, graph, form = self._trainer, self._graph, self._context.periods.form
        progress, upper, paths = trainer.progress, best.upper, best.paths
        if upper is None and status in ("time_limit", "interrupted"):
            upper = self._ledger.pilot  # an estimate, and of a slightly earlier policy
        lower = certain(_below(progress.lower, upper, form.units.negligible_cost))
        training = Training(
            sum(int(own[1].sum()) for own in best.cuts),
            max(law.samples or 0 for law in graph.laws) or None,
            in_user_units(lower, form),
            in_user_units(best.policy, form),
            in_user_units(best.inner, form),
            pictures,
        )
        history = [one for one in progress.history if one[0] < progress.iterations]
        history.append((progress.iterations, lower, upper))
        if graph.is_sampled:
            lower, upper = lower and as_estimate(lower), upper and as_estimate(upper)
            history = [(k, a and as_estimate(a), b and as_estimate(b)) for k, a, b in history]
            if self._ledger.true and _is_same(self._ledger.true[0], best):
                upper, paths = self._ledger.true[1:]
        said = notes.on_result(trainer, status, upper, training)
        is_uncertain = upper is not None and upper.kind != "deterministic"
        if (is_uncertain or self._ledger.blocked) and not self._is_feasible(best):
            chance, confidence = self._failure_chance(best), self._options.confidence
            said = [notes.infeasible(self._ledger.blocked, chance, confidence)]
            history, upper = [(k, low, None) for k, low, _ in history], None
            status = "sample_limit" if status == "converged" else status
        return MethodResult(
            status,
            best.point,
            lower,
            upper,
            Details(evaluation_samples=paths, iterations=progress.iterations),
            (*self._notes, *said),
            history=tuple(history),
            policy=Policy(graph.stages, best.cuts, trainer.origin),
            training=training,
            is_stalled=status == "iteration_limit" and trainer.is_stalled and _must_close(graph),
            default_gap=trainer.default_gap,
        )


def _below(lower: float, upper: Bound | None, negligible: float) -> float:
    """A simulated cost may fall short of the cuts' bound by chance, and an exact one may not."""
    is_exact = upper is not None and upper.kind == "deterministic"
    return uncrossed(lower, worst(upper), negligible) if is_exact else min(lower, worst(upper))


def _must_close(graph: Graph) -> bool:
    """Whether, but for rounding error, the cuts would reach the policy's exact cost."""
    return graph.tree_size <= SMALL_TREE and (graph.is_binary or not graph.has_later_integers)


def _is_same(one: Assessed, other: Assessed) -> bool:
    pairs = zip(one.cuts, other.cuts, strict=True)
    return one is other or all(np.array_equal(a[0], b[0]) for a, b in pairs)


METHOD = Method(
    name="sddp",
    solver="sd_sddp",
    summary="Stochastic dual dynamic programming: bounds and a policy over long horizons",
    options=SddpOptions,
    on_trees=OnTrees(search, evaluates_at_end=True),
    risks=(CVaR,),
    nests_risk=True,
    gives_policy=True,
)
