"""The rules by name."""

from collections.abc import Callable
from functools import partial

from pyomo_sd.methods.bounding.rules.cell import Recourse, Rule
from pyomo_sd.methods.bounding.rules.duals import Disjunction, Relaxation, Slackness
from pyomo_sd.methods.bounding.rules.primals import optimized_outcome, restricted_recourse
from pyomo_sd.methods.bounding.rules.recursion import Recursion

CELL_RULES: dict[str, Callable[[Recourse], Rule]] = {
    "relaxation": Relaxation,
    "slackness": Slackness,
    "disjunctive": Disjunction,
    "recursion": Recursion,
    "restricted": lambda recourse: partial(restricted_recourse, recourse),
    "optimized": lambda recourse: partial(optimized_outcome, recourse),
}
