"""What an answer of SDDP says about itself."""

from pyomo_sd.methods.sddp.training.iterations import Trainer
from pyomo_sd.results.solution import Bound, Status, Training

_NESTED = (
    "The risk is nested: each stage measures that of the next stage's cost and cost-to-go. "
    "It is not the CVaR of the total."
)
_NO_INNER = (
    "No simulated mean bounds a nested risk, and the tree and the state are too large for a "
    "certain bound on the policy."
)
_UNEVALUATED = "There was no time to evaluate the policy, or it was infeasible on a simulated path."
_HURRIED = "The simulated paths are too few for their spread, so the objective is an estimate."
_ALIKE = "All paths simulated gave the same objective, so it has no interval."
REBUILT = (
    "The saved cuts were made by another version or after another presolve, so new ones were made "
    "at the same states. The bounds may at first be wider than those saved."
)
_INTEGER_GAP = (
    "The gap cannot close: cuts are convex, and with integer variables the cost-to-go is not. "
    "It would close if every state variable were binary."
)
_STALLED = "The bound has stopped improving, so more iterations would not narrow the gap."
_MORE_PATHS = "The target needs a longer simulation than is allowed. Raise evaluation_samples."
_MORE_OUTCOMES = (
    "The gap is closed on the sample, but not under the true distributions. Raise branching."
)


def on_result(
    trainer: Trainer, status: Status, upper: Bound | None, training: Training
) -> list[str]:
    graph, is_averse = trainer.own.graph, trainer.own.risk is not None
    said = [_NESTED] * (is_averse and len(graph) > 2)
    if upper is None:
        said.append(_NO_INNER if is_averse and status == "iteration_limit" else _UNEVALUATED)
    elif upper.kind == "estimate" and not is_averse:
        said.append(_HURRIED if upper.half_width else _ALIKE)
    if status == "iteration_limit" and trainer.is_stalled:
        said.append(_INTEGER_GAP if graph.has_later_integers and not graph.is_binary else _STALLED)
    if graph.is_sampled:
        said.append(_sampled(training, is_averse))
    if status == "sample_limit" and upper is not None and not is_averse:
        said.append(_MORE_PATHS if trainer.assessor.ledger.is_at_limit else _MORE_OUTCOMES)
    return said


def _sampled(training: Training, is_averse: bool) -> str:
    cost = training.policy or training.inner
    return (
        f"Samples of up to {training.sampled_outcomes:,} outcomes stand for the stages' "
        f"distributions. For that problem the cuts' bound is {training.outer}"
        + f", and the decision's objective {cost}" * (cost is not None)
        + ". For the true problem the cuts give only an estimate"
        + ("." if is_averse else ", and the objective is simulated under its own distributions.")
    )


def infeasible(stages: tuple[int, ...], chance: float | None, confidence: float) -> str:
    """Why a policy has no objective. `stages` are those at which a simulation was blocked."""
    why = "The policy could not be shown to be feasible on every path"
    if stages:
        why = (
            "Under the true distributions the policy had no optimal decision in stage "
            f"{stages[0] + 1} of a simulated path"
        )
    limit = ""
    if chance is not None:
        limit = f" Its chance of failure is at most {chance:.2g},"
        limit += f" with {100 * confidence:g}% confidence."
    return (
        f"{why}, so its objective has no bound.{limit} Add a penalised slack to the hard "
        "constraints, or bound the variables."
    )


def inseparable(stage: int) -> str:
    return (
        f"The gap cannot close: the integer variables make stage {stage + 1} infeasible for a "
        "state between feasible ones, which no cut can remove. Add a penalised slack, make the "
        "state binary, or use sd_ef."
    )


def unbounded_tail(stage: int) -> str:
    return (
        f"Stage {stage + 1} is unbounded in some outcome, so no policy exists, though a CVaR of "
        "weight 1 may ignore that outcome. Look for a missing bound or constraint."
    )
