"""The problem that is solved is the one declared: nothing is dropped, frozen or foreseen."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.utils.sputils import attach_root_node
from pyomo.core.base import constraint, objective
from pyomo.gdp import Disjunct, Disjunction
from scipy import stats

import pyomo_sd as sd


def optimum(problem, method="auto"):
    return sd.solve(problem, method, workers=1).objective.value


def heating(need=None, price=4, m=None):
    """Oil costs 1 beforehand, and the price later, when there is at most 10 of it."""
    m = pyo.ConcreteModel() if m is None else m
    m.need = pyo.Param(initialize=5, mutable=True) if need is None else need
    m.early, m.late = pyo.Var(bounds=(0, 50)), pyo.Var(bounds=(0, 10))
    m.warm = pyo.Constraint(expr=m.early + m.late >= m.need)
    m.cost = pyo.Objective(expr=m.early + price * m.late)
    return m


def declared(distribution, **changes):
    sd.first_stage(m := heating(**changes), m.early)
    sd.uncertain(m.need, distribution)
    return m


def listed(needs, chances=None, change=lambda m, k: None):
    def creator(name):
        m = heating(need=needs[k := int(name)])
        attach_root_node(m, m.early, [m.early])
        m._mpisppy_probability = chances[k] if chances else "uniform"
        change(m, k)
        return m

    return sd.Scenarios(creator, map(str, range(len(needs))))


def test_declarations_above_the_block_that_is_solved_count():
    m = pyo.ConcreteModel()
    m.price, m.other = pyo.Param(initialize=9, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.elsewhere = pyo.Var()
    m.house = pyo.Block()
    heating(price=m.price, m=m.house)
    sd.first_stage(m, m.house.early, m.elsewhere)
    sd.uncertain(m.house.need, sd.Discrete([2, 6]))
    sd.uncertain(m.price, sd.Discrete([0.2, 1]))
    sd.uncertain(m.other, stats.norm(0, 1))
    found = sd.solve(m.house)
    assert (found.objective.value, found.decision) == (pytest.approx(2.4), {"house.early": 0})


def test_declarations_on_a_disjunct_count():
    m = declared(sd.Discrete([4]), price=0)
    m.own, m.hired, m.fee = Disjunct(), Disjunct(), pyo.Var(bounds=(0, 9))
    m.own.repair = pyo.Param(initialize=0, mutable=True)
    m.own.paid = pyo.Constraint(expr=m.fee >= m.own.repair)
    m.hired.paid = pyo.Constraint(expr=m.fee >= 3)
    m.boiler = Disjunction(expr=[m.own, m.hired])
    m.cost.expr += m.fee
    sd.uncertain(m.own.repair, sd.Discrete([1, 8]))
    assert optimum(m) == pytest.approx(2)


def test_a_parameter_whose_value_was_frozen_is_refused():
    m = heating()
    m.draught, m.lost = pyo.Param("ab", initialize=1, mutable=True), pyo.Var("ab")
    m.link = pyo.Constraint(expr=m.lost["a"] == m.draught["a"])
    m.lost["b"].fix(m.draught["b"])
    m.cost.expr += m.lost["a"] + m.lost["b"]
    sd.first_stage(m, m.early)
    sd.uncertain([m.need, m.draught], sd.Discrete([[5, 2, 3]]))
    with pytest.raises(sd.Error, match=r"uncertain draught\[b\]. Both x.fix"):
        sd.solve(m)
    m.spare = pyo.Constraint(expr=m.late >= m.draught["b"])
    m.spare.deactivate()
    assert optimum(m) == pytest.approx(8)
    m.del_component(m.spare)
    m.lost["b"].unfix()
    m.lost["b"].setlb(0)
    assert optimum(m) == pytest.approx(7)


def test_a_variable_that_was_fixed_to_a_parameter_in_use_is_refused():
    m = declared(sd.Discrete([2, 6]))
    m.early.fix(m.need)
    assert optimum(m) == pytest.approx(7)
    m.late.fix(m.need)
    with pytest.raises(sd.Error, match="write the constraint late == need"):
        sd.solve(m)


def test_a_param_follows_an_expression_that_was_assigned_to_it():
    m = declared(sd.Discrete([2, 6]))
    m.spare = pyo.Param(initialize=0, mutable=True, within=pyo.Any)
    m.spare = 0.5 * m.need
    m.cost.expr += m.spare
    assert optimum(m) == pytest.approx(8)


def test_a_disjunction_that_pyomo_has_transformed_holds_in_every_outcome():
    m = pyo.ConcreteModel()
    m.wind = pyo.Param(initialize=1, mutable=True)
    m.built, m.used = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, m.wind))
    m.either = Disjunction(expr=[[m.used <= 1], [m.used >= 4]])
    m.gain = pyo.Objective(expr=m.used - m.built, sense="maximize")
    sd.first_stage(m, m.built)
    sd.uncertain(m.wind, sd.Discrete([3, 9]))
    with pytest.raises(sd.Error, match="Remove that call of apply_to"):
        sd.solve(pyo.TransformationFactory("gdp.hull").create_using(m))
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert optimum(m) == pytest.approx((1 + 9) / 2)
    assert not m.either.active


@pytest.mark.parametrize(("rates", "mean"), [([2, 4], 28), ([0.5, 4], 22)])
def test_a_piecewise_function_goes_on_where_pyomo_extends_it(rates, mean):
    m = pyo.ConcreteModel()
    m.rate, m.idle = pyo.Param(initialize=3, mutable=True), pyo.Var(bounds=(0, 1))
    m.used, m.bill = pyo.Var(bounds=(0, None)), pyo.Var()
    m.amount = pyo.Constraint(expr=m.used == 12)
    shape = {"pw_pts": [0, 4, 6], "f_rule": [0, 4, 4 + 2 * m.rate], "pw_constr_type": "LB"}
    m.tariff = pyo.Piecewise(m.bill, m.used, **shape, unbounded_domain_var=True)
    m.cost = pyo.Objective(expr=m.idle + m.bill)
    sd.first_stage(m, m.idle)
    sd.uncertain(m.rate, sd.Discrete(rates))
    assert optimum(m) == pytest.approx(mean)


def test_a_count_is_never_below_zero():
    for counts in (stats.poisson(3), stats.poisson([3])):
        m = declared(counts, price=0)
        m.warm.deactivate()
        m.cost.expr += m.need * abs(m.early - 4)
        assert sd.solve(m, gap=0.1, workers=1).decision["early"] == pytest.approx(4)


def test_a_sampler_with_a_seed_of_its_own_is_refused():
    with pytest.raises(sd.Error, match=r"sampler of need .* random_state=rng"):
        sd.solve(declared(lambda rng, n: np.random.default_rng(7).uniform(0, 9, n)))


def test_templates_are_read_as_constraints(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)

    def rooms(name="0"):
        m = pyo.ConcreteModel()
        m.rooms = pyo.RangeSet(2)
        m.need = pyo.Param(m.rooms, initialize=2 + 4 * int(name), mutable=True)
        m.x, m.y = pyo.Var(m.rooms, bounds=(0, 9)), pyo.Var(m.rooms, bounds=(0, 9))
        m.warm = pyo.Constraint(m.rooms, rule=lambda m, i: m.x[i] + m.y[i] >= m.need[i])
        m.oil = pyo.Constraint(rule=lambda m: sum(m.x[i] for i in m.rooms) <= 10)
        m.cost = pyo.Objective(rule=lambda m: sum(m.x[i] + 4 * m.y[i] for i in m.rooms))
        sd.first_stage(m, m.x)
        return m

    sd.uncertain((m := rooms()).need, sd.Discrete([2, 6]))
    assert [optimum(m), optimum(sd.Scenarios(rooms, ["0", "1"]))] == pytest.approx([14, 14])


def guesses(stages, when=(2, 3, 4)):
    """Each guess of a coin's 0 or 2 misses by 1 on average, unless it sees the coin."""
    m, later = pyo.ConcreteModel(), [2, 3, 4]
    m.coin = pyo.Param(later, initialize=0, mutable=True)
    m.guess, m.miss = pyo.Var([1, 2, 3], bounds=(0, 2)), pyo.Var(later)
    m.far = pyo.Constraint(later, rule=lambda m, t: m.miss[t] >= abs(m.coin[t] - m.guess[t - 1]))
    m.total = pyo.Var()
    m.sum = pyo.Constraint(expr=m.total == sum(m.miss.values()) + 1e-9 * m.guess[1])
    m.cost = pyo.Objective(expr=m.total)
    sd.stages(m, *stages(m.guess, m.miss))
    for t, stage in zip(later, when, strict=True):
        sd.uncertain(m.coin[t], sd.Discrete([0, 2]), stage=stage)
    return m


