"""The identity of a run, on which its MPI ranks and its checkpoint must agree."""

import time
from functools import partial

from pyomo_sd.engine.journal import outcomes_digest
from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.methods.migration import migrated_checkpoint
from pyomo_sd.methods.options import CommonOptions, risk_label
from pyomo_sd.problem.fingerprint import digest, fingerprint
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

# A checkpoint is of one value of each of the first. The second have no part in the answer.
_IDENTITY = (
    "method",
    "seed",
    "sampling",
    "risk",
    "algorithm",
    "certify",
    "rule",
    "dual_bounds",
    "variable_bounds",
)
_INCIDENTAL = ("time_limit", "workers", "checkpoint")


def begin(name: str, program: TwoStageProgram, options: CommonOptions, run: Run) -> None:
    """Open a run's journal, checking that the other ranks and the checkpoint are for this run."""
    _require_first_stage(getattr(options, "warmstart", None) or {}, program.first.columns)
    run.program = program
    if run.worker_pool.is_copied and not run.journal.is_on:
        return
    if run.journal.is_on and not program.distribution.is_repeatable:
        raise OptionError("checkpoint needs a sampler to draw from the rng that it is given alone.")
    given = {"method": name} | {k: v for k, v in vars(options).items() if k not in _INCIDENTAL}
    given["risk"] = risk_label(options)
    if "policy" in given:
        given["policy"] = str(given["policy"])
    identity = {key: given.pop(key) for key in _IDENTITY if key in given}
    problem = fingerprint(program)
    run.worker_pool.agree(digest(problem, identity, given))
    migrate = partial(migrated_checkpoint, problem, program, options)
    run.journal.begin(problem, identity, given, migrate)
    _require_same_outcomes(Streams(program.distribution, options.sampling, options.seed), run)


def _require_same_outcomes(streams: Streams, run: Run) -> None:
    """A sampler or a creator may have changed in a place that the fingerprint did not meet.

    The time is refunded, or a run with a time limit might never get past its checkpoint.
    """
    started = time.monotonic()
    if known := run.journal.draws():
        with run.budget.suspended():
            if any(outcomes_digest(streams, one) != one.outcomes for one in known):
                run.journal.refuse_as_of_other_data()
        run.budget.refund(time.monotonic() - started)


def _require_first_stage(start: dict[str, float], columns: tuple[str, ...]) -> None:
    for name in sorted(map(str, start.keys() - set(columns))):
        hint = suggestion(name, columns)
        raise OptionError(f"warmstart names {name!r}, which is no first-stage variable.{hint}")
