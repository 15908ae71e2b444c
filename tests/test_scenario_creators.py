"""Scenario creators as people write them."""

import gc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import apl1p, farmer
from mpisppy.utils import sputils
from newsvendors import encloses, newsvendor, undeclared
from scipy import stats

import pyomo_sd as sd


def names(count):
    return [f"scen{number}" for number in range(count)]


def extensive_optimum(creator, scenario_names, **kwargs):
    whole = sputils.create_EF(scenario_names, creator, kwargs, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    return pyo.value(whole.EF_Obj)


def vendor(change=lambda model, number: None):
    """Demand is 50 in even scenarios and 150 in odd ones."""

    def creator(name):
        number, model = sputils.extract_num(name), undeclared()
        model.demand = 50 + 100 * (number % 2)
        sputils.attach_root_node(model, 0, [model.order])
        change(model, number)
        return model

    return creator


def test_a_probability_under_its_old_name_is_not_taken_for_uniform():
    creator = vendor(lambda model, number: setattr(model, "PySP_prob", [0.9, 0.1][number]))
    assert sd.solve(sd.Scenarios(creator, names(2))).decision["order"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("creator", "count", "kwargs"),
    [
        (farmer.scenario_creator, 300, {}),
        (farmer.scenario_creator, 60, {"sense": pyo.maximize, "num_scens": 60}),
        (farmer.scenario_creator, 60, {"use_integer": True, "crops_multiplier": 2}),
        (apl1p.scenario_creator, 100, {"num_scens": 100}),
    ],
)
def test_mpisppy_examples_match_its_extensive_form(creator, count, kwargs):
    solution = sd.solve(sd.Scenarios(creator, names(count), kwargs))
    optimum = extensive_optimum(creator, names(count), **kwargs)
    for bound in (solution.lower, solution.upper):
        assert (bound.kind, bound.value) == ("deterministic", pytest.approx(optimum, rel=1e-6))


def with_salvage(model, number):
    if number % 3 == 2:
        model.salvaged = pyo.Var(bounds=(0, 40))
        model.stock.set_value(model.sold + model.salvaged <= model.order)
        model.profit.expr += 2 * model.salvaged


def with_late_row(model, number):
    if number == 11:
        model.limit = pyo.Constraint(expr=model.order + model.sold <= 70)


def with_probabilities(model, number):
    model._mpisppy_probability = (1 + 4 * (number % 2)) / 36


@pytest.mark.parametrize(
    "change",
    [
        with_salvage,
        with_late_row,
        with_probabilities,
        lambda model, number: model.order.setlb(10 * number),
        lambda model, number: model.order.setub(45 if number == 7 else None),
        lambda model, number: model.sold.fix(20) if number == 5 else None,
        lambda model, number: model.order.fix(60),
        lambda model, number: model.market.deactivate() if number % 4 == 0 else None,
        lambda model, number: model.profit.set_value(model.profit.expr + number * model.order / 9),
    ],
)
def test_scenarios_may_differ_in_any_way(change):
    solution = sd.solve(sd.Scenarios(vendor(change), names(12)))
    assert solution.objective.value == pytest.approx(extensive_optimum(vendor(change), names(12)))


def test_each_scenario_is_built_once_and_dropped():
    built = []
    problem = sd.Scenarios(vendor(lambda model, _: built.append(weakref.ref(model))), names(20))
    sd.solve(problem)
    gc.collect()
    assert [model() for model in built] == [None] * 20


def test_a_sampler_may_differ_in_a_new_place_late():
    seen = []

    def rare_tax(model, number):
        seen.append(number)
        if number % 200 == 199:
            model.profit.expr -= 100 * model.order

    options = {"samples": 64, "replications": 4, "evaluation_samples": 2048}
    solution = sd.solve(sd.Scenarios(vendor(rare_tax)), gap=0.5, seed=1, **options)
    assert solution.lower.kind == "statistical"
    assert encloses(solution, 75)
    assert solution.lower.value < 95
    assert len(seen) == len(set(seen))


def test_a_creator_of_a_declared_model_is_called_once():
    calls = []

    def creator(name):
        calls.append(1)
        return newsvendor(sd.Discrete([50, 150]))

    assert sd.solve(sd.Scenarios(creator)).objective.value == pytest.approx(100)
    assert len(calls) == 1


def test_an_exception_keeps_its_traceback_and_gains_the_name():
    with pytest.raises(sd.Error, match="scen3") as raised:
        sd.solve(sd.Scenarios(vendor(lambda model, number: 1 / (number - 3)), names(5)))
    assert isinstance(raised.value.__cause__, ZeroDivisionError)
    assert raised.value.__cause__.__traceback__ is not None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: sputils.attach_root_node(m, 0, [m.order, m.sold]), "'scen0' and 'scen2'.* sold"),
        (lambda m: m.profit.set_sense(pyo.minimize), "sense"),
        (lambda m: setattr(m, "_mpisppy_probability", 0.5), "'scen0' has no number"),
        (lambda m: delattr(m, "_mpisppy_node_list"), "'scen2'.*attach_root_node"),
        (lambda m: m.demand.set_value(np.nan), "'scen2'.*market is nan"),
        (lambda m: m._mpisppy_node_list.append(None), "holds None"),
    ],
)
def test_a_faulty_scenario_is_named(change, message):
    creator = vendor(lambda model, number: change(model) if number == 2 else None)
    with pytest.raises(sd.Error, match=message):
        sd.solve(sd.Scenarios(creator, names(4)))


