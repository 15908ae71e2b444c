"""SDDP's states, verdicts, bounds and policies, on models whose answers are known."""

import math
import os
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from battery import battery_model
from newsvendors import uniform_vendor
from reservoir import reservoir_model
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.errors import FileError, ModelError, OptionError, UnsupportedError
from pyomo_sd.methods.sddp.bounds import assessment, simulation
from pyomo_sd.methods.sddp.policy import subproblems
from pyomo_sd.methods.sddp.policy.policy import FORMAT
from pyomo_sd.methods.sddp.training import iterations
from pyomo_sd.runtime.run import Progress
from pyomo_sd.storage.archive import pack, unpack

DATA = Path(__file__).parent / "data"
DEMANDS, CHANCES = np.array([0.0, 2.0, 7.0]), np.array([0.3, 0.6, 0.1])


def inventory(stages, demand=None, law=None, most=3.0, is_hard=False, price=lambda t: 1.0):
    """What is made arrives a stage later. `demand(m, t)` is by default the stage's own noise."""
    m = pyo.ConcreteModel()
    m.noise = pyo.Param(range(2, stages + 1), initialize=0.0, mutable=True)
    m.made = pyo.Var(range(1, stages + 1), bounds=(0, most))
    m.stock = pyo.Var(range(1, stages + 1), bounds=(0, None))
    m.lost = pyo.Var(range(2, stages + 1), bounds=(0, 0 if is_hard else None))
    m.start = pyo.Constraint(expr=m.stock[1] == 0)

    @m.Constraint(range(2, stages + 1))
    def balance(m, t):
        wanted = demand(m, t) if demand else m.noise[t]
        return m.stock[t] == m.stock[t - 1] + m.made[t - 1] + m.lost[t] - wanted

    making = sum(price(t) * m.made[t] for t in m.made)
    m.cost = pyo.Objective(expr=making + 0.3 * sum(m.stock.values()) + 6 * sum(m.lost.values()))
    sd.stages(m, *([m.made[t], m.stock[t], *([m.lost[t]] if t > 1 else [])] for t in m.made))
    for t in m.noise:
        sd.uncertain(m.noise[t], law or sd.Discrete(DEMANDS, CHANCES), stage=t)
    return m


def inventory_optimum(stages):
    """By dynamic programming over whole stocks, at which all the kinks lie."""
    stock = np.arange(3 * stages + 4)
    future = np.zeros(len(stock))
    for _ in range(stages - 1):
        left = stock[:, None] - DEMANDS.astype(int)
        held = np.maximum(left, 0)
        after = (6 * (held - left) + 0.3 * held + future[held]) @ CHANCES
        future = np.array([min(k + after[min(s + k, stock[-1])] for k in range(4)) for s in stock])
    return future[0]


def sddp(model, **options):
    return sd.solve(model, "sddp", **{"workers": 1, "load_solutions": False} | options)


def optimum(model):
    return pytest.approx(sd.solve(model, "ef", load_solutions=False).objective.value, rel=2e-6)


@pytest.fixture
def never_exact(monkeypatch):
    monkeypatch.setattr(iterations, "SMALL_TREE", 0)
    monkeypatch.setattr(assessment, "exact_cost", lambda *_: None)


def test_a_long_horizon_is_enclosed_and_auto_chooses_sddp():
    found, best = sd.solve(inventory(40), gap=1e-3, workers=1), inventory_optimum(40)
    assert (found.method, found.status, found.lower.kind) == ("sddp", "converged", "deterministic")
    assert found.lower.value <= best + 1e-7 <= found.upper.value + found.upper.half_width + 2e-7
    assert found.relative_gap <= 1e-3


def test_auto_leaves_a_risk_to_the_methods_that_measure_the_total():
    assert sd.solve(inventory(3), risk=sd.CVaR(0.5)).risk == "cvar:0.5:1"
    nested = sddp(inventory(3), risk=sd.CVaR(0.5))
    assert nested.risk == "nested cvar:0.5:1"
    assert any("not the CVaR of the total" in note for note in nested.notes)


