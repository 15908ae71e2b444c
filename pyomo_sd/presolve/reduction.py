"""The interface of a reduction."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from pyomo_sd.presolve.draft import Draft

# First-stage values by name. Each is a number, or an array of them for several decisions.
Values = dict[str, Any]
# From the presolved program's first stage to the variables that the user knows of.
Postsolve = Callable[[Values], Values]


class Duals(NamedTuple):
    """The first stage's duals and reduced costs by name, in the user's sense."""

    rows: dict[str, float]
    columns: dict[str, float]


class Reduction(ABC):
    """A change to a program that keeps its decisions, and their cost in every outcome.

    An instance is the record of one such change. By default it leaves nothing to invert.
    """

    @classmethod
    @abstractmethod
    def apply(cls, draft: Draft) -> Self | None:
        """Change the draft. None if there is nothing to change."""

    def invert(self, values: Values) -> None:  # noqa: B027
        """Add the first-stage variables that were removed."""

    def invert_duals(self, duals: Duals) -> None:  # noqa: B027
        """Add the prices of the first-stage rows and variables that were removed."""
