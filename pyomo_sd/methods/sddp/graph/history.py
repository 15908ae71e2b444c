"""Earlier parameters that enter a right-hand side linearly, as part of the state.

The past's part of a right-hand side is a linear form in atoms: parameters, and expressions that
cannot be taken apart. The state carries a basis of the forms that later stages need, so an
autoregression of order `p` takes `p` states however it was written.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.uncertainty.formula import Operation, Term, add, apply, multiply, parameters_in

# A factor for each atom. The atom 1.0 has the constant.
Form = dict[Term, float]
# A part that the present sets, and forms of the past, each with a coefficient of the present.
Expansion = tuple[Term, list[tuple[Term, Form]]]

_ROUNDING = 1e-12


def linear_form(term: Term, factor: float = 1.0) -> Form:
    form: Form = {}
    waiting = [(term, factor)]
    while waiting:
        term, factor = waiting.pop()
        name, parts = (term.name, term.operands) if isinstance(term, Operation) else ("", ())
        numbers = [part for part in parts if isinstance(part, float)]
        if name == "sum":
            waiting += [(part, factor) for part in parts]
        elif name == "product" and len(numbers) == len(parts) - 1:
            (other,) = (part for part in parts if not isinstance(part, float))
            waiting.append((other, factor * float(np.prod(numbers))))
        elif name == "divide" and isinstance(parts[1], float) and parts[1]:
            waiting.append((parts[0], factor / parts[1]))
        elif isinstance(term, float):
            form[1.0] = form.get(1.0, 0.0) + factor * term
        else:
            form[term] = form.get(term, 0.0) + factor
    return {atom: factor for atom, factor in form.items() if factor}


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
