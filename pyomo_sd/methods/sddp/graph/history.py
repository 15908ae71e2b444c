"""Earlier parameters that enter a right-hand side linearly, as part of the state.

The past's part of a right-hand side is a linear form in atoms: parameters, and expressions that
cannot be taken apart. The state carries a basis of the forms that later stages need, so an
autoregression of order `p` takes `p` states however it was written.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.formula import (
    Operation,
    Term,
    add,
    apply,
    multiply,
    operations_in,
    parameters_in,
)

# A factor for each atom. The atom 1.0 has the constant.
Form = dict[Term, float]
# A part that the present sets, and forms of the past, each with a coefficient of the present.
Expansion = tuple[Term, list[tuple[Term, Form]]]

_ROUNDING = 1e-12


def linear_form(term: Term, factor: float = 1.0) -> Form:
    form: Form = {}
    factors: dict[int, float] = {}  # of the operations that are taken apart, by id

    def include(part: Term, share: float) -> None:
        if isinstance(part, Operation) and _summands(part):
            factors[id(part)] = factors.get(id(part), 0.0) + share
        else:
            atom, size = (1.0, part) if isinstance(part, float) else (part, 1.0)
            form[atom] = form.get(atom, 0.0) + share * size

    include(term, factor)
    for one in reversed(operations_in([term], lambda one: bool(_summands(one)))):
        for part, multiple in reversed(_summands(one)):
            include(part, factors[id(one)] * multiple)
    return {atom: factor for atom, factor in form.items() if factor}


def _summands(term: Operation) -> list[tuple[Term, float]]:
    """The operation as a sum of multiples of its operands. Empty if it is none."""
    parts = term.operands
    if term.name == "sum":
        return [(part, 1.0) for part in parts]
    others = [part for part in parts if not isinstance(part, float)]
    if term.name == "product" and len(others) == 1:
        return [(others[0], math.prod(part for part in parts if isinstance(part, float)))]
    if term.name == "divide" and isinstance(parts[1], float) and parts[1]:
        return [(parts[0], 1 / parts[1])]
    return []


def term_of(form: Form) -> Term:
    return reduce(add, [multiply(factor, atom) for atom, factor in form.items()] or [0.0])


def expanded(form: Form, is_past: Callable[[int], bool]) -> Expansion:
    """An atom that mixes past and present in no linear way stays whole, with the present."""
    present: Form = {}
    past: Form = {}
    mixed: Term = 0.0
    parts: list[tuple[Term, Form]] = []
    for atom, factor in form.items():
        ages = set(map(is_past, parameters_in(atom)))
        if ages == {True}:
            past[atom] = factor
        elif True in ages and (pair := _present_factor(atom, is_past)):
            own, inner = expanded(linear_form(pair[1], factor), is_past)
            mixed = add(mixed, multiply(pair[0], own))
            parts += [(multiply(pair[0], coefficient), one) for coefficient, one in inner]
        else:
            present[atom] = factor
    return add(term_of(present), mixed), [(1.0, past), *parts] if past else parts


def _present_factor(atom: Term, is_past: Callable[[int], bool]) -> tuple[Term, Term] | None:
    """The atom as a product of a term that owes nothing to the past, and another."""
    assert isinstance(atom, Operation)
    is_present = [not any(map(is_past, parameters_in(part))) for part in atom.operands]
    if atom.name == "product" and len(is_present) == 2 and any(is_present):
        return atom.operands[is_present[1]], atom.operands[is_present[0]]
    if atom.name == "divide" and is_present[1]:
        return apply("divide", 1.0, atom.operands[1]), atom.operands[0]
    return None


class Basis:
    """Linearly independent forms, which span all that were asked for."""

    def __init__(self) -> None:
        self.forms: list[Form] = []

    def coordinates(self, form: Form) -> Floats:
        """The form in terms of the basis, which takes it in if it has to."""
        atoms = list(dict.fromkeys(atom for one in (form, *self.forms) for atom in one))
        wanted, *known = ([one.get(atom, 0.0) for atom in atoms] for one in (form, *self.forms))
        if known:
            sizes = np.abs([wanted, *known]).max(axis=0)
            matrix, target = np.array(known).T / sizes[:, None], wanted / sizes
            found = np.linalg.lstsq(matrix, target, rcond=None)[0]
            if (np.abs(matrix @ found - target) <= _ROUNDING * np.abs(target).max()).all():
                return np.where(np.abs(found) > 1e-3 * _ROUNDING * np.abs(found).max(), found, 0.0)
        self.forms.append(form)
        return np.eye(len(self.forms))[-1]
