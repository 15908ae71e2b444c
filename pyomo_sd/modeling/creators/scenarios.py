"""Problems given by a scenario creator, as mpi-sppy's users write them."""

import itertools
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyomo_sd.errors import ModelError, some_of

MAX_SCENARIOS = 2**20


class Scenarios:
    """A problem whose scenarios `creator(name, **kwargs)` builds, each as a Pyomo model.

    With `names`, the problem is that finite set. Without, the creator is a sampler and is called
    with fresh names. A model with declared distributions needs no names, and is then the whole
    problem. Each solve or evaluation calls the creator anew, and so sees its present data.
    """

    def __init__(
        self,
        creator: Callable[..., Any],
        names: Iterable[str] | None = None,
        kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(creator):
            raise ModelError("Scenarios takes the scenario creator itself: a function of a name.")
        if kwargs is not None and not isinstance(kwargs, Mapping):
            raise ModelError("The kwargs of Scenarios must be a dict of the creator's arguments.")
        self.creator = creator
        self.names = None if names is None else _checked_names(names)
        self.kwargs = dict(kwargs or {})

    def __repr__(self) -> str:
        count = "sampled" if self.names is None else f"{len(self.names):,}"
        return f"<Scenarios: {count}, from {getattr(self.creator, '__name__', 'a creator')}>"


def _checked_names(names: Iterable[str]) -> tuple[str, ...]:
    if isinstance(names, str | numbers.Number) or not isinstance(names, Iterable):
        raise ModelError(
            f"Scenarios takes a list of names such as ['scen0', 'scen1'], not {names!r}."
        )
    listed = tuple(itertools.islice(names, MAX_SCENARIOS + 1))
    if not 1 <= len(listed) <= MAX_SCENARIOS:
        raise ModelError(f"Scenarios takes from 1 to {MAX_SCENARIOS:,} names, or none to sample.")
    if repeated := [repr(name) for name, count in Counter(listed).items() if count > 1]:
        raise ModelError(f"The scenario name {some_of(repeated)} is repeated. Give each once.")
    return listed
