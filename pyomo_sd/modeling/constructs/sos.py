"""Special ordered sets, by one binary variable for each run of members that may be nonzero."""

import math
from typing import Any

from pyomo_sd.modeling.constructs.bounds import Bounds
from pyomo_sd.modeling.constructs.linearization import Conditions, Linearization, OrderedSet
from pyomo_sd.modeling.polynomial import Unreadable
from pyomo_sd.problem.linear_model import Row
from pyomo_sd.uncertainty.formula import multiply


def note_ordered_set(model: Linearization, constraint: Any, conditions: Conditions) -> None:
    """Record an SOS constraint, with its members in the order of their weights."""
    items = []
    for variable, weight in constraint.get_items():
        if not isinstance(place := model.walker.term(weight), float):
            raise Unreadable("has uncertain weights. Give it numbers")
        items.append((place, model.walker.polynomial(variable)))
    members = [member for _, member in sorted(items, key=lambda item: item[0])]
    model.ordered_sets.append(OrderedSet(constraint.name, members, constraint.level, conditions))
    model.linear_model.is_reformulated = True


def add_ordered_set(model: Linearization, ordered: OrderedSet, bounds: Bounds) -> None:
    """Write a recorded set as rows: only the members of one chosen run may be nonzero."""
    name, members, level, conditions = ordered
    if len(members) <= level:
        return
    runs = [model.add_binary(f"{name}.run[{k}]") for k in range(len(members) - level + 1)]
    model.add_row(name, Row(dict.fromkeys(runs, 1.0), 1.0, lower=-math.inf), conditions)
    for place, member in enumerate(members):
        covering = runs[max(place - level + 1, 0) : place + 1]
        for side, sign in (("upper", 1.0), ("lower", -1.0)):
            if (big_m := bounds.big_m(member.linear, member.constant, sign, name)) != 0:
                own = {column: multiply(sign, term) for column, term in member.linear.items()}
                allowance = dict.fromkeys(covering, multiply(-1.0, big_m))
                row = Row(own | allowance, multiply(-sign, member.constant), lower=-math.inf)
                model.add_row(f"{name}.{side}[{place}]", row)
