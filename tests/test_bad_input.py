"""Bad input raises `sd.Error`, naming the culprit."""

import io
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from newsvendors import newsvendor, undeclared
from pyomo import gdp
from scipy import stats

import pyomo_sd as sd


def with_pair(m):
    m.pair = pyo.Var([1, 2], bounds=(0, None))
    return pyo.SOSConstraint(var=m.pair, sos=1)


def with_parameter(m, **settings):
    m.p = pyo.Param(mutable=True, **settings)
    return m.p


def with_history(model, text):
    sd.uncertain(model.p, sd.Discrete(pd.read_csv(io.StringIO(text))))


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.sold * m.order <= 1), "culprit has the nonlinear"),
        (lambda m: pyo.Constraint(expr=pyo.log(m.sold) <= 1), r"culprit .* log\(sold\)"),
        (lambda m: pyo.Constraint(expr=1 / m.order <= 1), "culprit has the nonlinear"),
        (lambda m: pyo.Constraint(expr=math.nan * m.sold <= 1), "sold in culprit is nan"),
        (lambda m: pyo.Constraint(expr=math.inf * m.sold <= 1), "sold in culprit is inf"),
        (lambda m: pyo.Constraint(expr=m.sold <= with_parameter(m)), "uses p, which has no value"),
        (
            lambda m: pyo.Constraint(expr=m.sold <= with_parameter(m, initialize=math.nan)),
            "culprit is nan",
        ),
        (lambda m: pyo.Constraint(expr=m.sold <= pyo.log(m.demand - 100)), "demand = .* culprit"),
        (lambda m: pyo.Constraint(expr=(m.order, m.sold, 5)), "culprit has a variable"),
        (lambda m: pyo.Objective(expr=m.sold), "several active objectives"),
        (with_pair, r"culprit needs a big-M .* pair\[1\] has no upper bound"),
        (lambda m: gdp.Disjunction(expr=[[m.order <= 1], [m.order >= 2]]), "order has no upper"),
    ],
)
def test_a_faulty_component_is_named(component, message):
    model = newsvendor()
    model.culprit = component(model)
    with pytest.raises(sd.Error, match=message):
        sd.solve(model)


