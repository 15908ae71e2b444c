"""Comparisons, the value of information, and the study of sampling."""

import csv
import dataclasses
import io
import math
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import example, given
from newsvendors import best_profit, expected_profit, lognormal, newsvendor, undeclared
from random_programs import declared_model, extensive_form, random_program
from scipy import stats
from test_peers import farm
from test_properties import programs

import pyomo_sd as sd
from pyomo_sd.api import registry
from pyomo_sd.cli.main import main
from pyomo_sd.inference.significance import f_test, welch_test


def covers(bound, value):
    return abs(bound.value - value) <= bound.half_width + 1e-9


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_farmers_published_values(sense):
    found = sd.value_of_information(farm(sense=sense))
    assert (found.vss.kind, found.evpi.kind) == ("deterministic", "deterministic")
    assert (round(found.vss.value, 2), round(found.evpi.value, 2)) == (1150, 7015.56)
    assert found.mean_value_cost.value == pytest.approx(-107240 * sense)
    assert sorted(found.mean_value_decision.values()) == pytest.approx([80, 120, 300])


@pytest.mark.parametrize("decision", [None, {"order": 70}])
def test_the_values_of_a_newsvendor_cover_their_closed_forms(decision):
    found, mean = sd.value_of_information(newsvendor(), decision), lognormal(0.3).mean()
    assert found.mean_value_decision["order"] == pytest.approx(mean, rel=1e-4)
    usual = expected_profit(found.mean_value_decision["order"], 0.3)
    assert covers(found.vss, best_profit(0.3) - usual)
    assert covers(found.evpi, 2 * mean - best_profit(0.3))
    assert (found.evpi.half_width < 0.5) == (decision is None)


@examples(5)
@given(programs)
@example(random_program(280, {"integer", "recourse", "quadratic", "bounds", "slack"}))
def test_waiting_to_see_is_the_mean_of_each_scenarios_optimum(program):
    status, optimum = extensive_form(program)
    count = len(program.probabilities)
    found = sd.value_of_information(declared_model(program), evaluation_samples=count)
    layered = ("cost", "constant", "matrix", "row_lower", "row_upper", "lower", "upper")
    alone = [
        extensive_form(
            dataclasses.replace(
                program,
                probabilities=np.ones(1),
                **{name: getattr(program, name)[[k]] for name in layered},
            )
        )[1]
        for k in range(len(program.probabilities))
    ]
    if status != "converged" or None in alone:
        assert (found.evpi, bool(found.notes)) == (None, True)
    else:
        foreseen = program.probabilities @ alone
        assert found.evpi.value == pytest.approx(program.sign * (optimum - foreseen), abs=1e-4)


def test_a_mean_value_decision_that_can_fail_has_no_cost():
    model = newsvendor(sd.Discrete([50, 150]))
    model.market.set_value(model.sold == model.demand)
    found = sd.value_of_information(model)
    assert (found.mean_value_cost, found.vss, round(found.evpi.value)) == (None, None, 150)
    assert "50% of the outcomes" in found.notes[0]


def uniform_newsvendor(ratio):
    m = undeclared()
    m.profit.set_value((1 - ratio) * (m.order - m.sold) + ratio * (m.demand - m.sold))
    m.profit.sense = pyo.minimize
    sd.first_stage(m, m.order)
    sd.uncertain(m.demand, stats.uniform())
    return m


def closed_forms(ratio, size):
    """Perceived and actual cost, by Freimer, Thomas and Linderoth's section 2."""
    rank = math.ceil(ratio * size)
    orders = {
        "iid": stats.beta(rank, size - rank + 1),
        "antithetic": stats.beta(rank - size / 2, size - rank + 1, loc=0.5, scale=0.5),
        "lhs": stats.uniform((rank - 1) / size, 1 / size),
    }
    plain, paired = orders["iid"].mean(), orders["antithetic"].mean()
    perceived = {
        "iid": ((1 - ratio) * (rank - 1) * plain + ratio * (size - rank) * (1 - plain)) / 2 / size,
        "antithetic": ((size - 2 * size * ratio + rank) * paired - rank + ratio * size) / 2 / size,
        "lhs": (rank * (rank - 2 * ratio * size - 1) + ratio * size * (size + 1)) / 2 / size**2,
    }
    return {
        name: (perceived[name], order.moment(2) / 2 - ratio * order.mean() + ratio / 2)
        for name, order in orders.items()
    }


