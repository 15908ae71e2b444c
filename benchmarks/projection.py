"""A stand-in for many MPI ranks, which projects their time from a run in one process.

It divides the work as the ranks do and does every share itself, timed by the processor's clock. A
step then counts as its slowest share and its messages. All the rest counts in full, as serial.
"""

import math
import pickle
import time
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.runtime.ranks import divided, place_of
from pyomo_sd.runtime.worker_pool import Job, WorkerPool


class Network(NamedTuple):
    latency: float  # of one hop, in seconds
    bandwidth: float  # into each rank, in bytes a second


NETWORKS = {"InfiniBand": Network(5e-6, 5e9), "Ethernet": Network(5e-5, 1e9)}
_LATENCIES, _BANDWIDTHS = np.array(list(NETWORKS.values())).T
# Beside the one for its results: one before a job, two to form the teams, and one as each ends.
_MEETINGS_OF_A_JOB = 4


class ProjectedRanks(WorkerPool):
    """`now` is the time on the ranks' own clock, for each of the networks."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.meetings = self.largest_message = 0
        self._offset = np.zeros(len(NETWORKS))
        self._started = self.now

    @property
    def now(self) -> Floats:
        return time.process_time() + self._offset

    @property
    def seconds(self) -> Floats:
        return self.now - self._started

    @property
    def ranks(self) -> int:
        return self._size

    @property
    def is_copied(self) -> bool:
        return False

    def charge(self, seconds: float) -> None:
        """For work that was measured before, and is not done again."""
        self._offset = self._offset + seconds

    def run(self, job: Job, budget: Budget, is_shared: bool = True) -> None:
        if not is_shared or self.size == 1 or len(job.missing) <= (not job.is_divisible):
            return self._finish(job)
        singly, jointly = divided(job.missing, self.size, job.is_divisible)
        started, ends = self.now, np.zeros((self.size, len(NETWORKS)))
        sent = {}
        for turn, index in enumerate(singly):
            sent[index], seconds = self._timed(job.task, index, ranks=1)
            ends[turn % self.size] += seconds
        places = np.array([place_of(rank, len(jointly), self.size) for rank in range(self.size)])
        for place, index in enumerate(jointly):
            team = places == place
            sent[index], seconds = self._timed(job.task, index, int(team.sum()))
            ends[team] = ends[team].max(axis=0) + seconds
        self._offset = started + ends.max(axis=0) - time.process_time()
        self._meet(0, _MEETINGS_OF_A_JOB)
        job.results.update(zip(sent, self._received(list(sent.values())), strict=True))
        return job.on_progress()

    def in_step(
        self, label: Hashable, task: Callable[[int], Any], count: int, budget: Budget
    ) -> list[Any]:
        if self.size == 1:
            return super().in_step(label, task, count, budget)
        started, ends, sent = self.now, np.zeros((self.size, len(NETWORKS))), []
        for index in range(count):
            message, seconds = self._timed(task, index, self.size)
            ends[index % self.size] += seconds
            sent.append(message)
        self._offset = started + ends.max(axis=0) - time.process_time()
        return self._received(sent)

    def _timed(self, task: Callable[[int], Any], index: int, ranks: int) -> tuple[bytes, Floats]:
        outer, self._size, started = self._size, ranks, self.now
        try:
            return pickle.dumps(task(index), pickle.HIGHEST_PROTOCOL), self.now - started
        finally:
            self._size = outer

    def _received(self, messages: list[bytes]) -> list[Any]:
        """Every rank receives and unpacks all of them."""
        self._meet(sum(map(len, messages)))
        return list(map(pickle.loads, messages))

    def _meet(self, size: int, times: int = 1) -> None:
        """Gathering takes two rounds of a binary tree: one for the lengths, one for the data."""
        hops = 2 * math.ceil(math.log2(self.size))
        self._offset = self._offset + times * (hops * _LATENCIES + size / _BANDWIDTHS)
        self.meetings += times
        self.largest_message = max(self.largest_message, size)
