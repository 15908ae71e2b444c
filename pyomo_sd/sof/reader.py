"""Reading StochOptFormat. The nodes of a stage become the states of one Markov chain."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import FileError, ModelError, OptionError
from pyomo_sd.problem.linear_model import Column, NamedLinearModel, Row
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.sof.document import Allowance, Part, read_document
from pyomo_sd.sof.graph import MAX_TRANSITIONS, Layer, layers, realizations
from pyomo_sd.sof.subproblem import SENSES, Polynomial, Subproblem
from pyomo_sd.storage.inputs import protect
from pyomo_sd.uncertainty.chains import MAX_JOINT_STATES, Chain
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution, Table
from pyomo_sd.uncertainty.formula import Parameter, Term, add, apply, multiply

MAX_SIZE = 2_000_000
_VERSIONS = ((0, 2), (0, 3), (1, 0))


def read_sof(path: str | os.PathLike[str]) -> Program:
    """Read a StochOptFormat file whose policy graph is linear or Markovian.

    A name that several stages use gets its stage: `x_out[3]`. Where a stage has several nodes, the
    parameter `node[t]` numbers them from zero, in the file's order.
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"read_sof takes the path of a file, not {path!r:.40}.")
    protect(Path(path))
    document = read_document(Path(path))
    version = tuple(document["version"][key].number for key in ("major", "minor"))
    if version not in _VERSIONS:
        raise document["version"].error("is not 0.2, 0.3 or 1.0. Write the file as version 1.0.")
    try:
        return _Reader(document).program()
    except ModelError as error:
        raise FileError(Path(path), str(error)) from error


