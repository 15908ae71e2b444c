"""A place in a JSON document, which every complaint about it names."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_sd.arrays import INFINITE_BOUND
from pyomo_sd.errors import FileError
from pyomo_sd.results.reading import parse_json
from pyomo_sd.storage.files import read_text

SUFFIX = ".sof.json"
MAX_BYTES, MAX_VALUES = 2**28, 10_000_000
_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}


def is_sof(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(SUFFIX)


def read_document(path: Path) -> "Part":
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise FileError(path, f"has the key {key!r:.60} twice in one object. Keep one.")
        return found

    text = read_text(path, MAX_BYTES)
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise FileError(path, f"is over the limit of {MAX_VALUES:,} values.")
    return Part(parse_json(text, path, object_pairs_hook=without_repeats), path)


class Allowance:
    """A limit on what a file may stand for, which can be far more than it holds."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit, self._what, self._used = limit, what, 0

    def take(self, count: int, part: "Part") -> None:
        self._used += count
        if self._used > self._limit:
            raise part.error(f"is past the limit of {self._limit:,} {self._what}.")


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
            raise self.error(
                f"is {reprlib.repr(self.value):.40}. Make it finite, below {INFINITE_BOUND:g}."
            )
        return found

    @property
    def limit(self) -> float:
        """A number that stands for no bound if it is huge."""
        if type(self.value) not in (int, float) or self.value != self.value:
            raise self.error(f"is {reprlib.repr(self.value):.40}. Make it a number.")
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
            raise self.error(f"is {reprlib.repr(self.value):.40}. Make it {_KINDS[kind]}.")
        return self.value
