"""The mean-risk objectives that users choose from.

Each is written for a total cost `f`. When maximising, the risk is in the low tail.
"""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import ClassVar

from pyomo_sd.errors import OptionError, suggestion


@dataclass(frozen=True)
class _Measure:
    word: ClassVar[str]
    most_weight: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        heaviest = "of 0 or more" if math.isinf(self.most_weight) else "from 0 to 1"
        ranges = {
            "weight": (0.0, self.most_weight, f"a number {heaviest}"),
            "alpha": (0.0, math.nextafter(1, 0), "a number from 0 up to, but not including, 1"),
            "target": (-math.inf, math.inf, "a finite number"),
        }
        for name, value in list(vars(self).items()):
            low, high, wanted = ranges[name]
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and math.isfinite(value) and low <= value <= high):
                kind = type(self).__name__
                raise OptionError(f"The {name} of {kind} must be {wanted}, not {value!r:.40}.")
            object.__setattr__(self, name, float(value))

    def __str__(self) -> str:
        return ":".join([self.word, *(f"{value:.15g}" for value in vars(self).values())])


@dataclass(frozen=True)
class SemiDeviation(_Measure):
    """`E[f] + weight * E[max(f - E[f], 0)]`, with a weight from 0 to 1."""

    word, most_weight = "semideviation", 1.0
    weight: float = 1.0


@dataclass(frozen=True)
class ExpectedExcess(_Measure):
    """`E[f] + weight * E[max(f - target, 0)]`."""

    word = "excess"
    target: float
    weight: float = 1.0


@dataclass(frozen=True)
class CVaR(_Measure):
    """`(1 - weight) * E[f]`, plus `weight` times the mean of the worst `1 - alpha` of outcomes."""

    word, most_weight = "cvar", 1.0
    alpha: float
    weight: float = 1.0


@dataclass(frozen=True)
class ExcessProbability(_Measure):
    """`E[f] + weight * P(f > target)`, with the weight in the objective's units."""

    word = "probability"
    target: float
    weight: float = 1.0


Risk = SemiDeviation | ExpectedExcess | CVaR | ExcessProbability
CONVEX = (CVaR, SemiDeviation, ExpectedExcess)
MEASURES = (*CONVEX, ExcessProbability)


def read_risk(text: str) -> Risk:
    """As `str` writes it: `cvar:0.95:0.5`."""
    kinds = {kind.word: kind for kind in MEASURES}
    word, *values = (part.strip() for part in text.lower().split(":"))
    try:
        return kinds[word](*map(float, values))
    except (KeyError, TypeError, ValueError):
        hint = "" if word in kinds else suggestion(word, kinds)
        forms = (
            ":".join([word, *(field.name.upper() for field in dataclasses.fields(kind))])
            for word, kind in kinds.items()
        )
        raise OptionError(f"{text!r:.60} is no risk.{hint} Give {' or '.join(forms)}.") from None