class _Stage:
    """A layer's subproblems and outcomes.

    Realizations that all its nodes share are independent of the node. Otherwise each pair of a node
    and a realization is a state of the chain.
    """

    def __init__(self, layer: Layer, subproblems: list[Subproblem], size: Allowance) -> None:
        self.layer, self.subproblems = layer, subproblems
        distinct = list(dict.fromkeys(subproblems))
        self.random = list(dict.fromkeys(name for one in distinct for name in one.random))
        # A random variable is a column too, if it is passed on or another node decides it.
        passed_on = (name for one in distinct for name in one.outgoing.values())
        decided = (name for one in distinct for name in one.bounds)
        self.columns = list(dict.fromkeys([*decided, *passed_on]))
        size.take(len(subproblems) * self._size(distinct), layer.nodes[0])
        self.listed, places = [], {name: k for k, name in enumerate(self.random)}
        for node, one in zip(layer.nodes, subproblems, strict=True):
            own, chances = realizations(node, one.random)
            size.take(len(own) * (len(self.random) - len(one.random)) // 10, node)
            values = np.zeros((len(own), len(self.random)))
            values[:, [places[name] for name in one.random]] = own
            self.listed.append((values, chances))
        first = self.listed[0]
        self.is_independent = all(all(map(np.array_equal, own, first)) for own in self.listed)
        self.names = [*self.random, *self.columns]

    def _size(self, distinct: list[Subproblem]) -> int:
        """The variables, rows and coefficients of all its subproblems together."""
        if len(distinct) == 1:
            return distinct[0].size
        terms = {(key, term) for one in distinct for key, row in one.rows.items() for term in row}
        costs = {term for one in distinct for term in one.objective}
        return len(self.random) + len(self.columns) + len(terms) + len(costs)

    def states(self) -> tuple[Floats, Floats, Floats]:
        """The chain's: their nodes, their values, and their probabilities given the node."""
        count = len(self.listed)
        if self.is_independent:
            return np.arange(count, dtype=float), np.empty((count, 0)), np.ones(count)
        values, chances = zip(*self.listed, strict=True)
        if sum(map(len, chances)) > MAX_JOINT_STATES:
            raise self.layer.nodes[0].error(
                f"is in a stage whose nodes differ, with over {MAX_JOINT_STATES:,} realizations."
            )
        nodes = np.arange(count, dtype=float).repeat(list(map(len, chances)))
        return nodes, np.vstack(values), np.concatenate(chances)


class _Reader:
    def __init__(self, document: Part) -> None:
        self._document, self._read = document, dict[str, Subproblem]()
        states = document["root"]["state_variables"].items()
        self._state: dict[str, str | float] = {name: _initial(one) for name, one in states}
        size = Allowance(MAX_SIZE, "variables, constraints and coefficients in all nodes")
        self._stages = [
            _Stage(one, list(map(self._subproblem, one.nodes)), size) for one in layers(document)
        ]
        if not self._stages:
            raise document["root"].error("has no successors. Give it some.")
        first = self._stages[0]
        self._first = 1 if len(first.listed) == len(first.listed[0][1]) == 1 else 2
        self._uses = Counter(name for stage in self._stages for name in set(stage.names))
        title = document.get("name", "").text or document.path.name.split(".")[0]
        self._model = NamedLinearModel(title, stages=len(self._stages) + self._first - 1)
        self._parameters: dict[str, Term] = {}

    def program(self) -> Program:
        if self._model.stages < 2:
            raise self._document.error("has one stage and nothing uncertain. Use an LP solver.")
        senses = {one.sense for one in self._read.values()} - {None}
        if len(senses) > 1:
            raise self._document["subproblems"].error("both minimise and maximise. Choose one.")
        self._model.maximize, distribution = senses == {"max"}, self._distribution()
        if self._first == 2:
            self._add_root()
        for number, stage in enumerate(self._stages, start=self._first):
            self._add_stage(stage, number)
        return program_of(self._model, distribution)

    def _subproblem(self, node: Part) -> Subproblem:
        name, listed = node["subproblem"].text, self._document["subproblems"]
        if name not in self._read:
            own = self._read[name] = Subproblem(listed[name])
            for state in own.outgoing.keys() ^ self._state.keys():
                raise own.part.error(f"and the root differ in the state variable {state!r}.")
        return self._read[name]

    def _named(self, name: str, stage: int) -> str:
        if self._uses[name] == 1:
            return name
        found = f"{name}[{stage}]"
        return f"{found}'" if found in self._uses else found

    def _node_name(self, stage: int) -> str:
        return f"node[{stage}]" + "'" * ("node" in self._uses or f"node[{stage}]" in self._uses) * 2

    def _distribution(self) -> JointDistribution:
        factors: list[tuple[Factor, int, list[str]]] = []
        steps, moves, chained, before = [], [], [], np.zeros(1)
        pairs = Allowance(MAX_TRANSITIONS, "pairs of realizations in neighbouring stages")
        for number, stage in enumerate(self._stages, start=self._first):
            names = [self._named(name, number) for name in stage.random]
            if number == 1:
                self._parameters.update(zip(names, stage.listed[0][0][0].tolist(), strict=True))
                continue
            if stage.is_independent and names:
                factors.append((Table(*stage.listed[0]), number, names))
            nodes, values, chances = stage.states()
            pairs.take(len(before) * len(nodes), stage.layer.nodes[0])
            has_nodes = len(stage.listed) > 1
            steps.append(np.column_stack([nodes, values]) if has_nodes else values)
            chained += [self._node_name(number)] * has_nodes + names * (not stage.is_independent)
            moves.append(
                stage.layer.transition[np.ix_(before.astype(int), nodes.astype(int))] * chances
            )
            before = nodes
        if chained:
            chain = Chain(tuple(steps), tuple(moves))
            factors.append((chain if len(steps) > 1 else Table(steps[0], moves[0][0]), 2, chained))
        names = [name for _, _, own in factors for name in own]
        self._parameters.update((name, Parameter(k)) for k, name in enumerate(names))
        return JointDistribution([one[0] for one in factors], names, [one[1] for one in factors])

    def _add_root(self) -> None:
        """Where the first node is uncertain, a stage before it holds the initial state."""
        for state, value in (self._state or {"state": 0.0}).items():
            name = f"{state} at the root"
            self._model.columns[name] = Column(float(value), float(value), stage=1)
            self._state[state] = name

    def _add_stage(self, stage: _Stage, number: int) -> None:
        own, model = stage.subproblems, self._model
        for name in stage.columns:
            self._add_column(stage, number, name)
        for state in {one.incoming[name] for one in own for name in one.integer & {*one.incoming}}:
            if isinstance(earlier := self._state[state], str):
                model.columns[earlier].integer = True
        costs = self._linear([one.objective for one in own], own, number)
        for name, cost in costs.items():
            cost = multiply(stage.layer.discount, cost)
            if name:
                model.columns[name].cost = add(model.columns[name].cost, cost)
            else:
                model.constant = add(model.constant, cost)
        for key in dict.fromkeys(key for one in own for key in one.rows):
            self._add_row(key, [one.rows.get(key, {}) for one in own], own, number)
        for state, name in own[0].outgoing.items():
            if any(one.outgoing[state] != name for one in own):
                raise own[0].part.error(
                    f"and another of its stage name the state {state!r} differently."
                )
            self._state[state] = self._named(name, number)

    def _add_column(self, stage: _Stage, number: int, name: str) -> None:
        """Bounds that differ among the nodes become rows."""
        own = stage.subproblems
        is_random = [one.is_random(name) for one in own]
        has_it = [one for one in own if name in one.bounds or one.is_random(name)]
        if len({name in one.integer for one in has_it}) > 1:
            raise own[0].part.error(
                f"and another of its stage differ on whether {name!r} is whole."
            )
        free, absent = (-math.inf, math.inf), (0.0, 0.0)
        limits = (one.bounds.get(name, free if one.is_random(name) else absent) for one in own)
        lower, upper = zip(*limits, strict=True)
        is_integer = any(name in one.integer for one in own)
        column = Column(min(lower), max(upper), integer=is_integer, stage=number)
        self._model.columns[self._named(name, number)] = column
        if any(is_random):
            value: Polynomial = {(name, ()): 1.0, ("", (name,)): -1.0}
            values = [value if drawn else {} for drawn in is_random]
            self._add_row((f"the value of {name}", "="), values, own, number)
        for sense, ends in ((">", lower), ("<", upper)):
            if len(set(ends)) > 1:
                rows: list[Polynomial] = [
                    {(name, ()): 1.0, ("", ()): -x} if math.isfinite(x) else {} for x in ends
                ]
                self._add_row((f"the bound of {name}", sense), rows, own, number)

    def _add_row(
        self, key: tuple[str, str], bodies: Sequence[Polynomial], own: list[Subproblem], stage: int
    ) -> None:
        coefficients, name = self._linear(bodies, own, stage), f"{key[0]}[{stage}]"
        rhs = multiply(-1.0, coefficients.pop("", 0.0))
        while name in self._model.rows:
            name += "'"
        self._model.rows[name] = Row(coefficients, rhs, *SENSES[key[1]], stage)

    def _linear(
        self, polynomials: Sequence[Polynomial], own: list[Subproblem], stage: int
    ) -> dict[str, Term]:
        """The nodes' polynomials as one term for each column. The column "" is the constant."""
        by_node: dict[tuple[str, tuple[str, ...]], list[float]] = {}
        for node, (polynomial, subproblem) in enumerate(zip(polynomials, own, strict=True)):
            for (variable, random), value in polynomial.items():
                column = self._column(subproblem, variable, stage)
                column, value = (column, value) if isinstance(column, str) else ("", value * column)
                if (column, random) not in by_node:
                    by_node[column, random] = [0.0] * len(own)
                by_node[column, random][node] += value
        terms: dict[str, Term] = {}
        for (column, random), values in by_node.items():
            factors = [self._parameters[self._named(name, stage)] for name in random]
            term = reduce(multiply, factors, self._by_node(values, stage))
            terms[column] = add(terms.get(column, 0.0), term)
        return terms

    def _column(self, subproblem: Subproblem, variable: str, stage: int) -> str | float:
        """Its name in the model, or its value if it is the initial state."""
        if variable in subproblem.incoming:
            return self._state[subproblem.incoming[variable]]
        return variable and self._named(variable, stage)

    def _by_node(self, values: list[float], stage: int) -> Term:
        if len(set(values)) == 1:
            return values[0]
        node = self._parameters[self._node_name(stage)]
        terms = [multiply(x, apply("==", node, float(k))) for k, x in enumerate(values) if x]
        return terms[0] if len(terms) == 1 else apply("sum", *terms)


def _initial(part: Part) -> float:
    return (part["initial_value"] if isinstance(part.value, dict) else part).number
