"""Calls of a scenario creator, shared among the worker pool."""

import copy
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.tasks import share
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.creators.differences import Differences
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.runtime.run import Run
from pyomo_sd.runtime.worker_pool import Job

# A scenario's record, or its whole linear model if it differs in a new place; and its place.
Built = tuple[Floats | NamedLinearModel, Any]

_WORTH_SHARING = 100
_NAMES_IN_A_TASK = 16
_PROBES = 4


class ParallelBuilder:
    def __init__(self, build: Callable[[str], tuple[NamedLinearModel, Any]]) -> None:
        self._build = build
        self._is_repeatable: bool | None = None

    def build(
        self, names: list[str], differences: Differences, known: Mapping[str, Floats], run: Run
    ) -> dict[str, Built]:
        """All of them, or none if the caller had better build them itself."""
        if len(names) < _WORTH_SHARING or run.worker_pool.size == 1 or self._is_repeatable is False:
            return {}
        own = copy.deepcopy(differences)  # what one worker learns, the others would not

        def build_one(name: str) -> Built:
            run.budget.check()
            with PauseGC():
                linear_model, position = self._build(name)
                record = own.record(name, linear_model)
            return record if own.version == differences.version else linear_model, position

        def repeats(_: int) -> bool:
            probes = list(itertools.islice(known, _PROBES))
            again = [own.record(name, self._build(name)[0]) for name in probes]
            return np.array_equal(own.parameters(again), own.parameters([known[n] for n in probes]))

        if self._is_repeatable is None:
            self._is_repeatable = all(_shared(Job("probe", repeats, run.worker_pool.size), run))
        if not self._is_repeatable:
            return _refused_unless_copied(run)
        parts = [names[at : at + _NAMES_IN_A_TASK] for at in range(0, len(names), _NAMES_IN_A_TASK)]
        job = Job(digest(names), lambda part: list(map(build_one, parts[part])), len(parts))
        return dict(zip(names, itertools.chain(*_shared(job, run)), strict=True))


def _shared(job: Job, run: Run) -> list[Any]:
    share(job, run)
    return [job.results[index] for index in range(job.count)]


def _refused_unless_copied(run: Run) -> dict[str, Built]:
    """A creator with a state of its own would repeat itself in each worker."""
    if not run.worker_pool.is_copied:
        raise ModelError(
            "The scenario creator gave two different models for one name, so MPI ranks cannot "
            "share its calls. Seed its random numbers from the name."
        )
    return {}
