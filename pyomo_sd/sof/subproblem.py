"""One subproblem, from its MathOptFormat: linear once its random variables have their values."""

import math
from collections import defaultdict

from pyomo_sd.errors import suggestion
from pyomo_sd.sof.document import Part

# A coefficient for each product of a variable and random variables. The variable "" is one.
Polynomial = dict[tuple[str, tuple[str, ...]], float]
# A row is its polynomial compared with zero, and has a name and one of these senses.
RowKey = tuple[str, str]
SENSES = {"=": (0.0, 0.0), ">": (0.0, math.inf), "<": (-math.inf, 0.0)}

_SETS = {
    "EqualTo": {"=": "value"},
    "Parameter": {"=": "value"},
    "GreaterThan": {">": "lower"},
    "LessThan": {"<": "upper"},
    "Interval": {">": "lower", "<": "upper"},
}


class Subproblem:
    def __init__(self, part: Part) -> None:
        self.part, model = part, part["subproblem"]
        listed = [one["name"].text for one in model["variables"].elements()]
        self._known = set(listed)
        if len(self._known) < len(listed) or "" in self._known:
            raise model["variables"].error("has a name twice, or an empty one. Rename it.")
        self.random = [self._name(one) for one in part.get("random_variables", []).elements()]
        self.is_random = set(self.random).__contains__
        states = dict(part["state_variables"].items())
        self.incoming = {self._name(one["in"]): state for state, one in states.items()}
        self.outgoing = {state: self._name(one["out"]) for state, one in states.items()}
        given = {*self.random, *self.incoming}
        is_passed_on = not self.incoming.keys().isdisjoint(self.outgoing.values())
        if len(given) < len(self.random) + len(states) or is_passed_on:
            raise part.error("has one variable in two roles. Give each role its own.")
        self.bounds = {name: [-math.inf, math.inf] for name in listed if name not in given}
        self.integer: set[str] = set()
        self.rows: dict[RowKey, Polynomial] = {}
        self.sense, self.objective = self._objective(model["objective"])
        for number, constraint in enumerate(model.get("constraints", []).elements(), start=1):
            self._constrain(constraint, number)
        self.size = len(listed) + len(self.objective) + sum(1 + len(r) for r in self.rows.values())

    def _name(self, part: Part) -> str:
        if part.text not in self._known:
            raise part.error(f"names no variable.{suggestion(part.text, self._known)}")
        return part.text

    def _objective(self, part: Part) -> tuple[str | None, Polynomial]:
        if (sense := part["sense"].text) not in ("min", "max", "feasibility"):
            raise part["sense"].error(f"is {sense!r:.40}. Make it min or max.")
        return (None, {}) if sense == "feasibility" else (sense, self._function(part["function"]))

    def _constrain(self, part: Part, number: int) -> None:
        body, region = self._function(part["function"]), part["set"]
        is_single, kind = "Variable" in _kind(part["function"]), _kind(region)
        variable = next(iter(body))[0] if is_single else ""
        if variable and kind in ("Integer", "ZeroOne"):
            self.integer.add(variable)
            limits = {">": 0.0, "<": 1.0} if kind == "ZeroOne" else {}
        elif kind in _SETS:
            limits = {sense: region[key].limit for sense, key in _SETS[kind].items()}
        else:
            raise region.error(f"is the set {kind:.40}, which is not read. Use linear constraints.")
        name = part.get("name", "").text or f"constraint {number}"
        for sense, limit in limits.items():
            if math.isinf(limit) and limit not in SENSES[sense]:
                raise region.error("has an infinite limit that no value can meet. Mend it.")
            if variable in self.bounds:
                (low, high), own = SENSES[sense], self.bounds[variable]
                if math.isfinite(limit):
                    own[:] = max(own[0], low + limit), min(own[1], high + limit)
            elif math.isfinite(limit):
                key = (f"{name} ({number})" if (name, sense) in self.rows else name, sense)
                self.rows[key] = body | {("", ()): body.get(("", ()), 0.0) - limit}

    def _function(self, part: Part) -> Polynomial:
        kind, found = _kind(part), defaultdict[tuple[str, tuple[str, ...]], float](float)
        if kind in ("Variable", "SingleVariable"):
            return {self._product(part, part["name" if "name" in part else "variable"]): 1.0}
        if kind not in ("ScalarAffineFunction", "ScalarQuadraticFunction"):
            raise part.error(f"is a {kind:.40}, which is not read. Use scalar linear functions.")
        found["", ()] = part.get("constant", 0.0).number
        for term in part["terms" if kind == "ScalarAffineFunction" else "affine_terms"].elements():
            found[self._product(term, term["variable"])] += term["coefficient"].number
        for term in part.get("quadratic_terms", []).elements():
            pair = term["variable_1"], term["variable_2"]
            share = 0.5 if pair[0].text == pair[1].text else 1.0  # the format's x'Qx / 2
            found[self._product(term, *pair)] += share * term["coefficient"].number
        return dict(found)

    def _product(self, term: Part, *factors: Part) -> tuple[str, tuple[str, ...]]:
        names = list(map(self._name, factors))
        decided = [name for name in names if not self.is_random(name)]
        if len(decided) > 1:
            raise term.error(f"is the quadratic term {' * '.join(decided)}. Make it linear.")
        return "".join(decided), tuple(sorted(filter(self.is_random, names)))


def _kind(part: Part) -> str:
    return part["head" if "head" in part else "type"].text
