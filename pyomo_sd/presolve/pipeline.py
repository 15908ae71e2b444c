"""Applying the reductions in turn, and mapping an answer back to the user's program."""

from dataclasses import dataclass

import numpy as np

from pyomo_sd.errors import ModelError
from pyomo_sd.presolve.big_m import BigM
from pyomo_sd.presolve.bounds import IntegerBounds, LooseBounds
from pyomo_sd.presolve.draft import Draft, Scope
from pyomo_sd.presolve.fixed_variables import FixedVariables
from pyomo_sd.presolve.named_sums import NamedSums
from pyomo_sd.presolve.ranges import Contradiction
from pyomo_sd.presolve.reduction import Duals, Reduction, Values
from pyomo_sd.problem.multistage import Program, flat
from pyomo_sd.problem.two_stage import Place
from pyomo_sd.runtime.garbage import gc_paused

# In this order: a big-M rests on integer bounds, and is seen best before its sum is spread out.
REDUCTIONS: tuple[type[Reduction], ...] = (
    FixedVariables,
    IntegerBounds,
    BigM,
    NamedSums,
    LooseBounds,
)
_MOST_PASSES = 3  # each assembles the program anew, and later ones gain little


@dataclass(frozen=True)
class Presolved:
    """A `program` with the same decisions as the `original`, and the `steps` that led to it."""

    original: Program
    program: Program
    steps: tuple[Reduction, ...] = ()

    def postsolve(self, reduced: Values) -> Values:
        """The user's first-stage variables in their order, from those of the presolved program."""
        values = dict(reduced)
        for step in reversed(self.steps):
            step.invert(values)
        first = flat(self.original).first
        for name, lower, upper in zip(first.columns, first.lower, first.upper, strict=True):
            if name in values and name not in reduced:  # a sum may miss a bound by rounding
                value = np.clip(values[name], lower, upper) + 0.0
                values[name] = value if value.ndim else float(value)
        return {name: values[name] for name in first.own_columns}

    def duals(self, reduced: Duals) -> Duals:
        """The original first stage's prices. The scope must have been `scope_for_duals`."""
        duals = Duals(dict(reduced.rows), dict(reduced.columns))
        for step in reversed(self.steps):
            step.invert_duals(duals)
        first = flat(self.original).first
        return Duals(
            {name: duals.rows.get(name, 0.0) + 0.0 for name in first.rows},
            {name: duals.columns[name] + 0.0 for name in first.columns},
        )


@gc_paused()
def presolve(program: Program, scope: Scope | None = None) -> Presolved:
    """Reduce a program. One that seems infeasible is left as it is, for a method to explain."""
    scope, support = scope or Scope(), program.distribution.support()
    if scope.for_policy:
        support = np.tile([[-np.inf], [np.inf]], support.shape[1])
    reduced, steps = program, list[Reduction]()
    # A second pass would take a policy's tightened bounds for the declared ones.
    passes = 1 if scope.for_policy else _MOST_PASSES
    try:
        for done in range(passes):
            draft = Draft(reduced, scope, support, is_last=done + 1 == passes)
            if made := [step for kind in REDUCTIONS if (step := kind.apply(draft))]:
                reduced, steps = draft.program(), steps + made
            if not (draft.edited or draft.has_lost_columns):
                break
    except (Contradiction, ModelError):  # the second, if a product of numbers grew too large
        return Presolved(program, program)
    return Presolved(program, reduced, tuple(steps))


def scope_for_duals(program: Program) -> Scope:
    """Keeps the first-stage variables whose prices depend on more than the first stage's rows."""
    arrays = flat(program)
    entries = arrays.entry_arrays
    in_entries = entries.column[entries.at(Place.TECHNOLOGY, Place.FIRST_COST)]
    kept = np.concatenate([arrays.technology.indices, arrays.hessian.indices, in_entries])
    return Scope(frozenset(arrays.first.columns[j] for j in np.unique(kept)), needs_duals=True)
