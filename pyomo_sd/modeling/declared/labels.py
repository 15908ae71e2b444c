"""Matching the labels of a table's columns to the elements of uncertain parameters."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from pyomo_sd.errors import ModelError, some_of, warn

_QUOTES, _BRACKETS = re.compile("['\"]"), re.compile(r"[\[\](),]")


def positions(labels: list[Any], elements: Sequence[Any], owner: str) -> list[int]:
    """A DataFrame's columns by label: an element's name or index. By position if none is one."""
    position = {str(label): column for column, label in enumerate(labels)}
    namings = [[e.name for e in elements], [str(e.index()) for e in elements]]
    for names in namings:
        if len(set(names)) == len(names) and all(name in position for name in names):
            if len(position) < len(labels):
                raise ModelError(f"The table for {owner} repeats a column label. Rename one.")
            return [position[name] for name in names]
    is_unlabelled = labels == list(range(len(labels)))
    for names in [] if is_unlabelled else namings:
        if columns := _loosely(labels, names):
            return columns
    for names in [] if is_unlabelled else namings:
        if any(name in position for name in names):
            missing = some_of(name for name in names if name not in position)
            advice = f"It lacks {missing}." if missing else "Use the elements' full names."
            if missing and (unused := [label for label in position if label not in names]):
                lacking = next(name for name in names if name not in position)
                listed = f" Its other labels are {some_of(map(repr, unused))}."
                nearest = difflib.get_close_matches(lacking, unused, n=1)
                renaming = (
                    f" Rename {nearest[0]!r} to {lacking!r} if that is meant." if nearest else ""
                )
                advice += renaming or listed
            raise ModelError(f"The table for {owner} labels only some of its elements. {advice}")
    if not is_unlabelled and len(labels) != len(elements):
        raise ModelError(
            f"The columns of the table for {owner} are {some_of(map(repr, labels))}, and none "
            f"names an element. Label the ones to use {some_of(map(repr, namings[0]))}."
            + _reading_advice(labels)
        )
    if not is_unlabelled and len(elements) > 1:
        pairs = some_of(
            f"{e.name} gets {label!r}" for e, label in zip(elements, labels, strict=True)
        )
        warn(f"No label names an element of {owner}, so they are taken in order: {pairs}.")
    return list(range(len(labels)))


def _reading_advice(labels: list[Any]) -> str:
    for separator, name in ((";", "semicolons"), ("\t", "tabs")):
        if separator in str(labels[0]):
            return f" If {name} separate them, give read_csv sep={separator!r}."
    is_titled = str(labels[-1]).startswith("Unnamed: ")
    return " If other lines stand above the labels, give read_csv skiprows=." * is_titled


def _loosely(labels: list[Any], names: list[str]) -> list[int]:
    """The columns, if each name has just one label that differs only in how it is typed."""
    have, wanted = (list(map(_spelling, own)) for own in (labels, names))
    counts, position = Counter(have), {key: column for column, key in enumerate(have)}
    is_clear = len(set(wanted)) == len(wanted) and all(counts[key] == 1 for key in wanted)
    return [position[key] for key in wanted] if is_clear else []


def _spelling(label: Any) -> tuple[str, ...]:
    """Its parts, without capitals, quotes, outer spaces or leading zeros."""
    parts = (part.strip() for part in _BRACKETS.split(_QUOTES.sub("", str(label)).casefold()))
    return tuple(part.lstrip("0") if part.isdecimal() else part for part in parts if part)
