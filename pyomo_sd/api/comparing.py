"""Several methods on one problem, each in a process of its own and under the same limits."""

import contextlib
import dataclasses
import io
import math
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_sd.analysis.information import InformationOptions
from pyomo_sd.analysis.ranking import ComparisonOptions, ranked
from pyomo_sd.api.analyses import in_context, value_of_information
from pyomo_sd.api.calls import inspect, limited_run, merged_options
from pyomo_sd.api.registry import METHODS, method_named, options_for
from pyomo_sd.api.solving import solve
from pyomo_sd.engine.solvers.highs import release_threads
from pyomo_sd.errors import Error, OptionError, UnsupportedError, WorkerError
from pyomo_sd.methods.abilities import ANY_RECOURSE, CONTINUOUS_RECOURSE
from pyomo_sd.methods.method import Method
from pyomo_sd.methods.options import option_names, parse_options
from pyomo_sd.modeling.problem import sense_of, with_program
from pyomo_sd.peers.options import PeerOptions
from pyomo_sd.peers.session import load_peers
from pyomo_sd.results.comparison import Comparison, Contender
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.forks import CAN_FORK, forked
from pyomo_sd.runtime.ranks import on_all_ranks, together
from pyomo_sd.runtime.run import Run

_UNRANKED = "The decision is not evaluated again. See its own bounds, or simulate."
_WARM_UP: dict[str, Any] = {"samples": 64, "replications": 2, "evaluation_samples": 64}
_DEFAULTS: dict[str, Any] = {"time_limit": 60.0, "workers": 1}
# A method that has not stopped by itself is ended at this many times its limit, and so much later.
_PATIENCE, _GRACE_SECONDS = 2, 10


@on_all_ranks
def compare(
    problem: Any,
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]] | None = None,
    *,
    tee: bool = False,
    **options: Any,
) -> Comparison:
    """Run the methods, by default all, and evaluate their decisions on the same fresh outcomes.

    Each gets those of the options that it takes, and by default one core for 60 seconds. A dict
    of methods gives each one options of its own as well. The user's model is left as it was.
    """
    given = _DEFAULTS | {k: v for k, v in merged_options(options).items() if v is not None}
    parsed, entrants = parse_options(ComparisonOptions, given), _entrants(methods, given)
    unlimited = dataclasses.replace(parsed, time_limit=None)

    def work(run: Run) -> Comparison:
        is_evaluable = _is_prepared(problem, run)
        rows = [_contender(problem, method, own, run) for method, own in entrants]
        known = sense_of(problem, run), parsed.confidence, parsed.seed
        if not is_evaluable or not any(row.decision for row in rows):
            unranked = [
                dataclasses.replace(row, note=row.note or _UNRANKED) if row.decision else row
                for row in rows
            ]
            return Comparison(*known, 0, tuple(unranked))
        decisions = [row.decision for row in rows if row.decision]
        rows, samples = in_context(
            problem,
            parsed,
            run,
            "compare",
            lambda c: ranked(c, rows, parsed),
            ANY_RECOURSE,
            decisions,
        )
        return Comparison(*known, samples, tuple(rows))

    def on_one_rank() -> Comparison:
        try:
            with limited_run(unlimited, tee) as run:
                found = work(run)
        except Stopped:
            raise KeyboardInterrupt from None
        best = [row for row in found.rows if row.difference and not row.difference.value]
        if not best or inspect(problem, CONTINUOUS_RECOURSE.obstacle):
            return found
        own = {k: v for k, v in given.items() if k in option_names(InformationOptions)}
        information = value_of_information(problem, best[0].decision, tee=tee, **own)
        return dataclasses.replace(found, information=information)

    return together(on_one_rank, alone=True)


def _entrants(methods: Any, shared: Mapping[str, Any]) -> list[tuple[Method, dict[str, Any]]]:
    """The methods to compare, each with its options, which are checked before any of them runs."""
    names = list(METHODS) if methods is None else [methods] if isinstance(methods, str) else methods
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise OptionError("Give a list of the methods to compare, such as ['compromise', 'ef'].")
    entrants = []
    for method in map(method_named, names):
        own = {k: v for k, v in shared.items() if k in option_names(method.options)}
        if isinstance(methods, Mapping):
            own |= merged_options({"options": methods[method.name]})
        if own.get("regret"):
            own.update(gap=None, abs_gap=None)
        options_for(method, own)
        entrants.append((method, own))
    return entrants


def _is_prepared(problem: Any, run: Run) -> bool:
    """Reads the problem and loads the kernel, so that no method is charged for either.

    False if the engine cannot evaluate its decisions.
    """
    if with_program(problem, run, ANY_RECOURSE.obstacle):
        return False
    with contextlib.suppress(Error):
        solve(problem, "saa", load_solutions=False, time_limit=0.2, workers=1, **_WARM_UP)
    return True


def _contender(problem: Any, method: Method, options: dict[str, Any], run: Run) -> Contender:
    run.budget.check()
    run.progress.milestone(f"Running {method.name}")
    if not CAN_FORK:
        return _attempt(problem, method, options)
    started, limit = time.monotonic(), options.get("time_limit")
    most = math.inf if limit is None else _PATIENCE * limit + _GRACE_SECONDS
    row = Contender(method.name, "time_limit", note=f"It was ended after {most:.0f} s.")
    release_threads()
    with forked(1, lambda _: _attempt(problem, method, options)) as workers:
        if not workers.idle:
            return _attempt(problem, method, options)
        try:
            workers.send(workers.idle[0], 0)
            while workers.busy and time.monotonic() - started < most:
                run.budget.check()
                row = dict(workers.answers()).get(0, row)
        except WorkerError as error:
            row = Contender(method.name, "failed", note=str(error))
    if row.status in ("refused", "failed"):
        return row
    seconds = time.monotonic() - started if row.seconds is None else row.seconds
    return dataclasses.replace(row, seconds=seconds, megabytes=workers.megabytes)


def _attempt(problem: Any, method: Method, options: dict[str, Any]) -> Contender:
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")  # reading the problem has given them once
            if issubclass(method.options, PeerOptions):
                load_peers(Budget())
            found = solve(problem, method.name, load_solutions=False, **options)
    except UnsupportedError as error:
        return Contender(method.name, "refused", note=str(error))
    except Exception as error:
        why = str(error) if isinstance(error, Error) else f"It raised {error!r}."
        return Contender(method.name, "failed", note=why)
    return Contender(
        method.name,
        found.status,
        lower=found.lower,
        upper=found.upper,
        seconds=found.seconds,
        decision=found.decision,
        note=" ".join(found.notes) if found.status != "converged" else "",
    )