def test_a_nested_risk_gets_a_certain_bound_and_no_simulated_one(never_exact):
    found = sddp(inventory(12), risk=sd.CVaR(0.8, 0.5), gap=1e-3)
    assert (found.status, found.upper.kind) == ("converged", "deterministic")
    assert (found.training.policy, found.training.inner) == (None, found.upper)
    assert found.lower.value > inventory_optimum(12)


def test_a_nested_risk_on_sampled_outcomes_confirms_no_gap():
    found = sddp(uniform_vendor(), risk=sd.CVaR(0.5), gap=0.01)
    assert (found.status, found.objective.kind) == ("sample_limit", "estimate")
    assert found.objective.value == pytest.approx(20, rel=0.05)  # it orders 20


def sum_of_the_past(m, t):
    return 1 + sum(0.6 ** (t - s) * m.noise[s] for s in range(2, t + 1))


def second_order(m, t):
    return 0.5 * second_order(m, t - 1) + 0.2 * second_order(m, t - 2) + m.noise[t] if t > 1 else 1


def multiplicative(m, t):
    return pyo.exp(m.noise[t] / 9) * (1 + 0.5 * multiplicative(m, t - 1)) if t > 1 else 1


@pytest.mark.parametrize(
    ("demand", "states"), [(sum_of_the_past, 1), (second_order, 2), (multiplicative, 1)]
)
def test_an_autoregression_takes_as_many_states_as_its_order(demand, states):
    found = sddp(inventory(7, demand))
    assert found.lower.value == optimum(inventory(7, demand))
    stages = found.policy._stages
    assert max(one.lp.incoming for one in stages) == 2 + states
    assert max(len(one.nodes) for one in stages) == 1


def test_a_past_that_is_not_linear_gets_nodes_or_is_refused_by_name():
    def squared(m, t):
        return sum(m.noise[s] for s in range(2, t + 1)) ** 2 / 20

    assert sddp(inventory(5, squared)).lower.value == optimum(inventory(5, squared))
    with pytest.raises(UnsupportedError, match=r"histories of noise\[2\].*sd.Markov"):
        sddp(inventory(8, squared, stats.uniform(0, 3)))


def test_feasibility_cuts_build_up_stock_for_the_worst_case():
    law = sd.Discrete([1.0, 4.0])
    model = inventory(30, lambda m, t: m.noise[t] if t > 20 else 0, law, is_hard=True)
    found = sddp(model, gap=0.01)
    known = {}
    for t in range(1, 31):
        known |= found.policy.decide(t, known, {f"noise[{t}]": 4.0})
    assert known["stock[20]"] + known["made[20]"] >= 13 - 1e-6


def test_an_infeasible_model_names_the_stage_the_outcome_and_the_rows():
    found = sddp(inventory(6, lambda m, t: m.noise[t] * (3 if t == 5 else 0.1), is_hard=True))
    assert (found.status, found.policy) == ("infeasible", None)
    assert "balance[5] in stage 5, when noise[5] = 7" in found.notes[-1]


def test_no_bound_on_the_cost_to_go_or_on_the_state_is_needed():
    def trading(resale):
        m = inventory(6, most=None)
        m.cost.expr -= resale * m.stock[6]
        return m

    assert sddp(trading(1.2)).lower.value == optimum(trading(1.2))
    assert sddp(trading(1.4)).status == "unbounded"


def test_continuous_outcomes_are_sampled_and_the_answer_says_so():
    found = sddp(inventory(2, law=stats.uniform(0, 3)), branching=64, gap=0.01)
    made = 3 * 5 / 6.3  # the newsvendor's critical fractile
    best = made + 0.3 * made**2 / 6 + (3 - made) ** 2
    assert (found.lower.kind, found.upper.kind) == ("estimate", "statistical")
    assert (found.training.outer.kind, found.training.sampled_outcomes) == ("deterministic", 64)
    assert found.upper.value == pytest.approx(best, abs=found.upper.half_width + 1e-3)
    assert any("For the true problem" in note for note in found.notes)