def test_the_study_reproduces_the_closed_forms():
    """The ratio times the size is no whole number, so each sample has one best order."""
    known = closed_forms(0.8, 4)
    options = {"replications": 300, "evaluation_samples": 256, "confidence": 0.999}
    found = sd.study(uniform_newsvendor(0.8), sizes=[4], samplings=list(known), **options)
    for trial in found.trials:
        assert covers(trial.perceived, known[trial.sampling][0])
        assert covers(trial.actual, known[trial.sampling][1])
        assert trial.perceived.half_width < 0.006
    (contrast,) = (c for c in found.contrasts if (c.sampling, c.baseline) == ("lhs", "iid"))
    assert max(contrast.less_bias, contrast.less_variance, contrast.better_decision) < 0.01
    assert "antithetic" in repr(found)


def test_the_p_values_are_those_of_scipy():
    values, others = np.random.default_rng(0).normal([[0.4], [0]], [[1], [2]], (2, 30))
    welch = stats.ttest_ind(values, others, equal_var=False, alternative="greater")
    assert welch_test(values, others) == pytest.approx(welch.pvalue)
    assert f_test(values, others) == pytest.approx(stats.f(29, 29).cdf(values.var() / others.var()))


@pytest.mark.parametrize("options", [{"sizes": []}, {"sizes": [4, 4]}, {"samplings": ["latin"]}])
def test_a_bad_study_is_refused(options):
    with pytest.raises(sd.Error, match="must be a list of different values"):
        sd.study(newsvendor(), **options)


def test_differences_are_paired_and_cover_the_true_ones():
    model = newsvendor()
    found = sd.compare(model, {"saa": {}, "ef": {"samples": 3}, "bounding": {"gap": 1e-6}})
    truths = [expected_profit(row.decision["order"], 0.3) for row in found.rows]
    best = truths[[row.difference.value for row in found.rows].index(0)]
    for row, truth in zip(found.rows, truths, strict=True):
        assert covers(row.cost, truth)
        assert covers(row.difference, best - truth)
        assert row.seconds > 0
        assert row.megabytes > 20
    assert found.rows[1].difference.value > 0.01
    assert covers(found.information.evpi, 2 * lognormal(0.3).mean() - best_profit(0.3))
    assert model.order.value is None


def test_a_method_that_fails_or_does_not_apply_gets_a_row(monkeypatch):
    crashing = dataclasses.replace(registry.METHODS["sd"], search=lambda *_: os._exit(7))
    monkeypatch.setitem(registry.METHODS, "sd", crashing)
    found = sd.compare(farm(use_integer=True), ["sqg", "sd", "compromise"])
    assert [row.status for row in found.rows] == ["refused", "failed", "converged"]
    assert "integer first-stage" in found.rows[0].note
    assert "exit status 7" in found.rows[1].note
    rows = list(csv.DictReader(io.StringIO(found.to_csv())))
    assert (rows[0]["cost"], round(float(rows[2]["cost"]))) == ("", -108390)


def test_an_infeasible_problem_is_compared_without_numbers():
    model = newsvendor(sd.Discrete([50, 150]))
    model.least = pyo.Constraint(expr=model.sold >= 60)
    found = sd.compare(model, ["compromise", "ef"])
    assert [(row.status, row.cost) for row in found.rows] == [("infeasible", None)] * 2


@pytest.mark.parametrize("methods", [[], ["saa", "sqq"], {"saa": {"rho": 1}}, 3])
def test_bad_methods_are_refused_before_any_runs(methods):
    with pytest.raises(sd.Error, match=r"methods|rho"):
        sd.compare(None, methods)


def test_the_command_saves_what_it_prints(tmp_path, capsys):
    saved, table = tmp_path / "comparison.json", tmp_path / "comparison.csv"
    flags = ["--methods", "saa,ef", "--json", "--output", str(saved), "--csv", str(table)]
    assert main(["compare", os.path.dirname(__file__) + "/data/newsvendor", *flags]) == 0
    assert capsys.readouterr().out == saved.read_text()
    assert sd.load(saved).to_csv() == table.read_text()
