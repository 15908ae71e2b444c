"""Sequential bounding: every bound holds, at every round."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import substitution
from hypothesis import given, settings
from hypothesis import strategies as st
from mpisppy.utils import sputils
from newsvendors import best_profit, expected_profit, lognormal, newsvendor
from scipy import integrate, stats

import pyomo_sd as sd
from pyomo_sd.engine.context import Context, centred_form
from pyomo_sd.methods.bounding.method import rounds
from pyomo_sd.methods.bounding.refinement import Refinement
from pyomo_sd.methods.options import BoundingOptions
from pyomo_sd.modeling.declared import compile_declared
from pyomo_sd.program.sampling import Streams
from pyomo_sd.runtime.run import Run


def holds(solution, value, slack=1e-9):
    assert solution.lower.kind == solution.upper.kind == "deterministic"
    return (
        solution.lower.value - slack * abs(value)
        <= value
        <= solution.upper.value + slack * abs(value)
    )


def optimal_profit(demand):
    """Five times the integral of the quantiles up to the critical ratio."""
    return 5 * integrate.quad(demand.ppf, 0, 0.4, epsabs=1e-10, epsrel=1e-11)[0]


def forgiving(demand):
    """A negative demand is a return, so that every outcome has a recourse."""
    model = newsvendor(demand)
    model.sold.domain = pyo.Reals
    return model


@pytest.mark.parametrize(
    "demand",
    [
        stats.norm(100, 40),
        lognormal(0.8),
        stats.uniform(20, 130),
        stats.gamma(0.7, 5, scale=90),
        stats.expon(scale=70),
        stats.chi2(df=9),
        stats.truncnorm(-1, 3, loc=100, scale=50),
        stats.truncexpon(2, scale=80),
        stats.halfnorm(10, 50),
    ],
)
def test_a_newsvendor_closes_on_its_closed_form(demand):
    solution = sd.solve(forgiving(demand), "bounding", gap=1e-6)
    assert (solution.status, solution.relative_gap <= 1e-6) == ("converged", True)
    assert holds(solution, optimal_profit(demand))


def test_correlated_normals():
    model = forgiving(stats.norm(0, 1e-9))
    model.parts = pyo.Param([1, 2], mutable=True)
    model.market.set_value(model.sold <= model.demand + model.parts[1] + 2 * model.parts[2])
    sd.uncertain(model.parts, stats.multivariate_normal([60, 20], [[100, -30], [-30, 36]]))
    solution = pyo.SolverFactory("sd_bounding").solve(model).sd
    assert solution.status == "converged"
    assert holds(solution, optimal_profit(stats.norm(100, math.sqrt(124))))


@pytest.mark.parametrize(
    ("name", "gap", "optimum", "slack"),
    [
        ("pgp2", 1e-6, 447.3243, 2e-7),
        ("cep", 1e-6, 355158.3, 2e-7),
        ("lands3", 1e-4, 225.6296, 1e-6),
    ],
)
def test_public_instances(instance, name, gap, optimum, slack):
    solution = sd.solve(instance(name), "bounding", gap=gap)
    assert (solution.status, solution.relative_gap <= gap) == ("converged", True)
    assert holds(solution, optimum, slack)


def test_any_decision_can_be_bounded():
    found = sd.evaluate(newsvendor(), {"order": 120}, method="bounding", gap=1e-7)
    assert found.status == "converged"
    assert holds(found, expected_profit(120, 0.3))
    assert found.upper.value - found.lower.value <= 1e-7 * found.upper.value


@pytest.mark.parametrize("capacitated", [False, True])
def test_a_limit_leaves_valid_bounds(capacitated):
    model = substitution.scenario_creator(products=10, demand="normal", capacitated=capacitated)
    solution = sd.solve(model, "bounding", cells=16)
    assert (solution.status, solution.details.cells) == ("iteration_limit", 16)
    assert holds(solution, sd.evaluate(model, solution).objective.value, 0)


def test_an_unbounded_dual_on_an_unbounded_support_leaves_one_side():
    solution = sd.solve(newsvendor(stats.norm(100, 10)), "bounding")
    assert solution.lower is None
    assert solution.upper.value >= optimal_profit(stats.norm(100, 10))
    assert "demand allows no lower bound" in solution.notes[0]
    assert "market" in solution.notes[0]


def test_an_unbounded_variable_under_an_unbounded_price_leaves_one_side():
    model = newsvendor()
    model.price = pyo.Param(mutable=True)
    model.profit.set_value(model.price * model.sold - 3 * model.order)
    sd.uncertain(model.price, stats.gamma(50, scale=0.1))
    solution = sd.solve(model, "bounding", cells=500)
    assert solution.upper is None
    assert 0.9 * best_profit(0.3) < solution.lower.value <= best_profit(0.3)
    assert "prices sold" in solution.notes[0]
    model.order.setub(1000)
    assert holds(sd.solve(model, "bounding"), best_profit(0.3))


@pytest.mark.parametrize(
    ("demand", "expression", "message"),
    [
        (lambda rng, n: rng.random(n), lambda d: d, "distribution of demand"),
        (stats.beta(2, 3), lambda d: d, "distribution of demand"),
        (stats.uniform(), lambda d: d * d, "nonlinear function of the continuous demand"),
    ],
)
def test_what_cannot_be_bounded_is_refused(demand, expression, message):
    model = newsvendor(demand)
    model.market.set_value(model.sold <= expression(model.demand))
    with pytest.raises(sd.Error, match=f"{message}.*Use sd_compromise"):
        sd.solve(model, "bounding")


def random_model(seed, draw):
    """Complete recourse, with two parameters in random places. `draw` gives each a distribution."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(2), mutable=True)
    m.x = pyo.Var(range(2), bounds=(-1, 3), within=pyo.Integers if seed % 4 == 0 else pyo.Reals)
    m.y, m.slack = pyo.Var(range(3), bounds=(-2, 4)), pyo.Var(range(2), [1, -1], bounds=(0, None))
    places = [rng.choice(["rhs", "technology", "cost", "matrix"], rng.integers(1, 3)) for _ in m.p]

    def number(place):
        terms = (float(rng.integers(-2, 3)) * m.p[k] for k in m.p if place in places[k])
        return float(rng.integers(-3, 4)) + sum(terms)

    m.rows = pyo.ConstraintList()
    for i in range(2):
        body = sum(number("technology") * x for x in m.x.values()) + sum(
            number("matrix") * y for y in m.y.values()
        )
        m.rows.add(body + m.slack[i, 1] - m.slack[i, -1] == number("rhs"))
    cost = sum(number("") * x for x in m.x.values()) + sum(number("cost") * y for y in m.y.values())
    m.cost = pyo.Objective(expr=cost + 4 * sum(m.slack.values()) + 1e-3 * (m.p[0] - m.p[1]))
    sd.first_stage(m, m.x)
    sd.uncertain(m.p, {k: draw(rng) for k in m.p})
    return m


