"""The policy that users get. It holds each stage's program and cuts, and needs no model."""

import math
import numbers
import os
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.kernel.stagewise.layout import INFEASIBLE
from pyomo_sd.errors import FileError, ModelError, some_of
from pyomo_sd.methods.sddp.graph.stage import Formulas, Stage
from pyomo_sd.methods.sddp.policy import stored
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.subproblems import Subproblems, one_job
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.results.solution import Decision
from pyomo_sd.runtime.run import Run
from pyomo_sd.storage.archive import MAX_BYTES, Damaged, is_too_large, pack, unpack
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.inputs import protect
from pyomo_sd.storage.outputs import save
from pyomo_sd.uncertainty.process import NODE

FORMAT = 2


class Policy:
    """A rule for every stage, from SDDP. `solution.policy` and `load` give one."""

    def __init__(self, stages: list[Stage], cuts: list[Any], origin: stored.Origin) -> None:
        self._stages, self._cuts, self._origin = stages, cuts, origin

    @property
    def stages(self) -> int:
        return len(self._stages)

    def needs(self, stage: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names that `decide` reads in this stage: of the state, and of the outcome."""
        own = self._stage(stage)
        inputs = own.numbers.names
        used = sorted({*own.numbers.used, *own.memory.tolist()})
        earlier = len(self._stages[stage - 2].memory) if stage > 1 else 0
        past = [*own.past.names, *(inputs[k] for k in used if k < earlier)]
        outcome = [inputs[k] for k in used if k >= earlier]
        return _shown(past), _shown(outcome)

    def decide(
        self,
        stage: int,
        state: Mapping[Any, float] | None = None,
        outcome: Mapping[Any, float] | None = None,
        *,
        node: int | None = None,
    ) -> Decision:
        """The variables of a stage by name. Stages are numbered from one.

        `state` has earlier variables and parameters, and `outcome` this stage's parameters, by name
        or by component. Others are ignored, so all earlier decisions may be given together. The
        outcome need not be one that was trained on: a Markov chain takes its nearest state. Where
        several states or nodes have the same values, `node` picks one of those, from zero.
        """
        own, known = self._stage(stage), ChainMap(_by_name(outcome), _by_name(state))
        incoming, values = (_evaluated(one, known, stage) for one in (own.past, own.numbers))
        job = one_job(incoming, values, _node(own, known, stage, node))
        cuts = Cuts.restored(self._cuts[stage - 1])
        answer = Subproblems(Run()).decisions(own.lp, cuts, job)
        if answer.status[0] == INFEASIBLE:
            raise ModelError(
                f"From this state and outcome, no decision of stage {stage} meets its constraints "
                "and keeps the later stages feasible. Check the values, or add a penalised slack."
            )
        decided = answer.solution[0, : len(own.names)] * own.units + 0.0
        return Decision(zip(own.names, decided.tolist(), strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy, atomically. `load` reads it back, and runs no code in doing so."""
        data = stored.plain_policy(*parts_of(self))
        if len(archive := pack(FORMAT, data)) > MAX_BYTES:
            raise FileError(
                Path(path), f"would be over {MAX_BYTES >> 30} GB. Train for fewer iterations."
            )
        contents = {Format.POLICY: lambda: archive}
        save(Path(path), contents, contents)

    def __repr__(self) -> str:
        cuts = sum(int(own[1].sum()) for own in self._cuts)
        return f"<Policy: {self.stages:,} stages, {cuts:,} cuts>"

    def __str__(self) -> str:
        return f"policy {digest(self._origin, *(own[0] for own in self._cuts))[:8]}"

    def _stage(self, stage: int) -> Stage:
        if not isinstance(stage, numbers.Integral) or not 1 <= stage <= self.stages:
            raise ModelError(f"The policy's stages are 1 to {self.stages}, not {stage!r:.40}.")
        return self._stages[stage - 1]


def parts_of(policy: Policy) -> tuple[list[Stage], list[Any], stored.Origin]:
    """What the policy was made from."""
    return policy._stages, policy._cuts, policy._origin


def read_policy(path: Path) -> Policy:
    try:
        if is_too_large(path):
            raise FileError(path, f"is over the limit of {MAX_BYTES >> 30} GB.")
        version, data = unpack(path.read_bytes(), FORMAT)
        if version > FORMAT:
            raise FileError(path, f"has format {version}. Upgrade pyomo-sd to read it.")
        protect(path, updated_as=Format.POLICY)
        return Policy(*stored.checked(version, data))
    except OSError as error:
        raise FileError(path, f"cannot be read ({error.strerror}). Check the path.") from error
    except Damaged:
        raise FileError(path, "is damaged, or is not a policy. Save the policy again.") from None


def _shown(names: list[str]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(names) if name != NODE)


def _by_name(given: Any) -> Any:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError(f"decide takes dicts of values by name, not {given!r:.40}.")
    return {getattr(key, "name", key): value for key, value in given.items()}


def _number(known: Mapping[str, Any], name: str) -> float:
    if not isinstance(value := known[name], numbers.Real) or not math.isfinite(value):
        raise ModelError(f"{name} is given as {value!r:.40}. Give a finite number.")
    return float(value)


def _evaluated(formulas: Formulas, known: Mapping[str, Any], stage: int) -> Floats:
    names, values = formulas.names, np.zeros((1, len(formulas.names)))
    if missing := [names[k] for k in formulas.used if names[k] not in known]:
        raise ModelError(
            f"Stage {stage} depends on {some_of(missing)}. Give a value for each; "
            f"needs({stage}) lists all that it reads."
        )
    values[0, formulas.used] = [_number(known, names[k]) for k in formulas.used]
    return np.asarray(formulas(values)[0])


def _node(own: Stage, known: Mapping[str, Any], stage: int, picked: int | None) -> int:
    """The node that is nearest in the remembered values. Its number only settles a tie."""
    names = [own.numbers.names[k] for k in own.memory]
    given = [k for k, name in enumerate(names) if name in known and name != NODE]
    offsets = own.nodes[:, given] - [_number(known, names[k]) for k in given]
    distances = ((offsets * own.weights[given]) ** 2).sum(axis=1)
    tied = np.flatnonzero(distances == distances.min())
    if NODE in names:
        tied = tied[np.argsort(np.abs(own.nodes[tied, -1] - known.get(NODE, 0)), kind="stable")]
    open_names = [name for k, name in enumerate(names) if np.ptp(own.nodes[tied, k]) > 0]
    if missing := [name for name in open_names if name not in known and name != NODE]:
        raise ModelError(f"Stage {stage} depends on {some_of(missing)}. Give a value for each.")
    is_settled = NODE in known or len(np.unique(own.nodes[tied][:, given], axis=0)) == len(tied)
    if (picked is None and not is_settled) or picked not in (None, *range(len(tied))):
        raise ModelError(
            f"{len(tied)} nodes of stage {stage} have these values. Say which, by node=0 to "
            f"node={len(tied) - 1}."
        )
    return int(tied[picked or 0])
