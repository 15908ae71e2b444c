"""The value of the stochastic solution, and the expected value of perfect information.

J. Birge and F. Louveaux, Introduction to Stochastic Programming, chapter 4.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_sd.analysis.optimum import optimal_point
from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.costs import Costs, excess, joined
from pyomo_sd.engine.evaluation.expected_costs import BATCHES, batch_size, default_samples, is_exact
from pyomo_sd.engine.evaluation.feasibility.verdict import verdict_on
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.exact.sample_solver import SampleSolver
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Unbounded
from pyomo_sd.engine.tasks import Tasks
from pyomo_sd.methods.option_rules import REPLICATION_COUNT, option
from pyomo_sd.methods.options import SampleOptions
from pyomo_sd.methods.replicated.regret import regret_of
from pyomo_sd.methods.result import as_estimate, difference, in_user_units
from pyomo_sd.problem.assembly import assemble
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.linear_model import Column
from pyomo_sd.results.comparison import Information
from pyomo_sd.results.solution import Bound, Decision
from pyomo_sd.uncertainty.sampling import Drawn, Purpose

# The total cost in each outcome, from the outcomes' parameters.
Costing = Callable[[Floats], Floats]

_MEAN_SAMPLE = 2**15
# Where each outcome is an integer or quadratic program of its own.
_SLOW_SAMPLE = 256
_KEPT = 256
_EXACT_GAP = 1e-9
_UNPROVEN = "A decision may have no recourse in outcomes not drawn, so the values are estimates."


@dataclass(frozen=True)
class InformationOptions(SampleOptions):
    replications: int | None = option(None, REPLICATION_COUNT, "independent samples")


def value_information(context: Context, point: Floats, options: InformationOptions) -> Information:
    """The VSS and the EVPI, given a good decision. Its regret widens their intervals."""
    form, alpha, notes = context.form, options.alpha / 2, []
    usual = _mean_value_point(context)
    costings = {"own": _of_decision(context, point), "foreseen": _with_foresight(context)}
    if usual is None:
        notes.append("The problem of the mean outcome has no optimum.")
    else:
        costings["usual"] = _of_decision(context, usual)
    is_slow = _is_solved_one_by_one(context) or form.has_integer_recourse
    samples = options.evaluation_samples
    if is_slow and samples is None:
        samples = context.outcome_count if context.is_scenario_list else _SLOW_SAMPLE
    costs = dict(zip(costings, _on_common_outcomes(context, costings, samples), strict=True))
    figures = {name: one.bound(options.alpha, context) for name, one in costs.items()}
    for name, kind in (("own", "stochastic"), ("usual", "mean-value")):
        if name in costs and costs[name].failures:
            share = 100 * costs[name].infeasible_share
            notes.append(f"The {kind} decision has no recourse in {share:.3g}% of the outcomes.")
    if figures["foreseen"] is None:
        notes.append("With perfect information, some outcome has no optimum.")
    regret = regret_of(context, point, options.samples, options.replications, alpha)
    if regret is None and figures["own"]:
        notes.append("The stochastic decision's regret has no bound, so the values are estimates.")
    saved = excess(context, costs["usual"], costs["own"], alpha) if usual is not None else None
    lost = excess(context, costs["own"], costs["foreseen"], alpha)
    doubts: tuple[str, ...] = ()
    for name, decision in (("own", point), ("usual", usual)):
        if decision is not None and figures[name] and not costs[name].exact:
            doubts += (_UNPROVEN,) * (not verdict_on(context, decision).is_proven)

    def told(bound: Bound | None, in_units: Callable[..., Bound | None]) -> Bound | None:
        return in_units(as_estimate(bound) if bound and doubts else bound, form)

    return Information(
        form.program.sense,
        options.confidence,
        cost=told(figures["own"], in_user_units),
        mean_value_decision=Decision() if usual is None else form.own_decision(usual),
        mean_value_cost=told(figures.get("usual"), in_user_units),
        wait_and_see=told(figures["foreseen"], in_user_units),
        vss=told(_widened(saved, regret, +1), difference),
        evpi=told(_widened(lost, regret, -1), difference),
        notes=(*notes, *dict.fromkeys(doubts)),
    )


def _is_solved_one_by_one(context: Context) -> bool:
    """Whether the first stage keeps the kernel from solving both stages as one."""
    return context.form.curvature is not None or bool(context.region.lattice.integer.any())


def _widened(paired: Bound | None, regret: Bound | None, direction: int) -> Bound | None:
    """A difference from the decision's cost, widened by its regret to one from the optimum."""
    if paired is None or regret is None:
        return paired and as_estimate(paired)
    reach = direction * (regret.value + regret.half_width)
    low = max(paired.value - paired.half_width + min(reach, 0), 0.0)
    high = max(paired.value + paired.half_width + max(reach, 0), 0.0)
    if "estimate" in (paired.kind, regret.kind):
        return Bound((low + high) / 2, (high - low) / 2, "estimate")
    if paired.kind != "deterministic" or regret.kind != "deterministic":
        return Bound((low + high) / 2, (high - low) / 2, "statistical")
    is_rounding = high - low <= 1e-7 * max(high, 1.0)
    return Bound((low + high) / 2, 0.0 if is_rounding else (high - low) / 2, "deterministic")


