"""Random models with one of Pyomo's constructs in each stage, and their extensive forms.

Each construct is written twice: as a user would, and as a plain list of its cases. The extensive
form has the cases, with numbers for data, and goes through Pyomo's hull reformulation to HiGHS.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction
from pyomo.network import Arc, Port

import pyomo_sd as sd

LOW, HIGH = -4, 8
REPRESENTATIONS = ["SOS2", "CC", "DCC", "MC", "INC", "LOG", "DLOG", "BIGM_BIN", "BIGM_SOS1"]


def whole(rng, low, high, size=None):
    return rng.integers(low, high + 1, size).tolist()


def piecewise(b, x, d, rng, is_plain, representation):
    points = [LOW, *sorted(rng.choice(np.arange(LOW + 1, HIGH), 3, replace=False).tolist()), HIGH]
    values, kind = rng.uniform(-3, 6, 5).tolist(), str(rng.choice(["EQ", "LB", "UB"]))
    if rng.random() < 0.3:
        values[2] = values[2] + 0.2 * d
    if not is_plain:
        given = {"pw_pts": points, "f_rule": values, "pw_repn": representation}
        b.curve = pyo.Piecewise(x[1], x[0], pw_constr_type=kind, **given)
        return 0, None

    cases = []
    for (left, start), (right, end) in itertools.pairwise(zip(points, values, strict=True)):
        excess = x[1] - start - (end - start) / (right - left) * (x[0] - left)
        sides = [excess >= 0] * (kind != "UB") + [excess <= 0] * (kind != "LB")
        cases.append([x[0] >= left, x[0] <= right, *sides])
    return 0, cases


def ordered_set(b, x, d, rng, is_plain):
    level, order = whole(rng, 1, 2), rng.permutation(3).tolist()
    if not is_plain:
        weights = {k: order.index(k) + 1 for k in range(3)}
        b.few = pyo.SOSConstraint(var=x, sos=level, weights=weights)
        return 0, None
    runs = [order[k : k + level] for k in range(4 - level)]
    return 0, [[x[k] == 0 for k in range(3) if k not in run] for run in runs]


def three_cases(x, d, rng):
    a, c = whole(rng, 1, 3, 3), whole(rng, -2, 2, 3)
    return [
        [a[0] * x[0] - x[1] <= c[0] + d, x[2] >= d],
        [x[0] + a[1] * x[2] == c[1] - d],
        [(d + a[2]) * x[1] >= c[2], x[0] <= 1],
    ]


def disjunction(b, x, d, rng, is_plain):
    cases, fee = three_cases(x, d, rng), whole(rng, -3, 3)
    b.choice = Disjunction(expr=cases)
    return fee * b.choice.disjuncts[0].binary_indicator_var, None


def nested_disjunction(b, x, d, rng, is_plain):
    cases, shared = three_cases(x, d, rng), x[2] <= whole(rng, 0, 3)
    if is_plain:
        return 0, [cases[0], [shared, *cases[1]], [shared, *cases[2]]]
    b.outer = Disjunction(expr=[cases[0], [shared]])
    b.outer.disjuncts[1].inner = Disjunction(expr=cases[1:])
    return 0, None


PROPOSITIONS = [
    (lambda p, q, r: p.implies(q | ~r), lambda p, q, r: not p or q or not r),
    (lambda p, q, r: pyo.exactly(2, p, q, r), lambda *all: sum(all) == 2),
    (lambda p, q, r: pyo.atmost(1, p, q).equivalent_to(r), lambda p, q, r: (p + q <= 1) == r),
    (lambda p, q, r: p.xor(q) & ~r, lambda p, q, r: p != q and not r),
]


def logic(b, x, d, rng, is_plain):
    written, holds = PROPOSITIONS[whole(rng, 0, 3)]
    pairs = [([x[k] <= d - 2], [x[k] >= whole(rng, 2, 5)]) for k in range(2)]
    fee = whole(rng, -3, 3)
    if is_plain:
        b.flag = pyo.Var(bounds=(0, 1))
        truths = filter(lambda t: holds(*t), itertools.product([False, True], repeat=3))
        cases = [[*pairs[0][p], *pairs[1][q], b.flag == int(r)] for p, q, r in truths]
        return fee * b.flag, cases
    b.side = Disjunction([0, 1], rule=lambda _, k: list(pairs[k]))
    b.paid = Disjunction(expr=[[x[2] <= HIGH], [x[2] >= LOW]])
    b.flag = pyo.BooleanVar()
    b.link = pyo.LogicalConstraint(expr=b.flag.equivalent_to(b.paid.disjuncts[0].indicator_var))
    p, q = (b.side[k].disjuncts[1].indicator_var for k in range(2))
    b.proposition = pyo.LogicalConstraint(expr=written(p, q, b.flag))
    return fee * b.paid.disjuncts[0].binary_indicator_var, None


def arc(b, x, d, rng, is_plain):
    if is_plain:
        b.split = pyo.Constraint(expr=x[0] == x[1] + x[2])
        return 0, None
    b.node = Port([0, 1, 2], rule=lambda _, k: {"flow": (x[k], Port.Extensive)})
    b.pipe = Arc([1, 2], rule=lambda _, k: {"source": b.node[0], "destination": b.node[k]})
    return 0, None


def domain(b, x, d, rng, is_plain):
    start, step = whole(rng, -3, 1), whole(rng, 2, 4)
    b.listed = pyo.Set(initialize=[start, start + 0.5, 7])
    b.steps, b.halves = pyo.RangeSet(start, 20, step), pyo.RangeSet(0.5, 3, 0.5)
    b.zero, b.running = pyo.Set(initialize=[0]), pyo.RangeSet(step, 7, 0)
    b.semicontinuous = b.zero | b.running
    chosen = [b.listed, b.steps, b.halves, b.semicontinuous][kind := whole(rng, 0, 3)]
    if not is_plain:
        x[0].domain = chosen
        return 0, None
    if kind == 3:
        return 0, [[x[0] == 0], [x[0] >= step, x[0] <= 7]]
    return 0, [[x[0] == value] for value in chosen]


def extrema(b, x, d, rng, is_plain):
    price, cap = whole(rng, 1, 4), whole(rng, 0, 3)
    if not is_plain:
        b.floor = pyo.Constraint(expr=MinExpression((x[1], x[2] + d)) >= abs(x[0]) - cap)
        return (price + d) * MaxExpression((abs(x[0] - d), x[1])), None
    sides = itertools.product((x[1], x[2] + d), (x[0], -x[0]))
    b.floor = pyo.ConstraintList(rule=[one >= other - cap for one, other in sides])
    b.worst, pieces = pyo.Var(bounds=(-50, 50)), (x[0] - d, d - x[0], x[1])
    cases = [[b.worst == top, *(b.worst >= one for one in pieces)] for top in pieces]
    return (price + d) * b.worst, cases


CONSTRUCTS = {
    one.__name__: one
    for one in (ordered_set, disjunction, nested_disjunction, logic, arc, domain, extrema)
} | {name: lambda *given, name=name: piecewise(*given, name) for name in REPRESENTATIONS}


class Design(NamedTuple):
    construct: str
    seed: int
    stages: int
    maximize: bool

    def outcomes(self, stage):
        """Each is as likely as the other."""
        rng = np.random.default_rng([self.seed, stage, 0])
        return [0] if stage == 1 else sorted(rng.choice(5, 2, replace=False).tolist())

    def paths(self):
        return list(itertools.product(*map(self.outcomes, range(1, self.stages + 1))))

    def fill(self, b, stage, before, d, is_plain=False):
        """Give a block one stage's variables and constraints, and return its cost."""
        rng = np.random.default_rng([self.seed, stage, 1])
        b.x = pyo.Var(range(3), bounds=(LOW, HIGH))
        cost = sum(c * b.x[k] for k, c in enumerate(rng.uniform(-2, 2, 3).tolist()))
        if before is not None:
            b.short = pyo.Var(bounds=(0, 100))
            k = whole(rng, 0, 2)
            b.cover = pyo.Constraint(expr=b.x[k] + before.x[0] - before.x[1] + b.short >= 3 * d)
            cost += 3 * b.short
        extra, cases = CONSTRUCTS[self.construct](b, b.x, d, rng, is_plain)
        if cases:
            b.cases = Disjunction(expr=cases)
        return cost + extra

    def objective(self, cost):
        sense = pyo.maximize if self.maximize else pyo.minimize
        return pyo.Objective(expr=-cost if self.maximize else cost, sense=sense)

    def scenario(self, m, data):
        m.stage = pyo.Block(range(1, self.stages + 1))
        costs = [
            self.fill(m.stage[t], t, m.stage[t - 1] if t > 1 else None, d)
            for t, d in enumerate(data, start=1)
        ]
        m.total = self.objective(sum(costs))
        early = [m.stage[t] for t in range(1, self.stages)]
        return [[b.x, *[b.component("short")] * (b.index() > 1)] for b in early]


