"""Recognising the SciPy distributions that have a closed form."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_sd.uncertainty.laws import Law

# In standard deviations. The mass of a normal further out underflows.
_FAR_TAIL = 20
# By SciPy's name, from its shape parameters.
_STANDARD: dict[str, Callable[..., Law]] = {
    "uniform": lambda: Law("uniform"),
    "norm": lambda: Law("normal"),
    "halfnorm": lambda: Law("normal", low=0.0),
    "truncnorm": lambda a, b: Law("normal", low=a, high=b),
    "lognorm": lambda s: Law("lognormal", shape=s),
    "gamma": lambda a: Law("gamma", shape=a),
    "erlang": lambda a: Law("gamma", shape=a),
    "chi2": lambda df: Law("gamma", scale=2.0, shape=df / 2),
    "expon": lambda: Law("gamma", shape=1.0),
    "truncexpon": lambda b: Law("gamma", shape=1.0, high=b),
}


def laws_of(distribution: Any, count: int) -> tuple[Law, ...]:
    """The closed form of each element's distribution, or nothing if it is not recognised."""
    family = getattr(distribution, "dist", distribution)
    if not type(family).__module__.startswith("scipy."):  # a subclass may be anything
        return ()
    if type(family).__name__.removesuffix("_gen") in _STANDARD:
        name, arguments = family.name, _arguments(distribution, family)
    elif type(family).__name__ in ("Normal", "StandardNormal"):
        name, arguments = "norm", [family.mean(), family.standard_deviation()]
    elif type(family).__name__ == "Uniform":
        name, arguments = "uniform", [family.a, family.b - family.a]
    else:
        return ()
    rows = np.column_stack([np.broadcast_to(np.asarray(a, float), count) for a in arguments])
    laws = tuple(_law(name, *row) for row in rows.tolist()) if name in _STANDARD else ()
    is_far = any(law.name == "normal" and max(law.low, -law.high) > _FAR_TAIL for law in laws)
    return () if is_far else laws


def tails_of(distribution: Any) -> tuple[Any, Any] | None:
    """The distribution function and its complement."""
    above = getattr(distribution, "sf", None) or getattr(distribution, "ccdf", None)
    return None if above is None else (distribution.cdf, above)


def _arguments(frozen: Any, family: Any) -> list[Any]:
    """The shapes, the location and the scale."""
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    by_position = dict(zip(names, getattr(frozen, "args", ()), strict=False))
    given = {"loc": 0.0, "scale": 1.0} | by_position | getattr(frozen, "kwds", {})
    return [given.get(name, math.nan) for name in names]


def _law(name: str, *arguments: float) -> Law:
    *shapes, location, scale = arguments
    standard = _STANDARD[name](*shapes)
    return replace(standard, location=location, scale=scale * standard.scale)
