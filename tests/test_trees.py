"""Multistage models in, the trees made of them, and the methods that solve a tree."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from inventories import air_conditioners, guessing, random_walk
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.utils import sputils
from random_programs import mps_optimum
from random_trees import random_tree_program, tree_model, tree_optimum
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.smps.writer import targets

COIN = sd.Discrete([0, 1, 4], [0.3, 0.4, 0.3])  # the median misses by 1.2


def moment(law, power):
    if law.dist.name == "lognorm":  # SciPy integrates its high moments badly
        return law.median() ** power * math.exp((law.args[0] * power) ** 2 / 2)
    counts = np.arange(200.0)
    return law.pmf(counts) @ counts**power if hasattr(law, "pmf") else law.moment(power)


def by_mpisppy(creator, names, nodes, kwargs=None):
    whole = ExtensiveForm({"solver": "appsi_highs"}, names, creator, kwargs, all_nodenames=nodes)
    whole.solve_extensive_form()
    return whole.get_objective_value()


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("fxm3_6", 18615.42901), ("pltexpA3", -13.969368), ("sgpf5y3", -3027.6035)],
)
@pytest.mark.parametrize("method", ["ef", "bounding"])
def test_public_trees(instance, name, optimum, method):
    solution = sd.solve(instance(name), method)
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    assert (solution.lower.value, solution.upper.value) == pytest.approx((optimum,) * 2, rel=1e-6)


@pytest.mark.parametrize("start_ups", [False, True])
def test_aircond_matches_the_extensive_form_of_mpisppy(start_ups, tmp_path):
    creator, names, kwargs = air_conditioners(start_ups=start_ups)
    nodes = sputils.create_nodenames_from_branching_factors([3, 2])
    optimum = pytest.approx(by_mpisppy(creator, names, nodes, kwargs), rel=1e-6)
    problem = sd.Scenarios(creator, names, kwargs)
    assert sd.solve(problem, "ef").upper.value == optimum
    assert sd.solve(problem, "ef", solver="appsi_highs").upper.value == optimum
    convert(problem, [tmp_path / "whole.mps"])
    convert(problem, targets(str(tmp_path / "air"), False))
    assert mps_optimum(tmp_path / "whole.mps") == optimum
    assert sd.solve(sd.read_smps(tmp_path / "air"), "ef").upper.value == optimum


def test_progressive_hedging_closes_on_a_tree():
    problem = sd.Scenarios(*air_conditioners())
    optimum, hedged = sd.solve(problem, "ef").upper.value, sd.solve(problem, "ph", gap=0.01)
    assert hedged.status == "converged"
    assert hedged.lower.value - 1e-6 <= optimum <= hedged.upper.value + 1e-6


@pytest.mark.parametrize("tree", ["monte_carlo", "moments", "evpi", "bounding"])
def test_any_tree_passes_to_mpisppy(tree):
    model, options = random_walk(stats.norm()), {"tree": tree, "branching": [3, 2], "seed": 2}
    creator, names = sd.as_scenario_creator(model, **options)
    solution = sd.solve(model, "ef", **options)
    assert (solution.lower.kind, solution.upper) == ("estimate", None)
    assert by_mpisppy(creator, names, creator.all_nodenames) == pytest.approx(solution.lower.value)
    branches = {
        name.rsplit("_", 1)[0]: name[-1] for name in creator.all_nodenames if name.count("_") == 2
    }
    assert (len(set(branches.values())) > 1) == (tree == "evpi")


def test_an_uneven_tree_is_hedged():
    model = guessing(stats.uniform(), periods=3)
    model.guess.setlb(0), model.guess.setub(1)
    options = {"tree": "evpi", "branching": [2, 2]}
    whole, hedged = sd.solve(model, "ef", **options), sd.solve(model, "ph", abs_gap=0.03, **options)
    assert hedged.status == "converged"
    assert hedged.lower.value == pytest.approx(whole.lower.value, abs=0.03)


@pytest.mark.parametrize("count", [1, 2, 5, 7])
@pytest.mark.parametrize(
    "law",
    [
        stats.norm(3, 2),
        stats.uniform(1, 499),
        stats.lognorm(0.3, scale=5),
        stats.gamma(2.5),
        stats.truncnorm(-4, 6, 10, 2.5),
        stats.beta(2, 5),
        stats.poisson(6),
        stats.binom(20, 0.3),
    ],
    ids=lambda law: law.dist.name,
)
def test_a_quadrature_tree_matches_its_moments(law, count):
    creator, names = sd.as_scenario_creator(guessing(law, 2), tree="moments", branching=[1, count])
    values, weights = np.array(
        [(m.draw[3].value, m._mpisppy_probability) for m in map(creator, names)]
    ).T
    assert len(names) == count
    for power in range(2 * count):
        assert weights @ values**power == pytest.approx(moment(law, power), rel=1e-7)
    assert weights @ values ** (2 * count) < moment(law, 2 * count)


def test_correlated_normals_keep_their_covariance():
    m = guessing(stats.norm(), 2)
    m.pair = pyo.Param([0, 1], mutable=True, initialize=0)
    m.cost.expr += m.pair[0] + 2 * m.pair[1]
    sd.uncertain(m.pair, stats.multivariate_normal([1, 2], [[4, 3], [3, 9]]), stage=3)
    creator, names = sd.as_scenario_creator(m, tree="moments", branching=[1, 100])
    rows = np.array(
        [(s.pair[0](), s.pair[1](), s._mpisppy_probability) for s in map(creator, names)]
    )
    assert np.cov(rows[:, :2].T, aweights=rows[:, 2], ddof=0) == pytest.approx(
        np.array([[4, 3], [3, 9]])
    )


@pytest.mark.parametrize("sampling", ["sobol", "lhs", "antithetic", "iid"])
def test_sampled_trees_approach_the_optimum(sampling):
    solution = sd.solve(guessing(stats.uniform(), 2), "ef", branching=[64, 32], sampling=sampling)
    assert solution.details.samples == 2048
    assert solution.lower.value == pytest.approx(
        0.5, abs=0.003 if sampling in "sobol lhs" else 0.06
    )


def test_two_stages_take_a_tree_too():
    solution = sd.solve(guessing(stats.norm(), 1), "ef", tree="moments", branching=5)
    assert solution.decision["guess[1]"] == pytest.approx(0, abs=1e-9)
    assert solution.upper.value == pytest.approx(math.sqrt(2 / math.pi), abs=2e-3)


@pytest.mark.parametrize(
    ("law", "miss"),
    [(stats.norm(), math.sqrt(2 / math.pi)), (stats.expon(), math.log(2)), (COIN, 1.2)],
)
@pytest.mark.parametrize("options", [{"gap": 0.02}, {"rule": "recursion", "cells": 300}])
def test_bounds_enclose_a_closed_form(law, miss, options):
    solution = sd.solve(random_walk(law), "bounding", **options)
    assert solution.relative_gap <= options.get("gap", 1.0)
    for one in solution.history:
        assert one.lower is None or one.lower.value <= 3 * miss + 1e-7
        assert one.upper is None or one.upper.value >= 3 * miss - 1e-7


def test_continuous_costs_need_bounded_variables():
    """Each stage buys one unit if its price is negative."""
    m = guessing(COIN, 2)
    m.price = pyo.Param([2, 3], mutable=True, initialize=0)
    m.bought = pyo.Var([2, 3], bounds=(0, None))
    m.room = pyo.Constraint([2, 3], rule=lambda m, t: m.bought[t] <= 1)
    m.cost.expr += sum(m.price[t] * m.bought[t] for t in (2, 3))
    sd.stages(m, [], m.bought[2])
    for t in (2, 3):
        sd.uncertain(m.price[t], stats.uniform(-1, 2), stage=t)
    solution = sd.solve(m, "bounding", cells=1500)
    assert solution.gap < 0.3
    for one in solution.history:
        assert one.lower.value <= 2.4 - 0.5 <= one.upper.value + 1e-9


def test_many_unbounded_parameters_in_a_stage_do_not_multiply():
    m = guessing(stats.norm(), 2)
    m.noise = pyo.Param(range(40), mutable=True, initialize=0)
    m.cost.expr += sum(m.noise.values())
    sd.uncertain(m.noise, stats.norm(1, 1e-3), stage=3)
    solution = sd.solve(m, "bounding", abs_gap=0.2)
    optimum = 40 + 2 * math.sqrt(2 / math.pi)
    assert solution.lower.value - 1e-9 <= optimum <= solution.upper.value + 1e-9
    assert solution.status == "converged"


def test_bounding_resumes_from_its_checkpoint(tmp_path):
    model, path = random_walk(stats.norm()), tmp_path / "run"
    sd.solve(model, "bounding", gap=0.2, checkpoint=path)
    assert sd.solve(model, "bounding", gap=0.01, checkpoint=path) == sd.solve(
        model, "bounding", gap=0.01
    )


def test_a_large_tree_is_refused_with_one_that_fits():
    model = guessing(stats.norm(), 6)
    with pytest.raises(sd.Error, match=r"1,010,101,010,101 nodes.*branching=\[") as refusal:
        sd.solve(model, "ef", branching=100)
    fitting = [int(one) for one in re.findall(r"\d+", str(refusal.value).split("=")[-1])]
    assert 10**5 < np.cumprod(fitting).sum() < 10**6


def test_a_decision_must_not_see_a_later_outcome():
    model = guessing(COIN)
    model.peek = pyo.Constraint(expr=model.guess[2] >= model.draw[3])
    with pytest.raises(sd.Error, match=r"In peek, a decision of stage 2 .* draw\[3\].* stage 3"):
        sd.solve(model, "ef")


def test_an_infeasible_tree_names_its_rows_and_stages():
    model = guessing(COIN)
    model.exact = pyo.Constraint(expr=model.miss[3] <= 1)
    for method in ("ef", "bounding", "ph"):
        solution = sd.solve(model, method)
        assert solution.status == "infeasible"
        assert re.search(r"exact.* in stage 3", solution.notes[1])


def test_an_unbounded_tree_is_reported():
    model = guessing(COIN)
    model.cost.expr -= 3 * model.guess[2]
    assert {sd.solve(model, method).status for method in ("ef", "bounding", "ph")} == {"unbounded"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m, k: setattr(m._mpisppy_node_list[1], "cond_prob", 0.5),
            "stage 2 below 'ROOT'.*1.5",
        ),
        (lambda m, k: setattr(m, "_mpisppy_probability", (1 + k) / 21), "'ROOT_0' of stage 2"),
        (lambda m, k: k and m._mpisppy_node_list.pop(), "its scenarios have 0.166667"),
    ],
)
def test_a_faulty_tree_is_named(change, message):
    with pytest.raises(sd.Error, match=message):
        sd.solve(sd.Scenarios(*air_conditioners(change)), "ef")


@pytest.mark.parametrize("method", ["compromise", "sd", "saa", "sqg", "lshaped"])
def test_two_stage_solvers_say_which_to_use(method):
    with pytest.raises(sd.Error, match=r"4 stages. Use sd_bounding .* or sd_sddp .* or sd_ef"):
        sd.solve(guessing(COIN), method)


def test_faulty_declarations_are_named():
    model = guessing(COIN)
    with pytest.raises(sd.Error, match=r"guess\[1\] is listed in stages 1 and 2"):
        sd.stages(model, [], model.guess[1])
    with pytest.raises(sd.Error, match="branching has 4 numbers"):
        sd.solve(model, "ef", branching=[2, 2, 2, 2])
    assert sd.solve(model.clone(), "ef").upper.value == pytest.approx(3.6)


def test_a_declared_tree_converts(tmp_path):
    program = random_tree_program(3, {"technology", "cost", "lags"})
    convert(tree_model(program), [tmp_path / "whole.mps"])
    assert mps_optimum(tmp_path / "whole.mps") == pytest.approx(tree_optimum(program))
