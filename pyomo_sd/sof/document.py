"""A place in a JSON document, which every complaint about it names."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import FileError

SUFFIX = ".sof.json"
_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}


def is_sof(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(SUFFIX)


@dataclass(frozen=True)
class Part:
    value: Any
    path: Path
    place: str = ""

    def error(self, problem: str) -> FileError:
        return FileError(self.path, f"{self.place or 'the document'} {problem}")

    def __contains__(self, key: str) -> bool:
        return key in self._as(dict)

    def __getitem__(self, key: str) -> "Part":
        if key not in self:
            raise self.error(f"lacks {key!r}. Add it.")
        return self.get(key, None)

    def get(self, key: str, default: Any) -> "Part":
        return Part(self._as(dict).get(key, default), self.path, f"{self.place}/{key:.60}")

    def items(self) -> Iterator[tuple[str, "Part"]]:
        return ((key, self[key]) for key in self._as(dict))

    def elements(self) -> Iterator["Part"]:
        return (Part(one, self.path, f"{self.place}/{k}") for k, one in enumerate(self._as(list)))

    @property
    def text(self) -> str:
        return str(self._as(str))

    @property
    def number(self) -> float:
        if not abs(found := self.limit) < INFINITE_BOUND:
            raise self.error(f"is {self.value!r:.40}. Make it finite, below {INFINITE_BOUND:g}.")
        return found

    @property
    def limit(self) -> float:
        """A number that stands for no bound if it is huge."""
        if type(self.value) not in (int, float) or self.value != self.value:
            raise self.error(f"is {self.value!r:.40}. Make it a number.")
        if abs(self.value) < INFINITE_BOUND:
            return float(self.value)
        return math.inf if self.value > 0 else -math.inf

    @property
    def probability(self) -> float:
        if not 0 <= self.number <= 1 + 1e-9:
            raise self.error(f"is {self.value}. Make it a probability, from 0 to 1.")
        return self.number

    def _as(self, kind: type) -> Any:
        if not isinstance(self.value, kind):
            raise self.error(f"is {self.value!r:.40}. Make it {_KINDS[kind]}.")
        return self.value
