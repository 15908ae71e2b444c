"""Policies, carried out stage by stage on common outcomes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyomo_sd.analysis.policies import (
    ByCuts,
    ByOtherModel,
    ByRule,
    Planner,
    Policy,
    PolicyOptions,
    Stuck,
)
from pyomo_sd.analysis.simulation import SimulationOptions, Simulator
from pyomo_sd.api.calls import limited_run, merged_options
from pyomo_sd.api.tracking import trackers
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import OptionError, UnsupportedError, suggestion
from pyomo_sd.methods.identity import begin
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.options import option_names, parse_options
from pyomo_sd.methods.sddp.policy.policy import Policy as TrainedPolicy
from pyomo_sd.methods.sddp.policy.policy import read_policy
from pyomo_sd.methods.trees.generators import TREES
from pyomo_sd.modeling.problem import by_name, sense_of, with_program
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.results.simulation import Simulation
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.ranks import on_all_ranks
from pyomo_sd.runtime.run import Run
from pyomo_sd.storage.archive import is_archive

POLICIES: dict[str, dict[str, Any]] = {
    "mean": {"tree": "moments", "branching": 1},
    "ef": {},
    **{name: {"tree": name} for name in TREES},
}


@on_all_ranks
def simulate(
    problem: Any,
    policies: Iterable[Any] | Mapping[str, Any] = ("mean", "monte_carlo"),
    *,
    track: Any = None,
    tee: bool = False,
    **options: Any,
) -> Simulation:
    """Run each policy through the stages, on the same random outcomes, and compare them in pairs.

    A policy is the name of a tree, `"mean"`, a dict of a tree's options, a `Policy`, or a function
    `(stage, known)` that returns some of the stage's variables. A dict of policies names them.
    `track` has Pyomo expressions whose expectations are wanted too.
    """
    parsed, named = parse_options(SimulationOptions, merged_options(options)), _named(policies)

    def on_program(program: Program, run: Run) -> Simulation:
        context = _context(program, run)
        begin(f"simulate {digest(list(named))}", flat(program), parsed, run)
        built = {name: _policy(context, given, parsed) for name, given in named.items()}
        run.budget.wind_up()
        return Simulator(context, built, trackers(problem, context.periods, track), parsed).run()

    with limited_run(parsed, tee) as run:
        try:
            return with_program(problem, run, lambda program: on_program(program, run))
        except Stopped as stop:
            return Simulation(
                stop.status, sense_of(problem, run), parsed.confidence, parsed.seed, 0
            )


def _context(program: Program, run: Run) -> TreeContext:
    if program.linear_model.products:
        raise UnsupportedError("simulate cannot handle a quadratic objective. Make it linear.")
    return TreeContext(Periods(program), run)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        pairs = list(policies.items())
    else:
        is_list = isinstance(policies, Iterable) and not isinstance(policies, str)
        pairs = [
            (getattr(one, "__name__", one), one) for one in (policies if is_list else [policies])
        ]
    named = {str(name): one for name, one in pairs}
    if not named or len(named) < len(pairs):
        raise OptionError(
            "Give different policies: ['mean', 'moments'], or a dict of them by name."
        )
    return named


def _policy(context: TreeContext, given: Any, shared: SimulationOptions) -> Policy:
    if isinstance(given, str | Path) and given not in POLICIES and is_archive(Path(given)):
        given = read_policy(Path(given))
    if isinstance(given, TrainedPolicy):
        return ByCuts(context, given)
    if callable(given):
        return ByRule(context, lambda *known: _values(given(*known)), shared.horizon)
    if isinstance(given, str) and given in POLICIES:
        given = POLICIES[given]
    if not isinstance(given, Mapping):
        raise OptionError(
            f"{given!r:.40} is no policy.{suggestion(str(given), POLICIES)} Give a function, "
            "a Policy, "
            f"a dict of options such as tree and branching, or one of {', '.join(POLICIES)}. "
            "A dict of policies has each under a name: {'mine': {'branching': 3}}."
        )
    own = {name: getattr(shared, name) for name in option_names(PolicyOptions)} | dict(given)
    model = own.pop("model", None)
    options = parse_options(PolicyOptions, own)
    if model is None:
        return Planner(context, options)
    other = with_program(model, context.run, lambda program: _context(program, context.run))
    return ByOtherModel(context, Planner(other, options))


def _values(given: Any) -> dict[str, Any]:
    if not hasattr(given, "items"):
        raise Stuck(f"It returns {given!r:.40}. Return a dict of the stage's variables by name.")
    return by_name(given)
