"""What an option's value may be, and how an option is declared."""

import dataclasses
import math
import numbers
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_sd.errors import OptionError
from pyomo_sd.problem.risk import MEASURES, read_risk

_FAMILIES: dict[type, Any] = {
    float: numbers.Real,
    int: numbers.Integral,
    Path: str | os.PathLike,
    tuple: list | tuple | range | np.ndarray,
}


@dataclass(frozen=True)
class Rule:
    """The type and the range of an option's value, and how an error describes them."""

    kind: type
    wanted: str
    allows: Callable[[Any], bool]
    read: Callable[[str], Any] | None = None  # from the command line, where `kind` cannot

    def fits(self, value: Any) -> bool:
        family = _FAMILIES.get(self.kind, self.kind)
        is_flag = isinstance(value, bool | np.bool_)
        is_kind = is_flag if self.kind is bool else isinstance(value, family) and not is_flag
        return is_kind and self.allows(value)

    def checked(self, name: str, value: Any) -> Any:
        if self.read is read_risk and isinstance(value, str):
            return read_risk(value)
        if not self.fits(value):
            raise OptionError(f"The option {name} must be {self.wanted}, not {value!r}.")
        if self.kind is object:
            return tuple(map(int, value)) if isinstance(value, _FAMILIES[tuple]) else value
        return self.kind(value.tolist() if isinstance(value, np.ndarray) else value)


def integer(low: int, high: float = math.inf) -> Rule:
    wanted = f"from {low} to {high:,}" if high < math.inf else f"of {low} or more"
    return Rule(int, f"a whole number {wanted}", lambda value: low <= value <= high)


def one_of(*choices: str) -> Rule:
    return Rule(str, f"one of {', '.join(choices)}", lambda value: value in choices)


def _are_limits(given: dict[Any, Any]) -> bool:
    try:
        pairs = [
            (-math.inf if a is None else a, math.inf if b is None else b) for a, b in given.values()
        ]
        return all(isinstance(name, str) for name in given) and all(a + 0 <= b for a, b in pairs)
    except (TypeError, ValueError):
        return False


LIMITS = Rule(dict, "a dict of (lower, upper) pairs by name", _are_limits)
POSITIVE = Rule(float, "a positive number", lambda value: 0 < value < math.inf)
SECONDS = Rule(float, "a number of seconds", lambda value: value >= 0)
LEVEL = Rule(float, "a number from 0.5 to 0.999", lambda value: 0.5 <= value <= 0.999)
FLAG = Rule(bool, "True or False", lambda value: True)
PATH = Rule(
    Path, "the path of a file", lambda value: bool(os.fspath(value)) and "\0" not in str(value)
)


def _are_branches(given: Any) -> bool:
    is_list = isinstance(given, _FAMILIES[tuple]) and getattr(given, "ndim", 1) == 1
    counts = list(given) if is_list else [given]
    return bool(counts) and all(map(integer(1, 2**62).fits, counts))


def branching(text: str) -> int | list[int]:
    return [int(one) for one in text.split(",") if one.strip()] if "," in text else int(text)


BRANCHING = Rule(
    object, "a whole number, or a list of one for each stage", _are_branches, branching
)


RISK = Rule(
    object,
    "CVaR(...), SemiDeviation(...), ExpectedExcess(...) or ExcessProbability(...)",
    lambda value: isinstance(value, MEASURES),
    read_risk,
)
WEIGHT = Rule(float, "a number of 0 or more", lambda value: 0 <= value < math.inf)


def several(rule: Rule) -> Rule:
    def allows(values: Any) -> bool:
        fit = getattr(values, "ndim", 1) == 1 and all(map(rule.fits, values))
        return fit and 0 < len(values) == len(set(values))

    def values(text: str) -> list[Any]:
        return [rule.kind(one) for one in text.split(",")]

    return Rule(tuple, f"a list of different values, each {rule.wanted}", allows, values)


def option(default: Any, rule: Rule, meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"rule": rule, "meaning": meaning})


MAX_SAMPLES = 2**20
MAX_EVALUATION_SAMPLES = 2**32
MAX_REPLICATIONS = 10_000
SAMPLE_SIZE, EVALUATION_SIZE = integer(1, MAX_SAMPLES), integer(1, MAX_EVALUATION_SAMPLES)
REPLICATION_COUNT = integer(2, MAX_REPLICATIONS)