@pytest.mark.parametrize("given", [3, "scen0", [], ["a", "a"], map(str, range(10**9))])
def test_faulty_names_are_refused(given):
    with pytest.raises(sd.Error, match="name"):
        sd.Scenarios(vendor(), given)


def test_infeasible_scenarios_are_named_with_their_constraints():
    def contradiction(model, number):
        model.least = pyo.Constraint(expr=model.sold >= 120 * (number == 3))
        model.most = pyo.Constraint(expr=model.order <= (100 if number == 4 else 500))

    solution = sd.solve(sd.Scenarios(vendor(contradiction), names(6)))
    assert solution.status == "infeasible"
    assert (
        "stock, least in scenario 'scen3', where right-hand side of least = 120"
        in solution.notes[1]
    )
    assert "most in scenario 'scen4'" in solution.notes[1]
    assert "market" not in solution.notes[1]


def test_any_problem_can_be_handed_to_mpisppy(request):
    problems = [
        (newsvendor(sd.Discrete([50, 150], [0.25, 0.75])), 175),
        (sd.Scenarios(lambda name: newsvendor(sd.Discrete([50, 150], [0.25, 0.75]))), 175),
        (sd.read_smps(request.path.parent / "data" / "newsvendor"), -175),
        (sd.Scenarios(vendor(with_probabilities), names(12)), 650 / 3),
    ]
    for problem, optimum in problems:
        assert extensive_optimum(*sd.as_scenario_creator(problem, 12)) == pytest.approx(optimum)


@pytest.mark.parametrize(
    "problem",
    [newsvendor(stats.uniform(50, 100)), sd.Scenarios(vendor()), sd.Scenarios(vendor(), names(40))],
)
def test_a_sample_for_mpisppy_is_a_problem_of_ours_again(problem):
    creator, sampled = sd.as_scenario_creator(problem, 16, seed=3)
    assert len(sampled) == 16
    ours = sd.solve(sd.Scenarios(creator, sampled)).objective.value
    assert ours == pytest.approx(extensive_optimum(creator, sampled))
    assert 90 <= ours <= 200


@pytest.mark.parametrize("names", [["whole", "split"], ["fixed", "split", "whole"]])
def test_a_variable_cannot_be_integer_in_only_some_scenarios(names):
    def creator(name):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 1))
        m.y = pyo.Var(within=pyo.NonNegativeReals if name == "split" else pyo.NonNegativeIntegers)
        m.cover = pyo.Constraint(expr=m.x + m.y >= 0.25)
        m.cost = pyo.Objective(expr=100 * m.x + 10 * m.y)
        if name == "fixed":
            m.y.fix(2)
        sd.first_stage(m, m.x)
        return m

    with pytest.raises(sd.Error, match="y is integer in some scenarios"):
        sd.solve(sd.Scenarios(creator, names))
    assert sd.solve(sd.Scenarios(creator, ["fixed", "whole"])).upper.value == pytest.approx(15)
