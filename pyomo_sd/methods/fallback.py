"""What is done when an answer fails the check: the problem is solved again another way."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.scaling import Scaling, choose_units, users_units
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.polyhedron import Infeasible
from pyomo_sd.errors import NumericalError, UnsupportedError
from pyomo_sd.methods.checking import checked_result, stalled, suspects
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.multistage.result import no_plan
from pyomo_sd.methods.options import CommonOptions, risk_of
from pyomo_sd.methods.result import MethodResult, as_estimate, certain
from pyomo_sd.methods.trees.extensive import solve_tree
from pyomo_sd.methods.trees.generators import TreeOptions, holds_all_outcomes, tree_for
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run

_FAILED = "A first answer failed the check for rounding error, so the problem was solved again"
_SLOWER = "That only took time, which smaller big-Ms, bounds and penalties may save."
_UNSCALED = f"{_FAILED} without scaling. {_SLOWER}"
_EXTENSIVE = f"{_FAILED} as an unscaled extensive form. {_SLOWER}"
_OTHER_POLICY = "The bounds and the decision are not those of the policy, which may do worse."


class Attempt(NamedTuple):
    """A result, and the form whose units it is in."""

    result: MethodResult
    form: StandardForm

    @property
    def doubt(self) -> tuple[bool, float]:
        """Whether the decision's cost is unknown, and then the gap in the user's units."""
        lower, upper = self.result.lower, self.result.upper
        if upper is None or upper.kind == "estimate":
            return True, math.inf if upper is None else 0.0
        return False, (upper.value - lower.value) * abs(self.form.units.cost) if lower else math.inf


def until_checked(
    attempt: Callable[[Scaling], Attempt],
    program: Program,
    options: CommonOptions,
    run: Run,
    has_extensive_form: bool,
) -> Attempt:
    """The first attempt that passes the check; or else the best, which is not `converged`.

    A method runs in scaled units, then in the user's, and last HiGHS gets the extensive form.
    """
    attempts: list[Attempt] = []
    failure: Exception | None = None
    for solve, notes in _ways(attempt, program, options, run, has_extensive_form):
        try:
            result, form = solve()
        except NumericalError as error:
            failure = failure or error
            continue
        except (Stopped, UnsupportedError):
            if not (attempts or failure):
                raise
            continue
        result = checked_result(replace(result, notes=(*result.notes, *notes)), form, options)
        attempts.append(Attempt(result, form))
        if result.status in ("converged", "infeasible", "unbounded") and not result.is_stalled:
            return _with_policy(attempts[-1], attempts)
        if not result.is_stalled:
            break
    if not attempts:
        run.budget.check()
        raise NumericalError(f"{failure} {suspects(flat(program))}") from None
    best = min(attempts, key=lambda one: one.doubt)
    if best.result.is_stalled:
        note = f"Rounding error keeps the bounds from being confirmed. {suspects(flat(program))}"
        best = best._replace(result=replace(best.result, notes=(*best.result.notes, note)))
    return _with_policy(best, attempts)


def _ways(
    attempt: Callable[[Scaling], Attempt],
    program: Program,
    options: CommonOptions,
    run: Run,
    has_extensive_form: bool,
) -> Iterator[tuple[Callable[[], Attempt], tuple[str, ...]]]:
    """Each way to solve, with the note that tells of it."""
    yield lambda: attempt(choose_units), ()
    if not run.budget.is_spent:
        run.progress.milestone("The numbers failed the check. Solving again without scaling.")
        yield lambda: attempt(users_units), (_UNSCALED,)
    if has_extensive_form and not (run.budget.is_spent or flat(program).hessian.nnz):
        context = TreeContext(Periods(program, users_units), run)
        if holds_all_outcomes(context):
            run.progress.milestone("Solving again as an extensive form.")
            run.budget.wind_up()
            yield lambda: _extensive(context, options), (_EXTENSIVE,)


def _extensive(context: TreeContext, options: CommonOptions) -> Attempt:
    tree, form = tree_for(context, TreeOptions()), context.periods.form
    try:
        result = solve_tree(context, tree, options)
    except Infeasible as verdict:
        return Attempt(no_plan(verdict), form)
    except NumericalError:
        with contextlib.suppress(NumericalError):
            if not risk_of(options):
                return Attempt(_unchecked(context), form)
        raise
    if getattr(options, "regret", None) and result.lower and result.upper:
        result = replace(result, regret=certain(result.upper.value - result.lower.value))
    details = replace(result.details, algorithm="extensive form")
    return Attempt(replace(result, details=details), form)


def _unchecked(context: TreeContext) -> MethodResult:
    """HiGHS's own answer to the extensive form, as an estimate."""
    problem = context.problem(context.start, tree_for(context, TreeOptions()))
    x = problem.milp.estimate(context.run.budget)
    cost = certain(float(problem.milp.cost @ x))
    point = x[: 1 + len(problem.root_columns)]
    return stalled(MethodResult("converged", point, None, cost and as_estimate(cost)))


def _with_policy(chosen: Attempt, attempts: list[Attempt]) -> Attempt:
    """Only a method gives a policy, so an answer of the extensive form gets the best one's."""
    trained = [one for one in attempts if one.result.policy is not None]
    if chosen.result.policy is not None or chosen.result.point is None or not trained:
        return chosen
    policy = min(trained, key=lambda one: one.doubt).result.policy
    notes = (*chosen.result.notes, _OTHER_POLICY)
    return chosen._replace(result=replace(chosen.result, policy=policy, notes=notes))
