"""Random multistage programs with chains, open bounds and integers, and their nested optima.

The optimum comes from a recursion over the scenario tree that shares nothing with the package.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from random_trees import FEATURES, WIDTH, TreeProgram, random_tree_program, tree_model
from scipy import optimize, sparse

import pyomo_sd as sd

MORE_FEATURES = [*FEATURES, "markov", "open", "risk", "binary", "general"]


@dataclass
class GraphProgram:
    tree: TreeProgram
    chain: tuple | None  # the states, transition and initial probabilities of the `p[t, 0]`
    risk: sd.CVaR | None


def random_graph_program(seed, features, stages=None):
    tree = random_tree_program(seed, features, stages)
    rng, chain, risk = np.random.default_rng([seed, 1]), None, None
    later = list(itertools.product(range(1, tree.stages + 1), range(WIDTH)))
    if "markov" in features:
        weights = rng.integers(0, 4, (4, 3)) + np.eye(4, 3) + np.eye(4, 3, -3)
        weights /= weights.sum(axis=1, keepdims=True)
        chain = rng.choice(7, 3, False) / 2 - 1, weights[:3], weights[3]
    if "risk" in features:
        risk = sd.CVaR(rng.choice([0.0, 0.5, 0.8]), rng.choice([0.4, 1.0]))
    if "binary" in features:
        tree.bounds |= dict.fromkeys(later, (0, 1))
        tree.integer |= set(later)
    elif "general" in features:
        tree.integer |= {variable for variable in later if rng.random() < 0.5}
    elif "open" in features:
        for variable in later:
            low, high = tree.bounds[variable]
            if variable not in tree.integer:
                tree.bounds[variable] = [(low, high), (low, None), (None, None)][rng.integers(3)]
    return GraphProgram(tree, chain, risk)


def graph_model(program):
    tree = program.tree
    if program.chain is None:
        return tree_model(tree)
    m = tree_model(tree, declares=False)
    sd.uncertain([m.p[t, 0] for t in range(2, tree.stages + 1)], sd.Markov(*program.chain), stage=2)
    for (stage, k), own in tree.outcomes.items():
        if k:
            sd.uncertain(m.p[stage, k], sd.Discrete(*own), stage=stage)
    return m


def children(program, stage, known):
    """Each outcome of the stage after these earlier values, with its probability."""
    laws = {p: own for p, own in program.tree.outcomes.items() if p[0] == stage}
    if program.chain and laws:
        states, transition, initial = program.chain
        row = transition[list(states).index(known[stage - 1, 0])] if stage > 2 else initial
        laws[stage, 0] = states, row
    for picks in itertools.product(*(zip(*own, strict=True) for own in laws.values())):
        if chance := np.prod([weight for _, weight in picks]):
            yield known | {p: value for p, (value, _) in zip(laws, picks, strict=True)}, chance


def number(given, known):
    base, slope, parameter = given
    return base + slope * known[parameter] if parameter else base


def nested_optimum(program):
    """The optimum, or "infeasible" or "unbounded". Each node has a column for its cost-to-go."""
    tree, risk, bounds, integer, rows = program.tree, program.risk or sd.CVaR(0, 0), [], [], []

    def column(limits=(None, None), is_integer=False):
        bounds.append(limits)
        integer.append(is_integer)
        return len(bounds) - 1

    def node(stage, known, columns):
        own = {v: column(b, v in tree.integer) for v, b in tree.bounds.items() if v[0] == stage}
        columns, value, level = columns | own, column(), column()
        for t, row, rhs, is_equal in tree.rows:
            if t == stage:
                body, side = (
                    {columns[v]: number(n, known) for v, n in row.items()},
                    number(rhs, known),
                )
                rows.append((body, side, side if is_equal else np.inf))
        total = {k: number(tree.costs[v], known) for v, k in own.items()} | {value: -1}
        for later, chance in children(program, stage + 1, known) if stage < tree.stages else ():
            child, excess = node(stage + 1, later, columns), column((0, None))
            rows.append(({excess: 1, level: 1, child: -1}, 0, np.inf))
            total |= {child: (1 - risk.weight) * chance, level: risk.weight}
            total[excess] = risk.weight * chance / (1 - risk.alpha)
        rows.append((total, 0, 0))
        return value

    root = node(1, {}, {})
    entries = [(i, j, a) for i, (body, _, _) in enumerate(rows) for j, a in body.items()]
    i, j, a = zip(*entries, strict=True)
    matrix = sparse.csr_array((np.array(a, float), (i, j)), (len(rows), len(bounds)))
    lower, upper = np.array(bounds, float).T
    problem = {
        "integrality": integer,
        "bounds": (np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)),
        "constraints": (matrix, *np.array([row[1:] for row in rows]).T),
        "options": {"mip_rel_gap": 0},
    }
    found = optimize.milp(np.arange(len(bounds)) == root, **problem)
    if found.status == 0:
        return tree.sign * (found.fun + 3)
    return "unbounded" if optimize.milp(np.zeros(len(bounds)), **problem).success else "infeasible"


def policy_cost(program, policy, stage=1, known=None, decided=None):
    """The nested objective of following `policy.decide`, whose decisions must meet every row."""
    tree, known, decided = program.tree, known or {}, decided or {}
    outcome = {f"p[{t},{k}]": value for (t, k), value in known.items()}
    decided = decided | policy.decide(stage, decided | outcome, outcome)
    value = {v: decided[f"v[{v[0]},{v[1]}]"] for v in tree.bounds if v[0] <= stage}
    for t, row, rhs, is_equal in tree.rows:
        if t == stage:
            excess = sum(number(n, known) * value[v] for v, n in row.items()) - number(rhs, known)
            assert -1e-5 <= excess <= (1e-5 if is_equal else np.inf)
    cost = sum(number(tree.costs[v], known) * x for v, x in value.items() if v[0] == stage)
    if stage < tree.stages:
        later, chances = zip(*children(program, stage + 1, known), strict=True)
        costs = np.array([policy_cost(program, policy, stage + 1, one, decided) for one in later])
        risk = program.risk or sd.CVaR(0, 0)
        tail = min(t + np.maximum(costs - t, 0) @ chances / (1 - risk.alpha) for t in costs)
        cost += (1 - risk.weight) * (costs @ chances) + risk.weight * tail
    return cost if stage > 1 else tree.sign * (cost + 3)
