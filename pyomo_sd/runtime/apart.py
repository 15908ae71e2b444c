"""Work that may not look at the clock, done in a copy of this process so that it can be ended."""

from collections.abc import Callable
from multiprocessing.connection import Pipe
from typing import Any, TypeVar

from pyomo_sd.errors import WorkerError
from pyomo_sd.runtime.forks import CAN_FORK, forked
from pyomo_sd.runtime.launcher import launched_rank

Result = TypeVar("Result")
Ask = Callable[..., Any]
_POLL_SECONDS = 0.05


def run_apart(
    work: Callable[[Ask], Result], answer: Ask, is_over: Callable[[], bool]
) -> Result | None:
    """The result of `work`, or None if it had to be ended because it `is_over`.

    `work` gets a function that calls `answer` in this process. Where no copy can be made, it runs
    here, to its end.
    """
    ours, theirs = Pipe()

    def ask(*question: Any) -> Any:
        theirs.send((False, question))
        return theirs.recv()

    count = int(CAN_FORK and launched_rank() is None)
    with ours, theirs, forked(count, lambda _: theirs.send((True, work(ask)))) as workers:
        if not workers.idle:
            return work(answer)
        theirs.close()
        workers.send(workers.idle[0], 0)
        while not is_over():
            try:
                if not ours.poll(_POLL_SECONDS):
                    continue
                is_result, content = ours.recv()
            except (EOFError, OSError):
                raise WorkerError("The solver's process died. Memory may have run out.") from None
            if is_result:
                result: Result = content
                return result
            ours.send(answer(*content))
    return None
