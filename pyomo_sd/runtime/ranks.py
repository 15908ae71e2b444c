"""MPI ranks as a worker pool. Each rank runs the same method, and they divide its work.

They divide a job's tasks. Where there are fewer tasks than ranks, a team of ranks takes each task,
and divides its steps: a pass over outcomes, say. At the end all receive rank 0's answer, or one
error.
"""

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from pyomo_sd.errors import Error, OptionError, Signal
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.launcher import WORLD, launched_rank
from pyomo_sd.runtime.team import Dismissed, Team, shareable
from pyomo_sd.runtime.worker_pool import Job, WorkerPool

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
# How a rank's share ended: "done", "failed" or why it was stopped; and its results.
_Report = tuple[Any, dict[int, Any]]


class Ranks(WorkerPool):
    """The worker pool of an MPI job. Within a task, it is the team that has that task."""

    current: "Ranks | None" = None

    def __init__(self, world: Any) -> None:
        super().__init__()
        self._world = self._team = Team(world)

    @property
    def size(self) -> int:
        return self._team.size

    @property
    def ranks(self) -> int:
        return self._team.size

    @property
    def is_leader(self) -> bool:
        return self._world.rank == 0

    @property
    def is_copied(self) -> bool:
        return False

    def agree(self, label: str) -> None:
        if len(set(self._team.meet("agree", label))) > 1:
            raise OptionError(
                "The MPI ranks were given different problems or options. Give all the same, with "
                "no unseeded random data; or set PYOMO_SD_MPI=0 for each rank to work on its own."
            )

    def from_leader(self, fetch: Callable[[], Any]) -> Any:
        return self._team.meet("from leader", None if self._team.rank else fetch())[0]

    def meet(self, label: Hashable) -> None:
        self._team.meet(label)

    def disband(self) -> None:
        self._team.disband()

    def conclude(self, work: Callable[[], Result]) -> Result:
        """Do the work, and give every rank the result of rank 0, or one error."""
        result: Any = None
        own, world = None, self._world
        try:
            result = work()
        except Dismissed:
            pass
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            own = error
        world.leave(sent := shareable(own, world.rank))
        result, shared = world.communicator.bcast((result, sent or world.error))
        if shared is None:
            return result
        is_same = own is not None and str(sent) == str(shared)
        raised: Any = own if is_same else shared  # a rank's own has its traceback and its cause
        raised.is_shared = True
        raise raised

    def run(self, job: Job, budget: Budget, is_shared: bool = True) -> None:
        if is_shared and len(job.missing) > (not job.is_divisible):
            self._share(job, budget)
        self._finish(job)

    def in_step(
        self, label: Hashable, task: Callable[[int], Result], count: int, budget: Budget
    ) -> list[Result]:
        team, results = self._team, dict[int, Result]()
        if team.size > 1:
            own = _attempt(task, range(team.rank, count, team.size), Error)
            reports = team.meet((label, count), own)
            for _, found in reports:
                results.update(found)
            _heed_stops(reports, budget)
        return [results[index] if index in results else task(index) for index in range(count)]

    def _share(self, job: Job, budget: Budget) -> None:
        team = self._team
        if budget.has_stopped:  # each rank may have stopped in a different place
            team.disband()
        while job.missing and team.size > 1:
            wave = job.missing[: team.size] if job.is_watched else job.missing
            singly, jointly = divided(wave, team.size, job.is_divisible)
            team.meet((job.label, len(job.missing)))
            if team.size == 1:
                return
            reports = team.meet(job.label, self._do(job, singly, jointly))
            for _, results in reports:
                job.results.update(results)
            job.on_progress()
            _heed_stops(reports, budget)
            if any(ending == "failed" for ending, _ in reports):
                return

    def _do(self, job: Job, singly: list[int], jointly: list[int]) -> _Report:
        """This rank's own tasks, and then its part in a team's."""
        rank, size, whole = self._team.rank, self._team.size, self._team.communicator
        place = place_of(rank, len(jointly), size)
        alone, joint = whole.Split(rank), Team(whole.Split(place))
        with self._as_member_of(joint):
            with self._as_member_of(Team(alone)):
                ending, results = _attempt(job.task, singly[rank::size])
            if ending == "done" and jointly:
                ending, found = _attempt(job.task, [jointly[place]])
                results.update({} if joint.rank else found)
        return ending, results

    @contextmanager
    def _as_member_of(self, team: Team) -> Iterator[None]:
        outer, self._team, error = self._team, team, None
        try:
            yield
        except Dismissed:
            pass
        except BaseException as raised:
            error = raised
            raise
        finally:
            self._team = outer
            team.leave(shareable(error, self._world.rank))
            team.communicator.Free()


def divided(tasks: list[int], ranks: int, is_divisible: bool) -> tuple[list[int], list[int]]:
    """The tasks that ranks take one by one, and those left over, which go to teams."""
    singly = len(tasks) - len(tasks) % ranks * is_divisible
    return tasks[:singly], tasks[singly:]


def place_of(rank: int, teams: int, ranks: int) -> int:
    """The team that a rank is in. Neighbours are together, as they often share a machine."""
    return rank * teams // ranks


def _attempt(
    task: Callable[[int], Any], share: range | list[int], failure: type[Exception] = Signal
) -> _Report:
    """A task that fails is left for every rank to run, so that all of them raise alike."""
    results = {}
    try:
        for index in share:
            results[index] = task(index)
    except Stopped as stop:
        return stop.status, results
    except (Signal, failure):
        return "failed", results
    return "done", results


def _heed_stops(reports: list[_Report], budget: Budget) -> None:
    for status in sorted({ending for ending, _ in reports} - {"done", "failed"}):
        budget.stop(status)


def together(work: Callable[[], Result], alone: bool = False) -> Result:
    """Under MPI, every rank gets rank 0's result or one error. With `alone`, only rank 0 works."""

    def own_part() -> Result:
        if alone and Ranks.current is not None:
            Ranks.current.disband()
        return work()

    if Ranks.current is not None or launched_rank() is None:
        return own_part()
    if (world := WORLD.joined()).size == 1:
        return work()
    Ranks.current = Ranks(world)
    try:
        return Ranks.current.conclude(own_part)
    finally:
        Ranks.current = None


def on_all_ranks(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function to run `together`, so that a bad argument on one rank ends all."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return together(lambda: function(*arguments, **keywords))

    return call
