"""MPI ranks that take the same steps, and meet to exchange what each has found.

Each meeting has a label, which stands for the step and its inputs. If the labels differ, as they
may at a time limit, the team disbands and its leader goes on alone. So all members make the same
number of meetings, and none uses what another found for different inputs.
"""

from collections.abc import Hashable
from typing import Any

from pyomo_sd.errors import Error, WorkerError

_LEAVING = ""


class Dismissed(BaseException):
    """Unwinds a rank whose help is no longer needed."""


class Team:
    """The ranks of one communicator. `error` is what a member left with, if any did."""

    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator
        self.size: int = communicator.size
        self.rank: int = communicator.rank
        self.error: BaseException | None = None

    def meet(self, label: Hashable, report: Any = None) -> list[Any]:
        """The reports of the members that are in step with this one, by rank."""
        reports = self._gather(label, report)
        if self.size == 1 and self.rank:
            raise Dismissed
        if self.error is not None:
            raise self.error
        return reports

    def disband(self) -> None:
        """Release the other members, so that the leader works alone from here on."""
        self.meet(_LEAVING)

    def leave(self, error: BaseException | None) -> None:
        """A member's last meeting. The leader raises the error, if it is still at work."""
        self._gather(_LEAVING, error)

    def _gather(self, label: Hashable, report: Any) -> list[Any]:
        if self.size == 1:
            return [report]
        everyone = self.communicator.allgather((label, report))
        errors = [said for theirs, said in everyone if theirs == _LEAVING and said is not None]
        self.error = errors[0] if errors else None
        if any(theirs != label or theirs == _LEAVING for theirs, _ in everyone):
            self.size = 1
        return [said for theirs, said in everyone if theirs == label]


def shareable(error: BaseException | None, rank: int) -> BaseException | None:
    """The error in a form that can be sent to other ranks."""
    is_foreign = isinstance(error, Exception) and not isinstance(error, Error)
    return WorkerError(f"MPI rank {rank} raised {error!r}.") if is_foreign else error