def _mean_value_point(context: Context) -> Floats | None:
    if context.is_enumerable:
        mean = sum(weights @ deviations for deviations, weights in context.enumeration())
    else:
        size = _MEAN_SAMPLE // (16 if context.streams.distribution.is_costly else 1)
        deviations, weights = context.sample(size, Purpose.CENTRE, 3)
        mean = weights @ deviations
    problem = _solved_alone(context, np.asarray(mean))
    return None if problem is None else problem.point


def _solved_alone(context: Context, outcome: Floats) -> SampleSolver | None:
    """The deterministic problem of one outcome, solved without the others' feasibility cuts."""
    cuts = context.region.state()
    context.region.restore(([], []))
    try:
        problem = sample_solver(context, outcome[None], np.ones(1), extensive=True)
        origin = context.form.point(np.zeros(len(context.form.first.lower)))
        problem.solve(origin, lambda solving: _EXACT_GAP * abs(solving.value))
        optimal_point(context, problem, 0.0)
        return problem
    except (Infeasible, Unbounded):
        return None
    finally:
        context.region.restore(cuts)


def _of_decision(context: Context, point: Floats) -> Costing:
    form, oracle = context.form, context.oracle
    return lambda drawn: form.first_value(point) + oracle.values(point, form.deviations(drawn))


def _with_foresight(context: Context) -> Costing:
    """The wait-and-see cost of each outcome, which is infinite where there is no optimum."""
    form, linear_model = context.form, context.form.program.linear_model

    def one_by_one(drawn: Floats) -> Floats:
        solved = (_solved_alone(context, outcome) for outcome in form.deviations(drawn))
        return np.array([math.inf if one is None else one.value for one in solved])

    if _is_solved_one_by_one(context):
        return one_by_one
    columns = {
        name: dataclasses.replace(one, stage=2) for name, one in linear_model.columns.items()
    }
    columns[digest(list(columns))] = Column(upper=0.0, stage=1)  # a program needs a first stage
    program = assemble(
        dataclasses.replace(linear_model, columns=columns), form.program.distribution
    )
    merged, origin = centred_form(program, context.streams), np.array([1.0, 0.0])
    try:
        oracle = Oracle(merged, context.run)
    except Unbounded:
        return one_by_one

    def all_at_once(drawn: Floats) -> Floats:
        try:
            values = merged.first_value(origin) + oracle.values(origin, merged.deviations(drawn))
        except Unbounded:
            return np.full(len(drawn), math.inf)
        return np.asarray(values * (merged.units.cost / form.units.cost))

    return all_at_once


def _on_common_outcomes(
    context: Context, costings: dict[str, Costing], samples: int | None
) -> list[Costs]:
    def costs_of(parts: Iterable[Drawn], exact: bool) -> list[Costs]:
        found = [Costs(np.zeros(1), exact) for _ in costings]
        for drawn, weights, is_rare in parts:
            for costs, costing in zip(found, costings.values(), strict=True):
                costs.add(costing(drawn), weights, drawn, _KEPT, is_rare=is_rare)
        return found

    oracle, distribution = context.oracle, context.streams.distribution
    if is_exact(context, samples):
        parts = oracle.parts(distribution.count or 0)
        listed = (distribution.enumerate(part.start, part.stop) for part in parts)
        return costs_of((Drawn(*own, is_rare=False) for own in listed), True)
    size = batch_size(samples or default_samples(context) // 2)

    def batch(number: int) -> list[Costs]:
        stream = context.streams.open(Purpose.COMPARISON, 1, number)
        return costs_of(stream.parts(size, oracle.parts), False)

    batches = Tasks(context, ("information", size), batch, BATCHES).run(math.inf, "batch")
    return [joined(list(own)) for own in zip(*batches, strict=True)]
