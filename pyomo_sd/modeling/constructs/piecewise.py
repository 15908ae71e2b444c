"""`Piecewise` blocks. Pyomo's own rows are used, except where they would be wrong."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.common.numeric_types import value
from pyomo.core.base import Var
from pyomo.core.base.piecewise import Bound
from pyomo.core.base.util import flatten_tuple

from pyomo_sd.modeling.components import restricts
from pyomo_sd.modeling.constructs.linearization import Conditions, Linearization, OrderedSet
from pyomo_sd.modeling.polynomial import Polynomial, Unreadable
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import (
    Parameter,
    Term,
    add,
    apply,
    evaluate,
    is_random,
    multiply,
    parameters_in,
    slope,
)

# How the names of the components that Pyomo puts into the block begin.
_PYOMOS_OWN = (
    *(f"{kind}_" for kind in ("SOS2", "CC", "DCC", "LOG", "DLOG", "MC", "INC", "BIGM", "bigm")),
    "simplified_piecewise_",
    "single_line_",
)
# Of the result less the function.
_LIMITS = {Bound.Equal: (0.0, 0.0), Bound.Lower: (0.0, math.inf), Bound.Upper: (-math.inf, 0.0)}


def rewrite_if_wrong(
    model: Linearization, block: Any, conditions: Conditions, may_be_random: bool
) -> bool:
    """Write the function as a convex combination if Pyomo's rows cannot stand for it.

    They hold the values that uncertain parameters had when the block was built, and its two BIGM
    representations cut off some of the graph.
    """
    points = [model.walker.term(point) for point in block._domain_pts]
    values = _given_values(model, block) if may_be_random else []
    if any(map(is_random, points)) and not values:
        raise Unreadable(
            "has uncertain breakpoints, and Pyomo has called its function at their present values. "
            "Give f_rule as a list or a dict of expressions"
        )
    is_uncertain = any(map(is_random, (*points, *values)))
    if not is_uncertain and block.component("BIGM_constraint1") is None:
        return False
    for name in block.component_map(active=True):
        if not name.startswith(_PYOMOS_OWN) and restricts(block.component(name).ctype):
            raise Unreadable(f"holds {name}, which is not Pyomo's own. Move it out")
    values = values if is_uncertain else [float(one) for one in block._range_pts]
    _add_convex_combination(model, block, points, values[: len(points)], conditions)
    return True


def adopt_rows(model: Linearization, block: Any, conditions: Conditions) -> None:
    """Make helpers of the block's variables, with the bounds that its rows imply."""
    points = [model.walker.term(point) for point in block._domain_pts]
    first, last = model.interval(points[0])[0], model.interval(points[-1])[1]
    for variable in block.component_data_objects(Var):
        kind, column = (variable.parent_component().local_name, model.columns.get(variable.name))
        if column and kind.startswith(_PYOMOS_OWN) and not variable.fixed:
            is_share = kind != "MC_poly_x"
            low, high = (0.0, 1.0) if is_share else (min(first, 0.0), max(last, 0.0))
            column.lower = max(model.interval(column.lower)[0], low)
            column.upper = min(model.interval(column.upper)[1], high)
            column.is_helper = True
    for name in model.walker.polynomial(block._x).linear:
        # Pyomo leaves this row out if the argument's present bounds lie within the breakpoints.
        if is_random(model.columns[name].lower) or is_random(model.columns[name].upper):
            below, above = _open_ends(block)
            row = Row({name: 1.0}, 0.0, -math.inf if below else first, math.inf if above else last)
            model.add_row(f"{block.name}.domain", row, conditions)
            model.linear_model.is_reformulated = True


def _open_ends(block: Any) -> tuple[bool, bool]:
    """Whether the function goes on below its first point, and above its last.

    So it does where Pyomo writes it as lines, on a side on which the argument has no bound.
    """
    names = set(block.component_map())
    if names.isdisjoint(("simplified_piecewise_constraint", "single_line_constraint")):
        return False, False
    stem = "simplified_piecewise_domain_constraint"
    below = block._x.lb is None and f"{stem}_lower" not in names
    return below, block._x.ub is None and f"{stem}_upper" not in names