def all_stages(guess, miss):
    return guess[1], [guess[2], miss[2]], [guess[3], miss[3]], miss[4]


def test_a_parameter_needs_a_stage_unless_the_second_uses_it():
    assert optimum(guesses(all_stages, (None, 3, 4))) == pytest.approx(3)
    assert optimum(guesses(all_stages, (2, 2, 4))) == pytest.approx(2)
    with pytest.raises(sd.Error, match=r"uncertain\(coin\[4\], distribution, stage=4\)"):
        sd.solve(guesses(all_stages, (2, 3, None)))


def test_a_variable_needs_a_stage_unless_it_is_plainly_of_the_last():
    assert optimum(guesses(lambda *both: all_stages(*both)[:3])) == pytest.approx(3)
    (bounded := guesses(all_stages)).total.setlb(0)
    assert optimum(bounded) == pytest.approx(3)
    for stages, name in (
        (lambda g, m: [g[1], [g[2], m[2]], m[3], m[4]], r"guess\[3\]"),
        (lambda g, m: [g[1], [g[2], m[2]], m[3]], r"guess\[3\]"),
        (lambda g, m: [g[1], g[2], g[3]], r"miss\[2\], miss\[3\]"),
    ):
        with pytest.raises(sd.Error, match=f"No stage lists {name}, which"):
            sd.solve(guesses(stages))


