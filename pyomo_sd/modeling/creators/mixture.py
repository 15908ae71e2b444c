"""Named scenarios that declare distributions of their own, as one two-stage program.

First a scenario is drawn, and then its parameters.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError
from pyomo_sd.problem.linear_model import NamedLinearModel, Row
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution, Sampler, Table
from pyomo_sd.uncertainty.formula import Parameter, Term, add, apply, is_random, renumbered

_LEVELS = np.concatenate([[1e-12, 1e-9, 1e-6], np.linspace(1e-3, 1 - 1e-3, 251), [1 - 1e-9]])


def are_alike(one: Program, other: Program) -> bool:
    """Whether two programs are the same, as far as a few draws of their samplers show."""
    own, others = one.distribution, other.distribution
    return (
        replace(one.linear_model, name="") == replace(other.linear_model, name="")
        and _is_same(own, others, lambda *samplers: True)
        and (
            all(map(np.array_equal, own.sampler_probes, others.sampler_probes))
            or not own.is_repeatable
        )
    )


def mixture(programs: Mapping[str, Program], weights: Floats, title: str) -> Program:
    """The first program itself, if all are the same."""
    first = next(iter(programs.values()))
    if all(
        are_alike(first, one) and _is_same(first.distribution, one.distribution, _is_same_sampler)
        for one in programs.values()
    ):
        return first
    models = [one.linear_model for one in programs.values()]
    for name, model in zip(programs, models, strict=True):
        if model.stages > 2 or _outline(model) != _outline(models[0]):
            raise _refusal(next(iter(programs)), name)
    merger = _Merger(programs)
    merged = merger.model(models, title)
    values = np.column_stack([np.arange(len(models), dtype=float), *merger.columns.values()])
    names = [*merger.names, "the scenario", *merger.columns]
    return program_of(merged, JointDistribution([*merger.factors, Table(values, weights)], names))


class _Merger:
    """Makes one term of each scenario's own. Those with the same distributions share parameters."""

    def __init__(self, programs: Mapping[str, Program]) -> None:
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self.columns: dict[str, list[Any]] = {}  # the plain numbers that differ, by scenario
        self._scenarios, self._places = list(programs), list[dict[int, int]]()
        known: list[tuple[JointDistribution, dict[int, int]]] = []
        for name, program in programs.items():
            own = program.distribution
            alike = (found for other, found in known if _is_same(own, other, _is_same_sampler))
            places = next(alike, None)
            if places is None:
                places = {k: len(self.names) + k for k in range(len(own.names))}
                self.names += [f"{one} in {name}" if known else one for one in own.names]
                self.factors += own.factors
                known.append((own, places))
            self._places.append(places)

    def model(self, models: list[NamedLinearModel], title: str) -> NamedLinearModel:
        constant = self._term([one.constant for one in models], "the constant")
        merged = replace(models[0], name=title, constant=constant, columns={}, rows={})
        for name, column in models[0].columns.items():
            own = [one.columns[name] for one in models]
            merged.columns[name] = replace(column, **self._parts(own, name, "cost"))
        for name in models[0].rows:
            rows = [one.rows[name] for one in models]
            coefficients = {
                x: self._term([row.coefficients.get(x, 0.0) for row in rows], f"{x} in {name}")
                for x in dict.fromkeys(x for row in rows for x in row.coefficients)
            }
            merged.rows[name] = Row(coefficients, **self._parts(rows, name, "rhs"))
        return merged

    def _parts(self, own: Sequence[Any], name: str, third: str) -> dict[str, Any]:
        return {
            part: self._term([getattr(one, part) for one in own], f"{part} of {name}")
            for part in ("lower", "upper", third)
        }

    def _term(self, given: list[Term], name: str) -> Term:
        terms = list(map(renumbered, given, self._places))
        if all(term == terms[0] for term in terms):
            return terms[0]
        if any(term in (-np.inf, np.inf) for term in terms):
            other = next(k for k, term in enumerate(terms) if term != terms[0])
            raise _refusal(self._scenarios[0], self._scenarios[other])
        if not any(map(is_random, terms)):
            self.columns[name] = terms
            return Parameter(len(self.names) + len(self.columns))
        drawn = (apply("==", Parameter(len(self.names)), float(k)) for k in range(len(terms)))
        return reduce(add, map(apply, ["if"] * len(terms), drawn, terms, [0.0] * len(terms)))


def _outline(model: NamedLinearModel) -> tuple[Any, ...]:
    columns = {name: (one.stage, one.integer) for name, one in model.columns.items()}
    return model.maximize, model.products, columns, model.rows.keys()


def _refusal(first: str, other: str) -> ModelError:
    return ModelError(
        f"Scenarios {first!r} and {other!r} declare distributions, so they need two stages and the "
        "same variables, bounds and constraints. Otherwise build one model, and declare all that "
        "varies: uncertain(model.price, Discrete(prices))."
    )


def _is_same(
    one: JointDistribution, other: JointDistribution, are_same_samplers: Callable[..., bool]
) -> bool:
    def are_same(a: Factor, b: Factor) -> bool:
        if isinstance(a, Sampler) and isinstance(b, Sampler):
            return are_same_samplers(a, b)
        return type(a) is type(b) and all(map(np.array_equal, _numbers(a), _numbers(b)))

    is_same_shape = (one.names, one.stages) == (other.names, other.stages)
    return is_same_shape and all(map(are_same, one.factors, other.factors))


def _numbers(factor: Factor) -> Sequence[Floats]:
    if isinstance(factor, Table):
        return factor.values, factor.probabilities
    if isinstance(factor, Chain):
        return (*factor.states, *factor.transitions)
    steps = np.add.outer(np.arange(len(_LEVELS)), np.arange(factor.dimension) ** 2)
    return [factor.draw(_LEVELS[steps % len(_LEVELS)], np.random.default_rng(0))]


def _is_same_sampler(one: Sampler, other: Sampler) -> bool:
    """By its code and its data, since draws would not show a difference in a rare event."""
    from pyomo_sd.runtime.shipping import packed  # slow to import

    try:
        return one is other or packed(one) == packed(other)
    except Exception:  # it cannot be compared, and so gets parameters of its own
        return False