def test_missing_declarations():
    model = undeclared()
    with pytest.raises(sd.Error, match="first_stage"):
        sd.solve(model)
    sd.first_stage(model, model.order)
    with pytest.raises(sd.Error, match="uncertain"):
        sd.solve(model)
    model.unused = pyo.Param(mutable=True)
    sd.uncertain(model.unused, stats.norm())
    with pytest.raises(sd.Error, match="uses the uncertain unused"):
        sd.solve(model)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m: sd.uncertain(m.frozen, stats.norm()), "frozen is immutable.*mutable=True"),
        (lambda m: sd.uncertain(m.frozen[1], stats.norm()), "mutable=True"),
        (lambda m: sd.uncertain(m.order, stats.norm()), "order is not one"),
        (lambda m: sd.uncertain(m.demand, stats.norm()), "already has a distribution"),
        (lambda m: sd.uncertain(m.p, [1, 2]), "Discrete"),
        (lambda m: sd.uncertain(m.p, stats.norm(0, -1)), "p has invalid parameters"),
        (lambda m: sd.uncertain(m.p, stats.gamma), "lacks its parameters"),
        (lambda m: sd.uncertain(m.p, stats.norm([1, 2, 3])), "length 2"),
        (lambda m: sd.uncertain(m.p, stats.norm(), stage=1), "stage of p"),
        (lambda m: sd.uncertain(m.p, {1: stats.norm()}), "lacks 2"),
        (lambda m: sd.uncertain(m.p, stats.multivariate_normal([0, 0, 0])), "3 dimensions"),
        (lambda m: sd.uncertain(m.p, sd.Discrete(np.ones((4, 3)))), "3 columns"),
        (lambda m: sd.uncertain(m.p, sd.Discrete(pd.DataFrame({1: [1], 3: [2]}))), "lacks 2"),
        (lambda m: sd.uncertain(m.p, sd.Discrete([1, math.nan])), "Outcome 1 of p"),
        (lambda m: sd.Discrete([1, 2], [0.5, 0.3]), "sum to 0.8"),
        (lambda m: sd.Discrete([1, 2], [1.5, -0.5]), "not negative"),
        (lambda m: sd.Discrete([]), "list of values"),
        (lambda m: sd.Discrete("history.csv"), "read_csv"),
        (
            lambda m: sd.uncertain(m.p, sd.Discrete(pd.DataFrame({"1;2": ["3;4"]}))),
            "'1;2'.*Label.*sep",
        ),
        (lambda m: with_history(m, "day,1,2\nMon,3,4\nTue,5,\n"), r"'2' is empty.*1 \(Tue\)"),
        (lambda m: with_history(m, "day,1,2\nMon,3,4\n,,\n,,\n"), "dropna.*fault: 1"),
        (lambda m: with_history(m, 'day,1,2\nMon,"1,200",4\n'), "'1' has '1,200'.*thousands"),
        (lambda m: with_history(m, "day\t1\t2\nMon\t3\t4\n"), "If tabs"),
        (lambda m: with_history(m, "Sales,,\nday,1,2\nMon,3,4\n"), "skiprows"),
        (lambda m: with_history(m, "day,1,2\nMon,3,-\n"), "'2' has '-'.*Mend"),
        (lambda m: with_history(m, "day,1,2.\nMon,3,4\n"), r"lacks 2. Rename '2\.' to '2'"),
        (lambda m: sd.uncertain(m.p, pd.DataFrame({1: [1], 2: [2]})), r"Discrete\(table\)"),
        (lambda m: sd.first_stage(m, m.demand), "demand is not one"),
        (lambda m: sd.first_stage(m, undeclared().order), "another model"),
        (lambda m: sd.first_stage(m.order), "ConcreteModel"),
        (lambda m: sd.solve(pyo.AbstractModel()), "abstract"),
        (lambda m: sd.solve("model.py"), "read_smps"),
    ],
)
def test_a_faulty_declaration_is_refused(declare, message):
    model = newsvendor()
    model.frozen = pyo.Param([1, 2], initialize=1)
    model.p = pyo.Param([1, 2], mutable=True)
    with pytest.raises(sd.Error, match=message):
        declare(model)


@pytest.mark.parametrize(
    ("sampler", "message"),
    [(lambda rng, n: np.ones((n, 2)), "shape"), (lambda rng, n: np.full(n, np.nan), "NaN")],
)
def test_a_faulty_sampler_is_named(sampler, message):
    with pytest.raises(sd.Error, match=f"demand.*{message}"):
        sd.solve(newsvendor(sampler))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gapp": 0.1}, "Did you mean 'gap'"),
        ({"gap": -1}, "gap must be"),
        ({"gap": math.nan}, "gap must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"sampling": "halton"}, "sobol"),
        ({"samples": 10**12}, "samples must be"),
        ({"method": "compromize"}, "Did you mean 'compromise'"),
        ({"method": "sd", "gap": 0.1}, "Use sd_compromise"),
        ({"timelimit": 1, "time_limit": 2}, "one option"),
    ],
)
def test_a_faulty_option_is_refused(options, message):
    with pytest.raises(sd.Error, match=message):
        sd.solve(newsvendor(), **options)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({}, "no value for order"),
        ({"ordr": 1}, "Did you mean 'order'"),
        ({"order": math.nan}, "Give it a number"),
        ({"order": -1}, "outside"),
        ([1], "dict"),
    ],
)
def test_a_faulty_decision_is_refused(decision, message):
    with pytest.raises(sd.Error, match=message):
        sd.evaluate(newsvendor(), decision)