def test_a_sample_too_small_for_the_target_is_not_called_converged():
    found = sddp(inventory(3, law=stats.expon()), branching=2, gap=1e-3, evaluation_samples=500)
    assert found.status == "sample_limit"
    assert any("Raise branching" in note for note in found.notes)


def test_a_policy_that_the_true_distribution_defeats_has_no_objective():
    found = sddp(inventory(3, law=stats.expon(), most=None, is_hard=True), branching=4)
    assert found.upper is None
    assert any("no optimal decision in stage" in note for note in found.notes)


def test_a_creators_tree_is_solved_by_nested_benders():
    creator, names = sd.as_scenario_creator(inventory(4, sum_of_the_past))
    found = sddp(sd.Scenarios(creator, names))
    assert found.lower.value == optimum(inventory(4, sum_of_the_past))


@pytest.mark.parametrize(("name", "value"), [("pltexpA3", -13.969368), ("sgpf5y3", -3027.6035)])
def test_public_instances_reach_their_published_values(instance, name, value):
    assert sddp(instance(name)).objective.value == pytest.approx(value, rel=1e-5)


def test_the_simulated_intervals_cover_the_policys_exact_cost(monkeypatch):
    """`benchmarks/sddp_coverage.py` does this at length."""
    misses, exact_cost, costs = 0, assessment.exact_cost, []
    monkeypatch.setattr(iterations, "SMALL_TREE", 0)
    monkeypatch.setattr(assessment, "_INNER_STATES", 0)
    monkeypatch.setattr(assessment, "exact_cost", lambda own, _: costs.append(own))
    for seed in range(20):
        found = sddp(inventory(6, price=math.sqrt), seed=seed, iterations=1)
        own = costs[-1]
        unit = found.lower.value / own.root().value[0]
        assert found.upper.kind == "statistical"
        misses += (
            abs(exact_cost(own, math.inf).cost * unit - found.upper.value)
            > found.upper.half_width + 1e-9
        )
    assert misses <= 2


def test_an_interval_allows_for_droughts_that_training_has_not_seen(monkeypatch, never_exact):
    """Nearly all of the cuts' shortfall lies on paths with a probability under 1%."""
    monkeypatch.setattr(assessment, "_INNER_STATES", 0)
    best = 2011.954882  # by HiGHS on the extensive form, which takes seconds
    for seed in range(5):
        upper = sddp(reservoir_model(5), gap=0.01, seed=seed).upper
        assert upper.value + upper.half_width >= best


@pytest.fixture(scope="module")
def trained():
    return sddp(battery_model(12), gap=1e-3)


def test_a_saved_policy_decides_alike_and_trains_on(trained, tmp_path):
    trained.policy.save(path := tmp_path / "battery.policy")
    policy, given = sd.load(path), ({"stored[4]": 17.5}, {"wind[5]": 3.3, "price[5]": 71.0})
    assert policy.decide(5, *given) == trained.policy.decide(5, *given)
    assert policy.decide(1) == trained.decision
    assert policy.needs(5) == (("stored[4]",), ("wind[5]", "price[5]"))
    more = sddp(battery_model(12), policy=path, iterations=1, gap=1e-9)
    assert more.details.iterations == trained.details.iterations + 1
    assert more.upper.value <= trained.upper.value + 1e-9
    for model, options in ((battery_model(13), {}), (battery_model(12), {"risk": sd.CVaR(0.5)})):
        with pytest.raises(OptionError, match="The policy was trained"):
            sddp(model, policy=policy, **options)


