"""The identity of a run, on which its MPI ranks and its checkpoint must agree."""

from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.methods.options import CommonOptions, risk_label
from pyomo_sd.problem.fingerprint import digest, fingerprint
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.runtime.run import Run

# A checkpoint is of one value of each of the first. The second have no part in the answer.
_IDENTITY = (
    "method",
    "seed",
    "sampling",
    "risk",
    "certify",
    "rule",
    "dual_bounds",
    "variable_bounds",
)
_INCIDENTAL = ("time_limit", "workers", "checkpoint")


def begin(name: str, program: TwoStageProgram, options: CommonOptions, run: Run) -> None:
    """Open a run's journal, checking that the other ranks and the checkpoint are for this run."""
    _require_first_stage(getattr(options, "warmstart", None) or {}, program.first.columns)
    if run.worker_pool.is_copied and not run.journal.is_on:
        return
    if run.journal.is_on and not program.distribution.is_repeatable:
        raise OptionError("checkpoint needs a sampler to draw from the rng that it is given alone.")
    given = {"method": name} | {k: v for k, v in vars(options).items() if k not in _INCIDENTAL}
    given["risk"] = risk_label(options)
    if not given.get("warmstart"):  # checkpoints from before this option have the same goal
        given.pop("warmstart", None)
    # Said through the method, which every checkpoint names. `certify=False` means SD by itself.
    if given.pop("algorithm", None) == "sd" and given["certify"]:
        given["method"] = f"{name} with algorithm sd"
    if "policy" in given:
        given["policy"] = str(given["policy"])
    identity = {key: given.pop(key) for key in _IDENTITY if key in given}
    problem = fingerprint(program)
    run.worker_pool.agree(digest(problem, identity, given))
    run.journal.begin(problem, identity, given)


def _require_first_stage(start: dict[str, float], columns: tuple[str, ...]) -> None:
    for name in sorted(map(str, start.keys() - set(columns))):
        hint = suggestion(name, columns)
        raise OptionError(f"warmstart names {name!r}, which is no first-stage variable.{hint}")
