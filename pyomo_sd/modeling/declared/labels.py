"""Matching labels, such as those of a table's columns, to the elements of uncertain parameters."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyomo_sd.errors import ModelError, some_of

_QUOTES, _BRACKETS = re.compile("['\"]"), re.compile(r"[\[\](),]")
_WORDS = re.compile(r"[\[\](),_\s]")


class Label(NamedTuple):
    """What identifies an element, without holding on to its model."""

    name: str
    param: str  # without the names of its blocks
    key: Any

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.key if isinstance(self.key, tuple) else (self.key,) * (self.key is not None)


def labels_of(elements: Sequence[Any]) -> list[Label]:
    return [Label(one.name, one.parent_component().local_name, one.index()) for one in elements]


def is_unlabelled(labels: Sequence[Any]) -> bool:
    """Whether these are the numbers that pandas gives where there are no labels."""
    return list(labels) == list(range(len(labels)))


def positions(labels: list[Any], elements: Sequence[Label], owner: str) -> list[int]:
    """Each element's place among the labels. Only those that need no labels go by position."""
    if found := matched(labels, elements, owner):
        return found
    if is_unlabelled(labels) or len(labels) == len(elements) == 1:
        return list(range(len(labels)))
    own = list(map(str, labels))
    for names in _namings(elements):
        if missing := [name for name in names if name not in own] * any(n in own for n in names):
            unused = [label for label in own if label not in names]
            advice = f" Its other labels are {some_of(map(repr, unused))}." * bool(unused)
            for nearest in difflib.get_close_matches(missing[0], unused, n=1):
                advice = f" Rename {nearest!r} to {missing[0]!r} if that is meant."
            raise ModelError(
                f"The table for {owner} labels only some of its elements. It lacks "
                f"{some_of(missing)}.{advice}"
            )
    in_order = " To take them in order, give .to_numpy() of it." * (len(labels) == len(elements))
    raise ModelError(
        f"The labels of the table for {owner} are {some_of(map(repr, labels))}, and do not name "
        f"its elements. Label the ones to use {some_of(repr(one.name) for one in elements)}."
        f"{in_order}{_reading_advice(labels)}"
    )


def matched(labels: list[Any], elements: Sequence[Label], owner: str) -> list[int]:
    """Each element's place among the labels, or nothing unless all are named."""
    spellings = [_exact] if is_unlabelled(labels) else [_exact, _typed, _words]
    for spelling in spellings:
        have = list(map(spelling, labels))
        counts, position = Counter(have), {key: column for column, key in enumerate(have)}
        for names in _namings(elements, is_short=len(spellings) > 1):
            wanted = list(map(spelling, names))
            if len(set(wanted)) == len(wanted) and all(key in position for key in wanted):
                _require_once([labels[position[k]] for k in wanted if counts[k] > 1], owner)
                found = [position[key] for key in wanted]
                # So pandas renames the second column of a name, when it reads a file.
                others = set(map(str, labels)).difference(str(labels[k]) for k in found)
                words = (labels[k] for k in found if not str(labels[k]).isdecimal())
                _require_once([one for one in words if f"{one}.1" in others], owner)
                return found
    return []


def _require_once(repeated: list[Any], owner: str) -> None:
    for label in repeated:
        raise ModelError(f"The table for {owner} repeats the label {label!r}. Drop one of them.")


def _namings(elements: Sequence[Label], is_short: bool = True) -> Iterator[list[str]]:
    """The ways to name all the elements. The last ones leave out what they have in common."""
    yield [one.name for one in elements]
    yield [str(one.key) for one in elements]
    if not is_short:
        return
    yield [_joined(one.param, *one.parts) for one in elements]
    parts: list[Sequence[Any]] = [one.parts for one in elements]
    if len(set(map(len, parts))) == 1:
        varying = [k for k, own in enumerate(zip(*parts, strict=True)) if len(set(own)) > 1]
        parts = [[own[k] for k in varying] for own in parts]
    yield [_joined(one.param, *own) for one, own in zip(elements, parts, strict=True)]
    if all(parts):
        yield [_joined(*own) for own in parts]
    yield [one.param for one in elements]
    if len(elements) == 1:
        yield from ([str(part)] for part in elements[0].parts if isinstance(part, str))


def _joined(*parts: Any) -> str:
    return ",".join(map(str, parts))


def _reading_advice(labels: list[Any]) -> str:
    for separator, name in ((";", "semicolons"), ("\t", "tabs")):
        if separator in str(labels[0]):
            return f" If {name} separate them, give read_csv sep={separator!r}."
    is_titled = str(labels[-1]).startswith("Unnamed: ")
    return " If other lines stand above the labels, give read_csv skiprows=." * is_titled


def _exact(label: Any) -> tuple[str, ...]:
    return (str(label),)


def _typed(label: Any, separators: re.Pattern[str] = _BRACKETS) -> tuple[str, ...]:
    """Its parts, without capitals, quotes, outer spaces or leading zeros."""
    parts = (part.strip() for part in separators.split(_QUOTES.sub("", str(label)).casefold()))
    return tuple(part.lstrip("0") if part.isdecimal() else part for part in parts if part)


def _words(label: Any) -> tuple[str, ...]:
    return _typed(label, _WORDS)
