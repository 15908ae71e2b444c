"""A scenario read by its snapshot must give just the record that reading it in full gives."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from mpisppy.tests.examples import farmer

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect
from pyomo_sd.methods import migration
from pyomo_sd.modeling.creators.differences import Changes
from pyomo_sd.modeling.creators.reader import ScenarioReader

NUMBERS = (0, 0.0, 1, -1, 0.1, 0.3, -0.7, 2, 1 / 3, np.float64(1.7), np.float32(0.2), np.int64(3))
BAD_NUMBERS = (math.nan, math.inf, -math.inf, 1e25, -1e25)
LOWER, UPPER = (None, 0, -2.5, -1e30, 1), (None, 1, 7.5, 1e20, math.inf)
DOMAINS = (pyo.Reals, pyo.NonNegativeReals, pyo.UnitInterval, pyo.Integers, pyo.Binary)


class RandomScenario:
    """Each choice is that of the first scenario, unless this one happens to make its own."""

    def __init__(self, seed, number, reshaping):
        self._seed, self._own = seed, random.Random(f"{seed} {number}")
        self._reshaping, self._may_fail = reshaping * bool(number), bool(number and reshaping)
        model = self.model = pyo.ConcreteModel()
        model.x, model.y, model.z = pyo.Var(range(2)), pyo.Var(["a", "b"], [1, 2]), pyo.Var()
        model.part = pyo.Block([1])
        model.part[1].z = pyo.Var()
        model.p = pyo.Param([0, 1], mutable=True, initialize=lambda _, k: self.number(f"p{k}") or 4)
        self.variables = list(model.component_data_objects(pyo.Var))
        model.named = pyo.Expression(expr=self.number("named") * model.z + model.x[0] + 0.1)
        model.rows, model.part[1].rows = pyo.Constraint(range(4)), pyo.Constraint(range(4))
        for k in self.pick("order", [range(4), range(3, -1, -1), range(3)]):
            self.add_row(self.pick(f"owner{k}", [model.rows] * 4 + [model.part[1].rows]), k)
        cost = self.expression("cost", 3)
        cost += self.pick("square", [0] * 12 + [model.x[0] ** 2, abs(model.z)])
        model.cost = pyo.Objective(expr=cost, sense=self.pick("sense", [1, -1], 0.1))
        for variable in self.variables:
            self.restrict(variable)
        x, z = list(model.x.values()), [model.z]
        stages = self.pick("stages", [[x], [x + z], [x, z], [x, z + x], [z, x]], 0.1)
        model._mpisppy_node_list = [
            SimpleNamespace(nonant_vardata_list=own, nonant_ef_suppl_vardata_list=[])
            for own in stages
        ]

    def pick(self, key, options, weight=1.0):
        is_own = self._own.random() < self._reshaping * weight
        return (self._own if is_own else random.Random(f"{self._seed} {key}")).choice(options)

    def number(self, key, options=NUMBERS):
        if self._may_fail and self._own.random() < 0.002:
            return self._own.choice(BAD_NUMBERS)
        return self._own.choice(options) if self._own.random() < 0.3 else self.pick(key, options)

    def expression(self, key, depth):
        model, variable = self.model, self.pick(f"{key}v", self.variables)

        def part(name):
            return self.expression(key + name, depth - 1)

        leaves = [
            lambda: variable,
            lambda: self.number(key) * variable,
            lambda: model.p[0] * model.p[1] * variable + (model.p[0] + 0.1) * 0.7,
            lambda: model.p[1] * variable + self.number(key),
            lambda: model.named,
        ]
        branches = [
            lambda: sum(part(name) for name in "abc"),
            lambda: part("a") - part("b"),
            lambda: -part("a"),
            lambda: self.number(key) * part("a"),
            lambda: part("a") * model.p[0],
            lambda: part("a") / (self.number(key) or 3),
            lambda: part("a") + pyo.Expr_if(model.p[0] >= 0.2, variable, part("b")),
        ]
        return self.pick(f"{key}k", branches if depth else leaves, 0.3)()

    def add_row(self, rows, k):
        left, right = (self.expression(f"{side}{k}", k % 3) for side in "lr")
        limit, parameter = self.number(f"limit{k}", (*NUMBERS, 1e19)), self.model.p[0]
        forms = [
            lambda: left <= limit,
            lambda: left >= limit,
            lambda: left == limit,
            lambda: left <= right,
            lambda: left == right,
            lambda: parameter == left,
            lambda: left <= 2 * parameter,
            lambda: (self.number(f"low{k}", LOWER[1:]), left, self.number(f"high{k}", UPPER)),
        ]
        rows[k] = self.pick(f"form{k}", forms)()
        if self.pick(f"off{k}", [False] * 5 + [True]):
            rows[k].deactivate()

    def restrict(self, variable):
        name = variable.name
        variable.domain = self.pick(f"{name} domain", DOMAINS, 0.1)
        variable.setlb(self.number(f"{name} lower", (*LOWER, self.model.p[0])))
        variable.setub(self.number(f"{name} upper", UPPER))
        if self.pick(f"{name} fixed", [False] * 7 + [True]):
            variable.fix(self.number(f"{name} value"), skip_validation=True)


def outcome(reader, read, name, model):
    """The record or the error, and whether the scenario was read by its snapshot."""
    try:
        scenario = read(name, model)
        return reader.record(name, scenario).tolist(), isinstance(scenario, Changes)
    except sd.Error as error:
        return str(error), False


def fast_share(models):
    """Check that both ways agree to the last bit, and return the share that took the fast one."""
    fast, full = ScenarioReader("first", models[0]), ScenarioReader("first", models[0])
    hits = []
    for model in models[1:]:
        found, is_fast = outcome(fast, fast.read, "later", model)
        assert found == outcome(full, full.in_full, "later", model)[0]
        assert fast.differences.names() == full.differences.names()
        assert fast.differences.version == full.differences.version
        hits.append(is_fast)
    assert fast.differences.common_model() == full.differences.common_model()
    return np.mean(hits)


def random_share(seed, reshaping):
    models = []
    for number in range(8):
        try:
            models.append(RandomScenario(seed, number, reshaping).model)
        except ValueError:  # Pyomo itself refuses some of the bad numbers
            assert number
    try:
        return fast_share(models)
    except sd.Error:  # the first scenario is not convex
        return 0.0


@examples(40)
@given(st.integers(0, 10**9), st.sampled_from([0.0, 0.03, 0.2]))
def test_random_scenarios_read_alike_both_ways(seed, reshaping):
    random_share(seed, reshaping)


def test_most_random_scenarios_take_the_fast_way():
    assert np.mean([random_share(seed, 0.0) for seed in range(10)]) > 0.5


def test_the_farmer_takes_the_fast_way():
    assert fast_share([farmer.scenario_creator(f"scen{k}") for k in range(6)]) == 1


def stock(demand, price=3, share=1, room=0.2, cost=1):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, room)), pyo.Var(within=pyo.NonNegativeReals)
    model.need = pyo.Constraint(expr=model.x + share * model.y + 0.5 * model.y >= demand)
    model.cost = pyo.Objective(expr=cost * model.x + price * model.y)
    sd.first_stage(model, model.x)
    return model


@pytest.mark.parametrize(
    "surprise",
    [{"cost": 2}, {"share": 3}, {"room": np.float32(0.2)}, {"price": math.nan}, {"price": 1e25}],
    ids=str,
)
def test_a_late_difference_is_seen_after_many_scenarios_that_differ_alike(surprise):
    usual = [
        stock(k, price=k % 4 + 1, share=1 + ("share" in surprise) * (k == 1)) for k in range(8)
    ]
    assert fast_share([*usual, stock(9, **surprise), *usual, stock(-1e30), *usual]) > 0.9


def quadratic(objective, names):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(names, bounds=(0, 9)), pyo.Var(bounds=(0, None))
    d = model.d = pyo.Param(mutable=True, initialize=1)
    first = model.x[names[1]]
    model.o = pyo.Objective(expr=objective(model.x) + model.y * d + d * first + d)
    model.c = pyo.Constraint(expr=d * model.y + d * first >= d)
    sd.first_stage(model, model.x)
    sd.uncertain(d, sd.Discrete([1, 2, 5]))
    return inspect(model, lambda program: program)


def test_a_quadratic_keeps_the_fingerprint_that_checkpoints_of_format_1_have():
    program = quadratic(lambda x: (x["d"] + 2 * x["c"] - x["a"]) ** 2 + x["b"] ** 2, list("cadb"))
    assert migration._fingerprint(program).startswith("c6c5d89d")


def test_convexity_is_checked_in_each_group_of_coupled_variables():
    def objective(x):
        return (x[0] + 3 * x[1]) ** 2 + x[2] ** 2 + x[3] ** 2 + x[4] ** 2 + 2.1 * x[3] * x[4]

    with pytest.raises(sd.Error, match=r"terms in x\[3\], x\[4\] curve the wrong way"):
        quadratic(objective, range(5))