def history(model, cells):
    program = compile_declared(model)
    streams = Streams(program.distribution, "iid", 0)
    context = Context(centred_form(program, streams), streams, Run())
    form, options = context.form, BoundingOptions(gap=1e-6, cells=cells)
    return [
        (one.lower * form.units.cost, one.upper * form.units.cost, form.decision(one.point))
        for one in rounds(context, Refinement(context, cells), options)
    ]


def check_rounds(found, optimum, cost_of, slack):
    lowers, uppers, decisions = zip(*found, strict=True)
    assert list(lowers) == sorted(lowers)
    assert list(uppers) == sorted(uppers, reverse=True)
    assert lowers[-1] <= optimum + slack
    for upper, decision in dict(zip(uppers, decisions, strict=True)).items():
        assert optimum - slack <= cost_of(decision) <= upper + slack


def check_discrete(seed):
    model = random_model(
        seed, lambda rng: sd.Discrete(rng.normal(size=4), rng.dirichlet(np.ones(4)))
    )
    creator, names = sd.as_scenario_creator(model, 16)
    whole = sputils.create_EF(names, creator, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    found, optimum = history(model, None), pyo.value(whole.EF_Obj)
    check_rounds(found, optimum, lambda x: sd.evaluate(model, x).objective.value, 1e-6)
    assert found[-1][1] == pytest.approx(optimum, rel=2e-6, abs=1e-6)


def check_continuous(seed):
    """The reference is by sampling, to within its own stated width."""
    families = [
        stats.uniform(-1, 2),
        stats.norm(),
        stats.expon(-1),
        stats.lognorm(0.5),
        stats.truncnorm(-1, 2),
    ]
    model = random_model(seed, lambda rng: families[rng.integers(len(families))])
    options = {"confidence": 0.999, "samples": 8192}
    found = history(model, 200)
    best = sd.solve(
        model, abs_gap=0.2, samples=256, replications=4, evaluation_samples=8192, confidence=0.999
    )
    slack = best.gap + 1e-6
    assert math.isfinite(found[-1][1] - found[-1][0])
    check_rounds(
        [*found[:3], found[-1]],
        best.upper.value,
        lambda x: sd.evaluate(model, x, **options).objective.value,
        slack,
    )


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_every_round_encloses_the_extensive_form(seed):
    check_discrete(seed)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_every_round_encloses_a_continuous_optimum(seed):
    check_continuous(seed)
