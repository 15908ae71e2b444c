"""On random small programs, every rule's bounds hold at every round."""

import math
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from mpisppy.utils import sputils
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.methods.bounding import restriction
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.options import BOUNDING_RULES, BoundingOptions
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams


def random_model(seed, rule, draw, parameters=2):
    """Complete recourse, with two parameters in random places. `draw` gives each a distribution."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(parameters), mutable=True, initialize=1)
    m.x = pyo.Var(range(2), bounds=(-1, 3), within=pyo.Integers if seed % 4 == 0 else pyo.Reals)
    m.y, m.slack = pyo.Var(range(3), bounds=(-2, 4)), pyo.Var(range(2), [1, -1], bounds=(0, None))
    kinds = ["rhs", "technology", *["cost", "matrix"] * (rule in ("best", "global"))]
    places = [rng.choice(kinds, rng.integers(1, 3)) for _ in m.p]
    if rule == "recursion":  # the first row's slacks carry over into the second row
        m.y.fix(0)

    def number(place):
        terms = (float(rng.integers(-2, 3)) * m.p[k] for k in m.p if place in places[k])
        return float(rng.integers(-3, 4)) + sum(terms)

    m.rows = pyo.ConstraintList()
    for i in range(2):
        body = sum(number("technology") * x for x in m.x.values()) + sum(
            number("matrix") * y for y in m.y.values()
        )
        body += i * sum(float(rng.integers(-2, 3)) / 4 * m.slack[0, side] for side in (1, -1))
        m.rows.add(body + m.slack[i, 1] - m.slack[i, -1] == number("rhs"))
    cost = sum(number("") * x for x in m.x.values()) + sum(number("cost") * y for y in m.y.values())
    m.cost = pyo.Objective(expr=cost + 4 * sum(m.slack.values()))
    m.rows[2].set_value(m.rows[2].body + 1e-3 * sum(m.p.values()) == m.rows[2].upper)
    sd.first_stage(m, m.x)
    sd.uncertain(m.p, {k: draw(rng) for k in m.p})
    return m


def separable_model(seed, draw):
    """Two such programs side by side, with a first-stage constraint between them."""
    m = pyo.ConcreteModel()
    m.one, m.other = (random_model(2 * seed + k, "best", draw, parameters=1) for k in (0, 1))
    m.one.cost.deactivate()
    m.other.cost.deactivate()
    m.shared = pyo.Constraint(expr=m.one.x[0] + m.other.x[0] <= 2)
    m.cost = pyo.Objective(expr=m.one.cost.expr + m.other.cost.expr)
    return m


def model_for(seed, rule, draw):
    is_separable = rule == "best" and seed % 3 == 0
    return separable_model(seed, draw) if is_separable else random_model(seed, rule, draw)


def history(model, rule, cells):
    program = compile_declared(model)
    streams = Streams(program.distribution, "iid", 0)
    context = Context(centred_form(program, streams), streams, Run())
    form, options = context.form, BoundingOptions(gap=1e-6, cells=cells, rule=rule)
    blocks = Blocks(context, options)
    found = restriction.with_restrictions(context, blocks, options)
    # So that even two coordinates are restricted.
    with mock.patch.multiple(restriction, _NARROW=1, _BLOCK_SIZES=(1,)):
        return [
            (one.lower * form.units.cost, one.upper * form.units.cost, form.decision(one.point))
            for one in found
        ]


def check_rounds(found, optimum, cost_of, slack):
    lowers, uppers, decisions = zip(*found, strict=True)
    assert list(lowers) == sorted(lowers)
    assert list(uppers) == sorted(uppers, reverse=True)
    assert lowers[-1] <= optimum + slack
    for upper, decision in dict(zip(uppers, decisions, strict=True)).items():
        assert optimum - slack <= cost_of(decision) <= upper + slack


def check_discrete(seed, rule):
    model = model_for(
        seed, rule, lambda rng: sd.Discrete(rng.normal(size=4), rng.dirichlet(np.ones(4)))
    )
    creator, names = sd.as_scenario_creator(model, 16)
    whole = sputils.create_EF(names, creator, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    found, optimum = history(model, rule, None), pyo.value(whole.EF_Obj)
    check_rounds(found, optimum, lambda x: sd.evaluate(model, x).objective.value, 1e-6)
    assert found[-1][1] == pytest.approx(optimum, rel=2e-6, abs=1e-6)


def check_continuous(seed, rule):
    """The reference is by sampling, to within its own stated width."""
    families = [
        stats.uniform(-1, 2),
        stats.norm(),
        stats.expon(-1),
        stats.lognorm(0.5),
        stats.truncnorm(-1, 2),
    ]
    model = model_for(seed, rule, lambda rng: families[rng.integers(len(families))])
    common = {"confidence": 0.999, "workers": 1}
    found = history(model, rule, 200 if rule in ("best", "global") else 12)
    best = sd.solve(
        model, abs_gap=0.2, samples=256, replications=4, evaluation_samples=8192, **common
    )
    slack = best.gap + 1e-6
    assert math.isfinite(found[-1][1] - found[-1][0])
    check_rounds(
        [*found[:3], found[-1]],
        best.upper.value,
        lambda x: sd.evaluate(model, x, samples=8192, **common).objective.value,
        slack,
    )


@pytest.mark.parametrize("rule", BOUNDING_RULES)
@examples(3)
@given(seed=st.integers(0, 2**32))
def test_every_round_encloses_the_extensive_form(rule, seed):
    check_discrete(seed, rule)


@pytest.mark.parametrize("rule", BOUNDING_RULES)
@examples(2)
@given(seed=st.integers(0, 2**32))
def test_every_round_encloses_a_continuous_optimum(rule, seed):
    check_continuous(seed, rule)