def _given_values(model: Linearization, block: Any) -> list[Term]:
    """As the user wrote them, before Pyomo evaluated them. Empty if a function gave them."""
    component = block.parent_component()
    rule, index = component._f_rule, (block.index(),) * component.is_indexed()
    if not callable(rule):
        listed = rule[block.index()] if isinstance(rule, dict) else rule
        return [model.walker.term(one) for one in listed]
    # What a function closes over may have changed since, so a second call is only a check.
    try:
        calls = (flatten_tuple((index, value(point))) for point in block._domain_pts)
        again = [model.walker.term(rule(block.parent_block(), *given)) for given in calls]
    except Exception:
        return []
    if any(map(is_random, again)):
        raise Unreadable(
            "has uncertain values, which Pyomo has replaced by numbers. Give f_rule as a list or "
            "a dict of expressions, not as a function"
        )
    return []


def _add_convex_combination(
    model: Linearization, block: Any, points: list[Term], values: list[Term], conditions: Conditions
) -> None:
    name = block.name
    weights = [model.add_helper(f"{name}.weight[{k}]", 0.0, 1.0) for k in range(len(points))]
    model.add_row(f"{name}.weights", Row(dict.fromkeys(weights, 1.0), 1.0), conditions)
    members, levels = list(weights), {"argument": list(points), "result": list(values)}
    pairs = zip(pairwise(points), pairwise(values), strict=True)
    open_ends = _open_ends(block)
    slopes = [apply("divide", _less(y), _less(x)) for x, y in pairs]
    for end, sign in ((0, -1.0), (-1, 1.0)):
        if open_ends[end]:  # a ray, which may be used only from the point at its end
            place = len(members) if end else 0
            members.insert(place, model.add_helper(f"{name}.beyond[{end % len(points)}]", 0.0))
            levels["argument"].insert(place, sign)
            levels["result"].insert(place, multiply(sign, slopes[end]))
    for part, variable, limits in (
        ("argument", block._x, _LIMITS[Bound.Equal]),
        ("result", block._y, _LIMITS[block._bound_type]),
    ):
        own, shares = model.walker.polynomial(variable), zip(members, levels[part], strict=True)
        mix = {member: multiply(-1.0, one) for member, one in shares if one != 0}
        row = Row(own.linear | mix, multiply(-1.0, own.constant), *limits)
        model.add_row(f"{name}.{part}", row, conditions)
    has_steps = any(before == after for before, after in pairwise(points))
    if has_steps or not _bends_away(model, slopes, block._bound_type):
        ordered = [Polynomial(linear={member: 1.0}) for member in members]
        model.ordered_sets.append(OrderedSet(name, ordered, 2, conditions))


def _less(pair: tuple[Term, Term]) -> Term:
    """The second less the first."""
    return add(pair[1], multiply(-1.0, pair[0]))


def _bends_away(model: Linearization, slopes: list[Term], bound: Any) -> bool:
    """Whether, in every outcome, mixing points that are no neighbours gains nothing."""
    bends = list(map(_less, pairwise(slopes)))
    if bound == Bound.Equal:
        return not bends
    sign = 1.0 if bound == Bound.Lower else -1.0
    return all(model.interval(_collected(multiply(sign, bend)))[0] >= 0 for bend in bends)


def _collected(term: Term) -> Term:
    """A linear term with each parameter once, which makes its interval exact."""
    used = sorted(parameters_in(term))
    rises = [slope(term, index) for index in used]
    if not used or not all(isinstance(rise, float) for rise in rises):
        return term
    total: Term = float(np.sum(evaluate(term, np.zeros((1, used[-1] + 1)))))
    for index, rise in zip(used, rises, strict=True):
        total = add(total, multiply(rise or 0.0, Parameter(index)))
    return total
