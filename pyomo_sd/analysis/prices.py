"""The duals and reduced costs of the first stage, as the extensive form has them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.exact.level import LevelMethod
from pyomo_sd.engine.exact.risk_averse import with_risk
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.standard_form import StandardForm, centred_form
from pyomo_sd.engine.solvers.milp import Milp
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron, Unbounded, linear_program
from pyomo_sd.errors import NumericalError, UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.options import CommonOptions, risk_of
from pyomo_sd.methods.trees.generators import TreeOptions, tree_for
from pyomo_sd.presolve.pipeline import presolve, scope_for_duals
from pyomo_sd.presolve.reduction import Duals
from pyomo_sd.problem.linear_model import limit_row_name
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.problem.risk import CONVEX
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.solution import Solution
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Purpose, Streams

_LEAST_SAMPLE, _MOST_SAMPLE = 1024, 16_384
_SAMPLE_GAP, _ACCEPTED_GAP = 1e-7, 1e-6


class Prices(NamedTuple):
    """By how much the optimum changes for a unit more of a constraint's or a variable's limit."""

    duals: dict[str, float]
    reduced_costs: dict[str, float]
    samples: int | None  # the outcomes that they are estimated from; None if that is all of them


def first_stage_prices(
    program: Program, solution: Solution, options: CommonOptions, run: Run
) -> Prices:
    """The prices, in the user's sense and units. Raises an `Error` that says why if none exist."""
    if any(column.integer for column in program.linear_model.columns.values()):
        raise UnsupportedError("A problem with integer variables has no prices.")
    if (risk := risk_of(options)) and not isinstance(risk, CONVEX):
        raise UnsupportedError(f"{type(risk).__name__} is not convex, so it has no prices.")
    presolved = presolve(program, scope_for_duals(program))
    try:
        if isinstance(reduced := presolved.program, TwoStageProgram):
            found = _by_cuts(reduced, solution, options, run)
        else:
            found = _on_tree(reduced, options, run)
    except (Infeasible, Unbounded):
        raise UnsupportedError("The sample that was to give prices has no optimum.") from None
    later = set(flat(program).second.rows)

    def without_random_limits(prices: dict[str, float]) -> dict[str, float]:
        """A random limit is a row of a later stage, and so is its share of the price."""
        return {
            name: value
            for name, value in prices.items()
            if later.isdisjoint(limit_row_name(side, name) for side in ("lower", "upper"))
        }

    duals, reduced_costs = presolved.duals(Duals(found.duals, found.reduced_costs))
    return Prices(without_random_limits(duals), without_random_limits(reduced_costs), found.samples)


def _by_cuts(
    program: TwoStageProgram, solution: Solution, options: CommonOptions, run: Run
) -> Prices:
    """The master's duals, which are the extensive form's once the cuts prove the optimum."""
    streams = Streams(program.distribution, options.sampling, options.seed)
    form = centred_form(program, streams).under(risk_of(options))
    context = Context(form, streams, run)
    if context.is_enumerable:
        samples, outcomes, gap = None, context.all_outcomes(), 0.0
    else:
        samples = int(np.clip(solution.details.samples or 0, _LEAST_SAMPLE, _MOST_SAMPLE))
        outcomes, gap = context.sample(samples, Purpose.CENTRE, 7), _SAMPLE_GAP
    problem = LevelMethod(context, *outcomes, risk=form.risk)
    start = np.array([solution.decision.get(name, 0.0) for name in program.first.columns])
    problem.solve(form.point(start), lambda solving: gap * abs(solving.value))
    problem.polish()
    if problem.value - problem.lower > _ACCEPTED_GAP * max(abs(problem.value), 1.0):
        raise NumericalError("Rounding error keeps the prices from being found.")
    master = _master(context.region.polyhedron, problem.cuts)
    solver = linear_program(master.cost, master.region)
    if solver.solve() != "optimal":
        raise NumericalError("Rounding error keeps the prices from being found.")
    rows = dict(zip(program.first.rows, form.units.first_row_factor, strict=True))
    duals = solver.row_duals
    return _in_user_units(form, rows, duals, _reduced_costs(master, duals), samples)


def _master(region: Polyhedron, cuts: Floats) -> Milp:
    """The master problem: the first stage's rows and columns, and a column above the cuts."""
    zeros, below = np.zeros(len(region.lower)), np.full(len(cuts), -np.inf)
    matrix = sparse.csr_array(np.column_stack([cuts[:, 1:], -np.ones(len(cuts))]))
    added = Polyhedron(np.array([-np.inf]), np.array([np.inf]), matrix, below, -cuts[:, 0])
    return Milp(zeros, region, zeros > 0, zeros + 1).extended(np.append(zeros, 1.0), added)


def _on_tree(program: Program, options: CommonOptions, run: Run) -> Prices:
    """The root's prices, on the tree that was solved or else on the one that `ef` would solve."""
    plain = TreeOptions(seed=options.seed, sampling=options.sampling)
    context = TreeContext(periods := Periods(program), run)
    tree = tree_for(context, options if isinstance(options, TreeOptions) else plain)
    risk = periods.form.under(risk_of(options)).risk
    problem, chances = context.problem(context.start, tree), tree.leaves.probability
    extensive = with_risk(problem.milp, problem.scenario_costs(), chances, risk, run.budget)
    duals = extensive.solve(run.budget).duals
    assert duals is not None
    rows = dict(zip(periods[1].rows, periods[1].row_factor, strict=True))
    reduced = _reduced_costs(extensive, duals)[problem.root_columns]
    return _in_user_units(
        periods.form, rows, duals, reduced, None if tree.is_whole else len(chances)
    )


def _reduced_costs(problem: Milp, duals: Floats) -> Floats:
    return np.asarray(problem.cost - duals @ problem.region.matrix)


def _in_user_units(
    form: StandardForm, rows: dict[str, float], duals: Floats, reduced: Floats, samples: int | None
) -> Prices:
    """The prices by name. `rows` has each one's scale, and the arrays begin with stage one."""
    program, units = form.program, form.units

    def named(names: list[str], values: Floats) -> dict[str, float]:
        return dict(zip(names, (values * units.cost + 0.0).tolist(), strict=True))

    return Prices(
        named(list(rows), duals[: len(rows)] * np.array(list(rows.values()))),
        named(list(program.first.columns), reduced[: len(units.decision)] / units.decision),
        samples,
    )