def test_the_states_of_a_chain_are_matched_by_label():
    def last_coin(chain):
        m = pyo.ConcreteModel()
        m.coin, m.x = (
            pyo.Param([2, 3], initialize=0, mutable=True),
            pyo.Var([1, 2, 3], bounds=(0, 9)),
        )
        m.paid = pyo.Constraint([2, 3], rule=lambda m, t: m.x[t] >= m.coin[t])
        m.cost = pyo.Objective(expr=m.x[1] + m.x[3])
        sd.stages(m, *m.x.values())
        sd.uncertain(m.coin, chain)
        return optimum(m)

    moves = pd.DataFrame({"high": [0.25, 1], "low": [0.75, 0]}, ["low", "high"])
    states, start = pd.Series({"high": 8, "low": 0}), pd.Series({"low": 1, "high": 0})
    by_value = moves.rename(index=states, columns=states.astype(str))
    for chain in (
        sd.Markov(states, moves, start),
        sd.Markov([0, 8], moves, start[::-1]),
        sd.Markov([8, 0], by_value, [0, 1]),
        sd.Markov([states, states[::-1]], [moves], start),
    ):
        assert last_coin(chain) == pytest.approx(2)
    with pytest.raises(sd.Error, match="same labels"):
        sd.Markov(states.rename({"low": "dry"}), moves)


