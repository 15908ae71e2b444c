"""No bound or verdict is wrong beside big-M rows, costs of all sizes, or any scaling."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from big_m_programs import big_m_model, big_m_program, exact_optimum, faults
from depth import examples
from engine_paths import PATHS, SLOW, SPARSE, forced, solve_on
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine.forms.scaling import Units

REPORTED = Path(__file__).resolve().parents[2] / "shared" / "inputs" / "wrong"
seeds = st.integers(0, 2**32)


def assert_closed_at(found, optimum):
    assert (found.status, found.lower.kind, found.upper.kind) == (
        "converged",
        *["deterministic"] * 2,
    )
    assert (found.lower.value, found.upper.value) == pytest.approx((optimum, optimum), rel=2e-6)


def assert_right_on(path, seed):
    if path == "lshaped":
        pytest.importorskip("mpi4py")
    program, solution, has_run = solve_on(path, seed)
    assert list(faults(program, solution)) == []
    assume(has_run)  # Hypothesis fails the test if a path never runs


@pytest.mark.parametrize("path", [name for name in PATHS if name not in SLOW])
@examples(4)
@given(seeds)
def test_each_path_is_right(path, seed):
    assert_right_on(path, seed)


@pytest.mark.parametrize(
    ("path", "seed"),
    [
        pytest.param("level method", 6020, id="duals of a huge cost lent to an ordinary one"),
        pytest.param("integer recourse", 6168, id="a decision just short of a whole unit"),
        pytest.param("sparse simplex", 253, id="a switch hidden in a row's tolerance"),
    ],
)
def test_a_rare_program_is_right(path, seed):
    assert list(faults(*solve_on(path, seed)[:2])) == []


@pytest.mark.parametrize("path", SLOW)
@examples(1)
@given(seeds)
def test_each_slow_path_is_right(path, seed):
    assert_right_on(path, seed)


@pytest.mark.parametrize("path", ["level method", "branch and cut", "sddp", "ef on a tree"])
@examples(4)
@given(seeds)
def test_no_scaling_gives_a_wrong_bound(path, seed):
    def wild_units(program, sizes):
        rng, both = np.random.default_rng(seed), (program.first, program.second)
        counts = [1] + [len(one.columns) for one in both] + [len(one.rows) for one in both]
        cost, *others = (2.0 ** rng.integers(-25, 26, count) for count in counts)
        return Units(float(cost[0]) * (-1 if program.maximize else 1), *others)

    with forced({"methods.fallback.choose_units": wild_units}):
        assert_right_on(path, seed)


def test_an_lshaped_run_that_runs_out_of_cuts_is_solved_another_way():
    pytest.importorskip("mpi4py")
    program, found, _ = solve_on("lshaped", 35)
    assert_closed_at(found, float(program.sign * exact_optimum(program)))


def gates(big, outcomes):
    """Any water at all opens a sluice, and any flow through that opens the market."""
    m = pyo.ConcreteModel()
    m.need, m.promise = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.water, m.sluice = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 2))
    m.bought, m.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 7))
    m.opens = pyo.Constraint(expr=m.sluice <= big * m.water)
    m.flows = pyo.Constraint(expr=m.sold <= big * m.sluice)
    m.balance = pyo.Constraint(expr=m.water + m.bought == m.need)
    m.kept = pyo.Constraint(expr=m.sold >= m.promise)
    m.cost = pyo.Objective(expr=12 * m.bought - 4 * m.sold)
    sd.stages(m, m.water, [m.sluice, m.bought], m.sold)
    sd.uncertain(m.need, sd.Discrete(list(np.linspace(5, 8, outcomes))), stage=2)
    sd.uncertain(m.promise, sd.Discrete(list(np.linspace(1, 3, outcomes))), stage=3)
    return m


@pytest.mark.parametrize("big", [1e3, 1e5, 1e8])
@pytest.mark.parametrize(("method", "outcomes"), [("sddp", 2), ("auto", 200)])
def test_a_short_chain_has_its_closed_form(big, method, outcomes):
    found = sd.solve(gates(big, outcomes), method, gap=1e-6)
    assert_closed_at(found, 12 * 1.5 - 4 * 7)
    assert found.decision["water"] == pytest.approx(5)


def toll_chain(big, demand):
    """The least toll opens three gates in turn, and no toll at all keeps them shut."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=0, mutable=True)
    m.toll, m.gate = pyo.Var(bounds=(0, 3)), pyo.Var(range(3), bounds=(0, 9))
    m.chain = pyo.Constraint(
        range(3), rule=lambda m, k: m.gate[k] <= big * (m.gate[k - 1] if k else m.toll)
    )
    m.market = pyo.Constraint(expr=m.gate[2] <= m.demand)
    m.cost = pyo.Objective(expr=11 * m.toll + m.gate[0] + m.gate[1] - 5 * m.gate[2])
    sd.first_stage(m, m.toll)
    sd.uncertain(m.demand, demand)
    return m


