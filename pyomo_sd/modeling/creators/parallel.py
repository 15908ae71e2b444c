"""Calls of a scenario creator, shared among the worker pool."""

import copy
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.tasks import share
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.creators.differences import Changes, Differences
from pyomo_sd.problem.fingerprint import digest
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.runtime.run import Run
from pyomo_sd.runtime.worker_pool import Job

# A scenario, as its changes or else as a whole, and its position in the tree.
Built = tuple[Changes | NamedLinearModel, Any]

# Work is counted in a model's nonzeros, not in seconds, so that all MPI ranks decide alike.
_LEAST_SIZE = 1_000  # a model's fixed cost, in nonzeros
_WORTH_SHARING, _TASK = 100_000, 16_000
_PROBES, _MOST_BUILT_FIRST = 4, 16
_LARGE_SIZE, _PROBES_IF_LARGE = 10_000, 2  # no worker can help with those that are built first


class ParallelBuilder:
    """Builds scenarios in workers, once it has seen that a name always gives the same model."""

    def __init__(self, build: Callable[[str], Built], differences: Differences) -> None:
        self._build, self._differences = build, differences
        self._size = max(differences.base.size, _LEAST_SIZE)
        self._probes = _PROBES if self._size < _LARGE_SIZE else _PROBES_IF_LARGE
        self._is_repeatable: bool | None = None

    @property
    def built_first(self) -> int:
        """How many scenarios the caller should build itself, to learn where they differ."""
        return self._probes if self._size > _LEAST_SIZE else _MOST_BUILT_FIRST

    def build(self, names: list[str], known: Mapping[str, Floats], run: Run) -> dict[str, Built]:
        """All of them, or none if the caller had better build them itself."""
        is_worthwhile = len(names) * self._size >= _WORTH_SHARING and len(names) > _PROBES
        if not is_worthwhile or run.worker_pool.size == 1 or len(known) < self._probes:
            return {}
        # What one worker learns, the others would not.
        scratch = functools.cache(lambda: copy.deepcopy(self._differences))

        def build_one(name: str) -> Built:
            run.budget.check()
            with PauseGC():
                found, position = self._build(name)
                if isinstance(found, NamedLinearModel):
                    record = scratch().record(name, found)
                    if scratch().version == self._differences.version:
                        found = Changes(record, [])  # far less to send
            return found, position

        probes = list(itertools.islice(known.items(), self._probes))

        def repeats(first: int, stride: int) -> bool:
            return all(self._repeats(build_one, *probe) for probe in probes[first::stride])

        step = max(_TASK // self._size, 1)
        parts = [names[at : at + step] for at in range(0, len(names), step)]
        job = Job(digest(names), lambda part: list(map(build_one, parts[part])), len(parts))
        if run.worker_pool.is_spawned:  # a probe must not run here, so each worker makes its own
            job.is_faithful = lambda: repeats(0, 1)
        elif not self._is_repeated_by_all(repeats, run):
            return _refused_unless_copied(run)
        return dict(zip(names, itertools.chain(*_shared(job, run)), strict=True))

    def _is_repeated_by_all(self, repeats: Callable[[int, int], bool], run: Run) -> bool:
        if self._is_repeatable is None:
            count = run.worker_pool.size
            job = Job("probe", lambda k: repeats(k % self._probes, count), count)
            self._is_repeatable = all(_shared(job, run))
        return self._is_repeatable

    def _repeats(self, build: Callable[[str], Built], name: str, record: Floats) -> bool:
        """Whether a worker builds a known scenario just as it was built here."""
        found, _ = build(name)
        if not isinstance(found, Changes) or not self._differences.has_slots_for(found):
            return False
        again = self._differences.record(name, found)
        return np.array_equal(*self._differences.parameters([again, record]))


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