def test_an_outcome_of_probability_zero_keeps_its_constraints():
    for problem in (listed([2, 30], [1, 0]), declared(sd.Discrete([2, 30], [1, 0]))):
        assert optimum(problem) == optimum(problem, "ef") == pytest.approx(20)


@pytest.mark.parametrize("method", ["ef", "sddp", "bounding"])
def test_an_outcome_of_probability_zero_binds_in_a_later_stage_too(method):
    m = heating()
    m.middle = pyo.Var(bounds=(0, 50))
    m.warm.set_value(m.early + m.middle + m.late >= m.need)
    m.cost.expr += 2 * m.middle
    sd.stages(m, m.early, m.middle, m.late)
    sd.uncertain(m.need, sd.Discrete([2, 4, 30], [0.5, 0.5, 0]), stage=3)
    assert optimum(m, method) == pytest.approx(20)


def test_only_rounding_may_keep_probabilities_from_summing_to_one():
    for chances in ([0.333] * 3, [0.33] * 3, [0.167] * 6, [0.1666] * 6, [0.66, 0.33]):
        assert optimum(listed([3] * len(chances), chances)) == pytest.approx(3)
    for chances in ([0.49, 0.49], [0.01] * 99, [0.9, 0.05, 0.03], [0.501, 0.501], [1 / 300] * 299):
        with pytest.raises(sd.Error, match="sum to"):
            sd.Discrete(range(len(chances)), chances)


def test_changed_data_are_read_again():
    problem = listed(needs := [2, 4])
    assert optimum(problem) == pytest.approx(4)
    needs[1] = 7
    assert sd.evaluate(problem, {"early": 4}).objective.value == pytest.approx(10)
    assert optimum(problem) == pytest.approx(7)


@pytest.mark.parametrize("fixed", [{0: 1}, {2: 3}, {0: 1, 1: 2, 3: 3}])
def test_a_variable_that_some_scenarios_fix_has_that_value_there(fixed):
    problem = listed([5, 6, 7, 8], change=lambda m, k: k in fixed and m.late.fix(fixed[k]))
    found = sd.evaluate(problem, {"early": 5}, variables=["late"], workers=1).outcomes
    assert sorted(found.variables["late"]) == sorted(fixed.get(k, k) for k in range(4))


def test_scenarios_may_declare_distributions_of_their_own():
    def creator(name):
        if name == "calm":
            sd.first_stage(m := heating(need=1, price=0.5), m.early)
            return m
        needs = [8, 10] if name == "cold" else [2, 4]
        return declared(sd.Discrete(needs), price=0.25 if name == "cheap" else 0.5)

    means = {"calm": 0.5, "cheap": 0.75, "dear": 1.5, "cold": 4.5}
    for names in (["cheap", "dear"], ["dear", "cold", "calm"], ["calm", "cheap"]):
        mean = np.mean([means[name] for name in names])
        assert optimum(sd.Scenarios(creator, names)) == pytest.approx(mean)
    with pytest.raises(sd.Error, match="'scen0' and 'scen1' differ"):
        sd.solve(sd.Scenarios(lambda name: creator("cheap" if name == "scen0" else "dear")))


@pytest.mark.parametrize("names", [["short", "low", "high"], ["low", "short", "high"]])
def test_a_branch_of_a_tree_may_end_early(names):
    def creator(name):
        m = heating(need={"short": 2, "low": 1, "high": 5}[name], price=9)
        m.middle = pyo.Var(bounds=(0, 9))
        m.warm.set_value(m.early + m.middle + m.late >= m.need)
        m.cost.expr += 0.5 * m.middle
        m._mpisppy_node_list = [ScenarioNode("ROOT", 1.0, 1, 0, [m.early], m)]
        if name != "short":
            m._mpisppy_node_list += [ScenarioNode("ROOT_0", 2 / 3, 2, 0, [m.middle], m)]
        return m

    assert optimum(sd.Scenarios(creator, names)) == pytest.approx((1 + 2.5 + 2.5) / 3)
