"""Writing StochOptFormat 1.0, from the policy graph that SDDP would solve.

Each random number is a random variable of its own. The state variables are numbered, since what
they hold may change from stage to stage.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import UnsupportedError
from pyomo_sd.methods.options import BranchingOptions
from pyomo_sd.methods.sddp.graph.building import build_graph
from pyomo_sd.methods.sddp.graph.outcomes import Outcomes
from pyomo_sd.methods.sddp.graph.stage import Stage
from pyomo_sd.problem.multistage import Program
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.storage.files import write_text

_MOST_OUTCOMES, _MOST_EDGES = 100_000, 10**7
Json = dict[str, Any]


def write(program: Program, path: Path, samples: int | None, sampling: str, seed: int) -> None:
    """With `samples`, a stage that has more outcomes gets a sample of that size."""
    if program.linear_model.products:
        raise UnsupportedError("A quadratic objective cannot be written as StochOptFormat.")
    process = (periods := Periods(program)).process
    for t in range(2, periods.count + 1):
        if not samples and process.most_outcomes(t) > _MOST_OUTCOMES * process.most_dependent(t):
            raise UnsupportedError(
                f"Stage {t} has too many outcomes to list. Draw a sample, with --samples."
            )
    options = BranchingOptions(seed, sampling, samples or _MOST_OUTCOMES)
    graph = build_graph(periods, options, Budget())
    slots = max(len(stage.lp.state) for stage in graph.stages)
    root: Json = {"state_variables": {_slot(k): 0.0 for k in range(slots)}}
    nodes, subproblems, before, units = {}, {}, [[root]], np.empty(0)
    for number, (stage, outcomes) in enumerate(zip(graph.stages, graph.outcomes, strict=True), 1):
        own = _Subproblem(periods, stage, number, units)
        subproblems[own.name], units = own.json(slots), own.state_units
        added, before = _nodes(own, outcomes, before)
        nodes.update(added)
    header = {"version": {"major": 1, "minor": 0}, "name": program.linear_model.name}
    document = header | {"root": root, "nodes": nodes, "subproblems": subproblems}
    write_text(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def _slot(place: int) -> str:
    return f"state {place + 1}"


def _nodes(
    own: "_Subproblem", outcomes: Outcomes, before: list[list[Json]]
) -> tuple[dict[str, Json], list[list[Json]]]:
    """The stage's nodes by name, and by the graph's node. Those before get their successors.

    The format lets no realization depend on the node before, so where it does, each is a node.
    """
    arcs, count = outcomes.arcs, len(outcomes.target)
    if len(before) * count > _MOST_EDGES:
        raise UnsupportedError(f"The graph has too many nodes to write, in {own.name}.")
    chances = np.zeros((len(before), count))
    np.add.at(chances, (arcs.origin, arcs.outcome), arcs.probability)
    nodes: dict[str, Json] = {}
    by_target = [list[Json]() for _ in range(outcomes.target.max() + 1)]
    for target, group in enumerate(by_target):
        rows = np.flatnonzero(outcomes.target == target)
        product = np.outer(chances[:, rows].sum(axis=1), chances[:, rows].sum(axis=0))
        is_product = np.allclose(product / chances[:, rows].sum(), chances[:, rows], 1e-12, 0)
        for part in [rows] if is_product else rows[:, None]:
            name, shares = f"{own.name}, node {len(nodes) + 1}", chances[:, part].sum(axis=0)
            listed = zip((shares / shares.sum()).tolist(), outcomes.values[part], strict=True)
            realized = [{"probability": p, "support": own.support(row)} for p, row in listed]
            nodes[name] = {"subproblem": own.name, "realizations": realized}
            group.append(nodes[name])
            for origins, chance in zip(before, chances[:, part].sum(axis=1).tolist(), strict=True):
                for origin in origins if chance else ():
                    origin.setdefault("successors", {})[name] = min(chance, 1.0)
    return nodes, by_target


class _Subproblem:
    """A stage's program in the user's units."""

    def __init__(self, periods: Periods, stage: Stage, number: int, incoming: Floats) -> None:
        self.name, self._stage, self._number = f"stage {number}", stage, number
        self._is_maximised, lp = periods.program.linear_model.maximize, stage.lp
        added = len(lp.lower) - len(stage.names)
        self._units = np.concatenate([[1.0], incoming, stage.units, np.ones(added)])
        self.state_units = self._units[1 + lp.incoming + lp.state]
        row_units = 1 / periods[number].row_factor
        self._row_units = np.concatenate([row_units, np.ones(added), [periods.form.units.cost]])
        self._factors = self._row_units[lp.row] / self._units[lp.column]
        self._names = [
            "",
            *(f"{_slot(k)} in" for k in range(lp.incoming)),
            *stage.names,
            *(f"carried {k + 1} of stage {number}" for k in range(added)),
        ]
        self._random = {
            int(at): f"random {k + 1} of stage {number}" for k, at in enumerate(lp.random)
        }

    def support(self, outcome: Floats) -> dict[str, float]:
        values = outcome * self._factors[self._stage.lp.random] + 0.0
        return dict(zip(self._random.values(), values.tolist(), strict=True))

    def json(self, slots: int) -> Json:
        lp, functions = self._stage.lp, self._functions()
        own = self._names[1 + lp.incoming :]
        unused = [f"{_slot(k)} out of stage {self._number}" for k in range(len(lp.state), slots)]
        ins, outs = [f"{_slot(k)} in" for k in range(slots)], [own[j] for j in lp.state] + unused
        constraints = [*self._rows(functions), *self._bounds()]
        constraints += [_on(name, {"type": "EqualTo", "value": 0.0}) for name in unused]
        model = {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in (*ins, *own, *unused, *self._random.values())],
            "objective": {
                "sense": "max" if self._is_maximised else "min",
                "function": functions[-1],
            },
            "constraints": constraints,
        }
        states = {_slot(k): {"in": ins[k], "out": outs[k]} for k in range(slots)}
        random = list(self._random.values())
        return {"state_variables": states, "random_variables": random, "subproblem": model}

    def _functions(self) -> list[Json]:
        """Of each row, and last of the objective."""
        lp = self._stage.lp
        parts: list[tuple[list[Json], list[Json], list[float]]] = [
            ([], [], []) for _ in self._row_units
        ]
        entries = zip(lp.row, lp.column, (lp.value * self._factors).tolist(), strict=True)
        for entry, (row, column, value) in enumerate(entries):
            (linear, quadratic, constants), random = parts[row], self._random.get(entry)
            if random and column:
                pair = {"variable_1": random, "variable_2": self._names[column]}
                quadratic.append({"coefficient": 1.0} | pair)
            elif random or (column and value):
                variable = random or self._names[column]
                linear.append({"coefficient": 1.0 if random else value, "variable": variable})
            else:
                constants.append(value)
        return [
            _function(linear, square, sum(constants, 0.0)) for linear, square, constants in parts
        ]

    def _rows(self, functions: list[Json]) -> Iterator[Json]:
        """The constant goes into the set, where the format's readers expect it."""
        lp, names = self._stage.lp, self._stage.row_names
        for row, function in enumerate(functions[:-1]):
            limits = np.array([lp.row_lower[row], lp.row_upper[row]]) * self._row_units[row]
            if region := _set(*(limits - function["constant"]).tolist()):
                name = names[row] if row < len(names) else f"carrying {row + 1 - len(names)}"
                yield {"name": name, "function": function | {"constant": 0.0}, "set": region}

    def _bounds(self) -> Iterator[Json]:
        lp, first = self._stage.lp, 1 + self._stage.lp.incoming
        limits = (np.array([lp.lower, lp.upper]) * self._units[first:]).T.tolist()
        for name, (low, high), spacing in zip(self._names[first:], limits, lp.spacing, strict=True):
            if region := _set(low, high):
                yield _on(name, region)
            if spacing:
                yield _on(name, {"type": "Integer"})


def _function(linear: list[Json], quadratic: list[Json], constant: float) -> Json:
    if not quadratic:
        return {"type": "ScalarAffineFunction", "terms": linear, "constant": constant}
    terms = {"affine_terms": linear, "quadratic_terms": quadratic, "constant": constant}
    return {"type": "ScalarQuadraticFunction"} | terms


def _on(variable: str, region: Json) -> Json:
    return {"function": {"type": "Variable", "name": variable}, "set": region}


def _set(lower: float, upper: float) -> Json | None:
    if lower == upper:
        return {"type": "EqualTo", "value": lower + 0.0}
    limits = {k: x + 0.0 for k, x in (("lower", lower), ("upper", upper)) if math.isfinite(x)}
    kind = "Interval" if len(limits) == 2 else "GreaterThan" if "lower" in limits else "LessThan"
    return {"type": kind} | limits if limits else None