@pytest.mark.parametrize("method", ["auto", "saa", "bounding", "sddp", "ef"])
@pytest.mark.parametrize("big", [1e6, 1e8])
def test_a_decision_that_is_nearly_zero_is_returned_as_it_was_costed(method, big):
    model = toll_chain(big, sd.Discrete([2, 4, 9]))
    found = sd.solve(model, method)
    assert_closed_at(found, -25 + 5 / big)
    assert found.decision["toll"] * big**3 >= 9 * (1 - 1e-9)
    assert sd.evaluate(model, found).objective.value == pytest.approx(found.upper.value)


def test_a_chain_is_solved_on_samples_too():
    found = sd.solve(toll_chain(1e6, stats.uniform(2, 6)), gap=0.01)
    assert found.status == "converged"
    assert found.lower.value - found.lower.half_width <= -25 + 1e-4
    assert found.upper.value + found.upper.half_width >= -25


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("short_chain", {"method": "sddp"}, -9),
        *(("integer_chain", {"method": one}, -9542.969728) for one in ("auto", "saa", "bounding")),
        ("spread_costs", {"method": "sddp"}, -403.170426),
        ("feasible", {"method": "sddp"}, 182_401.37235),
        ("neutral_cvar", {"method": "bounding", "risk": sd.CVaR(0, 1)}, 112_509.66908),
        ("refused_chain", {}, 1018.700159),
    ],
)
def test_a_reported_program_has_its_optimum(name, options, optimum):
    if not REPORTED.is_dir():
        pytest.skip("the reported programs are not in ../shared/inputs/wrong")
    model = runpy.run_path(str(REPORTED / f"{name}.py"))["model"]()
    assert_closed_at(sd.solve(model, **options), optimum)


def insured(chance, domain):
    """A loss of 12 on average, of which all but one outcome's is out of reach of the cover."""
    m = pyo.ConcreteModel()
    m.loss = pyo.Param(initialize=0, mutable=True)
    m.cover, m.paid = pyo.Var(bounds=(0, 30), within=domain), pyo.Var(bounds=(0, None))
    m.met = pyo.Constraint(expr=m.cover + m.paid >= m.loss)
    m.cost = pyo.Objective(expr=m.cover + 4 * m.paid)
    sd.first_stage(m, m.cover)
    sd.uncertain(m.loss, sd.Discrete([1, 7, 8 / chance], [0.5, 0.5 - chance, chance]))
    return m


@pytest.mark.parametrize(
    ("method", "domain", "settings"),
    [
        *((method, pyo.Reals, {}) for method in ("auto", "bounding", "sddp", "ef")),
        ("auto", pyo.Integers, SPARSE | {"engine.exact.branching.patience._LEAST_SECONDS": -1}),
    ],
)
def test_an_outcome_of_probability_1e_13_counts_in_plain_doubles(
    method, domain, settings, monkeypatch
):
    monkeypatch.setattr(np, "longdouble", np.float64)
    with forced(settings):
        assert_closed_at(sd.solve(insured(1e-13, domain), method), 7 + 4 * 8)


def test_the_exact_reference_agrees_with_the_extensive_form_where_numbers_are_tame():
    program = big_m_program(3, stages=3, integer_stages=3)
    for row in program.rows:
        row.coefficients = {j: np.clip(own, -9, 9).tolist() for j, own in row.coefficients.items()}
    found = sd.solve(big_m_model(program), "ef")
    assert_closed_at(found, float(program.sign * exact_optimum(program)))
