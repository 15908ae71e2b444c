"""The finite set of scenarios that mpi-sppy is given, and what its answer is worth."""

import contextlib
import math
from dataclasses import replace
from typing import Any, NoReturn

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.check.crossing import uncrossed
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.assessment import assess_and_repair
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.extensive_form import sample_zoom
from pyomo_sd.engine.exact.start import conclusive_point
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.result import MethodResult, as_estimate, certain, evaluation_details
from pyomo_sd.methods.trees.generators import TreeOptions, generate
from pyomo_sd.modeling.mpisppy.tree_scenarios import attach_root
from pyomo_sd.peers.options import PeerOptions
from pyomo_sd.peers.rescaling import Rescaling
from pyomo_sd.problem.extensive import TermValues, most_outcomes, require_small
from pyomo_sd.results.solution import Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.uncertainty.sampling import finite_version

ALL_OUTCOMES_UP_TO = 1024
DEFAULT_SIZE = 128


class Sample:
    """All outcomes if they are a list or few, and otherwise a sample of them."""

    def __init__(
        self,
        context: Context,
        options: PeerOptions,
        gaps: tuple[float, float],
        is_weighted: bool = True,
    ) -> None:
        """`gaps` are the relative gaps to reach by default: on all outcomes, and on a sample.

        `is_weighted` says whether the solver will see the costs times their probabilities.
        """
        self._context, self._options, self._program = context, options, context.form.program
        self.parameters, self.weights, self.has_all_outcomes = _outcomes(context, options)
        self.names = [f"scen{number}" for number in range(len(self.weights))]
        self.default_gap = gaps[0] if self.has_all_outcomes else gaps[1]
        self._outcomes = TermValues(self.parameters)
        self.deviations = context.form.deviations(self.parameters)
        zoom = sample_zoom(context.form, self.deviations, self.weights) if is_weighted else 1.0
        self.rescaling = Rescaling(context.form, zoom)

    def create(self, name: str, with_constant: bool = True) -> Any:
        """The named scenario's Pyomo model, as a scenario creator gives it."""
        run, number = self._context.run, int(name.removeprefix("scen"))
        run.budget.check()
        run.progress.activity(f"building scenario {number + 1:,} of {len(self.names):,}")
        linear_model = self._outcomes.scenario(self._program.linear_model, number)
        model = self.rescaling.model(
            linear_model if with_constant else replace(linear_model, constant=0.0)
        )
        attach_root(model, self._first_stage(model), float(self.weights[number]))
        return model

    def point_in(self, model: Any) -> Floats:
        return self._context.form.point(self.rescaling.values(model, self._program.first.columns))

    def allowed_gap(self, value: float) -> float:
        return self._options.allowed_gap(value, self._context.form.units.cost, self.default_gap)

    def explain(self, failure: str) -> NoReturn:
        """Raises the engine's own verdict, with its diagnosis, if it has one."""
        conclusive_point(self._context)
        raise UnsupportedError(f"{failure}, though the problem has an optimum. Use sd_compromise.")

    def confirmed(self, claim: float, point: Floats) -> float:
        """As much of another solver's lower bound as the engine's checked one bears out in time."""
        if not self.has_all_outcomes or claim == -math.inf:
            return claim
        budget, solver = (
            self._context.run.budget,
            sample_solver(self._context, self.deviations, self.weights),
        )
        budget.wind_up()
        with contextlib.suppress(Stopped), budget.at_most(budget.remaining / 2):
            solver.solve(point, lambda solving: max(solving.value - claim, 0.0))
        return min(claim, solver.lower)

    def result(
        self, status: Status, point: Floats, lower: float, iterations: int | None = None
    ) -> MethodResult:
        """Evaluate a decision. `lower` is for these scenarios, so an estimate on a sample."""
        context, options, size = self._context, self._options, len(self.names)
        context.run.budget.wind_up()
        evaluated = size if self.has_all_outcomes else options.evaluation_samples
        status, point, costs = assess_and_repair(context, point, evaluated, status)
        upper = costs.bound(options.alpha, context) if costs else None
        bound = certain(
            uncrossed(lower, upper.value, context.form.units.negligible_cost)
            if upper and costs and costs.exact and self.has_all_outcomes
            else lower
        )
        details = evaluation_details(costs, samples=size, iterations=iterations)
        notes = ("The gap did not close. Allow more iterations.",) * (status == "iteration_limit")
        bound = bound if self.has_all_outcomes else bound and as_estimate(bound)
        return MethodResult(
            status, point, bound, upper, details, notes, costs=costs, default_gap=self.default_gap
        )

    def _first_stage(self, model: Any) -> list[Any]:
        return [model.variables[name] for name in self._program.first.columns]


def _outcomes(context: Context, options: PeerOptions) -> tuple[Floats, Floats, bool]:
    """The parameters and the weights, and whether they are all there are."""
    program, count = context.form.program, context.outcome_count
    takes_all = count is not None and (context.is_scenario_list or count <= ALL_OUTCOMES_UP_TO)
    most = most_outcomes(program.linear_model)
    size = options.samples or (count if takes_all else min(DEFAULT_SIZE, most)) or 1
    if isinstance(options, TreeOptions) and options.asks_for_tree:
        trees = TreeContext(Periods(program), context.run)
        tree = generate(trees, trees.start, options, size)
        return tree.leaves.known[:, :-1], tree.leaves.probability, tree.is_whole
    finite = finite_version(
        context.streams, require_small(program.linear_model, min(size, count or size))
    )
    return *finite.enumerate(0, finite.count or 0), finite is program.distribution