def declared(design):
    m, later = pyo.ConcreteModel(), range(2, design.stages + 1)
    m.d = pyo.Param(later, initialize=1, mutable=True)
    sd.stages(m, *design.scenario(m, [0, *m.d.values()]))
    for t in later:
        sd.uncertain(m.d[t], sd.Discrete(design.outcomes(t)), stage=t)
    return m


def created(design):
    from mpisppy.scenario_tree import ScenarioNode

    paths = {f"scen{k}": path for k, path in enumerate(design.paths())}

    def creator(name):
        m, path = pyo.ConcreteModel(), paths[name]
        decided = design.scenario(m, path)
        m._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0, decided[0], m)]
        if design.stages == 3:
            node = f"ROOT_{design.outcomes(2).index(path[1])}"
            m._mpisppy_node_list.append(ScenarioNode(node, 0.5, 2, 0, decided[1], m))
        return m

    return sd.Scenarios(creator, list(paths))


def optimum(design, first=None):
    """Of the extensive form, with the first stage at the given values if there are any."""
    m, blocks, cost = pyo.ConcreteModel(), {}, 0
    nodes = sorted({path[:t] for path in design.paths() for t in range(1, design.stages + 1)})
    for number, node in enumerate(nodes):
        m.add_component(f"node{number}", blocks.setdefault(node, pyo.Block()))
        own = design.fill(blocks[node], len(node), blocks.get(node[:-1]), node[-1], is_plain=True)
        cost += 0.5 ** (len(node) - 1) * own
    m.total = design.objective(cost)
    m.given = pyo.ConstraintList()
    for k, value in enumerate(first or ()):
        m.given.add((value - 1e-7, m.node0.x[k], value + 1e-7))
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(m.total)