def test_the_first_policy_format_still_opens():
    policy = sd.load(DATA / "policy-format-1")
    # In a dear week that is likely to be followed by another, it buys only what it lacks.
    decided = policy.decide(2, {"stock_out[1]": 4}, {"node[2]": 1, "demand[2]": 6})
    assert decided == pytest.approx({"stock_out[2]": 0, "bought[2]": 2})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "stages are 1 to 12"),
        ((5, {}, {"wind[5]": 1, "price[5]": 1}), r"depends on stored\[4\]"),
        ((5, {"stored[4]": 1}, {"wind[5]": 1}), r"depends on price\[5\]"),
        ((5, {"stored[4]": math.nan}, {}), "Give a finite number"),
        ((5, [1.0]), "dicts of values"),
        ((5, {"stored[4]": 500}, {"wind[5]": 1, "price[5]": 1}), "no decision of stage 5"),
    ],
)
def test_a_policy_says_what_is_wrong_with_its_arguments(trained, arguments, message):
    with pytest.raises(ModelError, match=message):
        trained.policy.decide(*arguments)


def test_a_damaged_policy_is_refused_before_the_kernel_sees_it(trained, tmp_path):
    trained.policy.save(path := tmp_path / "battery.policy")
    whole = path.read_bytes()
    data = unpack(whole, FORMAT)[1]
    data["stages"][3]["lp"]["column"][0] = 10**6
    for content in (whole[:-200], pack(FORMAT, data), pack(FORMAT, {"problems": []})):
        path.write_bytes(content)
        with pytest.raises(FileError, match="damaged, or is not a policy"):
            sd.load(path)
    path.write_bytes(pack(FORMAT + 1, data))
    with pytest.raises(FileError, match="Upgrade"):
        sd.load(path)


def test_a_policy_goes_into_simulate():
    policy = sddp(model := inventory(4)).policy
    found = sd.simulate(model, {"cuts": policy, "tree": "ef"}, replications=6, workers=1)
    assert found.rows[0].objectives == pytest.approx(found.rows[1].objectives)
    with pytest.raises(ModelError, match="has 4 stages, and the problem 3"):
        sd.simulate(inventory(3), policy)


def test_the_report_has_the_fans_and_they_are_saved_with_the_solution(trained, tmp_path):
    trained.save(tmp_path / "result.json")
    assert (loaded := sd.load(tmp_path / "result.json")) == trained
    assert set(loaded.plots()) == {"convergence", "states", "marginal_values"}
    assert "What one more unit would be worth" in loaded.report()


def test_a_marginal_value_is_in_the_users_units():
    """Stock always runs out here, so one more unit saves one that is lost."""
    fans = sddp(inventory(4, law=sd.Discrete([8.0, 9.0]))).training.fans
    made = next(fan for fan in fans if fan.name == "made[t]")
    assert made.stages == (1, 2, 3)
    assert np.array(made.levels) == pytest.approx(3)
    assert np.array(made.marginal_values) == pytest.approx(6)


def test_a_seed_gives_one_answer_for_any_number_of_workers(monkeypatch, never_exact):
    monkeypatch.setattr(subproblems, "_CHUNK", 16)
    monkeypatch.setattr(simulation, "_WORTH_SHARING", 0)
    answers = [
        sddp(battery_model(6), iterations=2, seed=s, workers=w) for s, w in ((1, 1), (1, 2), (2, 1))
    ]
    assert answers[0] == answers[1] != replace(answers[2], seed=1)


def interrupt_at(monkeypatch, iteration):
    def activity(self, text):
        if text == f"iteration {iteration}":
            os.kill(os.getpid(), signal.SIGINT)

    for kind in (Progress, *Progress.__subclasses__()):
        monkeypatch.setattr(kind, "activity", activity)


def test_an_interrupted_run_has_a_policy_and_resumes_to_the_same_answer(tmp_path, never_exact):
    options = {"gap": 1e-4, "checkpoint": tmp_path / "run"}
    with pytest.MonkeyPatch.context() as patch:
        interrupt_at(patch, 2)
        stopped = sddp(battery_model(8), **options)
    assert (stopped.status, stopped.details.iterations) == ("interrupted", 2)
    assert stopped.policy.decide(1) == stopped.decision
    assert sddp(battery_model(8), **options) == sddp(battery_model(8), gap=1e-4)


def test_no_time_gives_no_decision():
    found = sddp(inventory(3), time_limit=0)
    assert (found.status, found.decision, found.policy) == ("time_limit", {}, None)
