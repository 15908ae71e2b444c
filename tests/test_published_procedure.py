"""Liu's procedure on request, and the name of the algorithm in every replicated answer."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import best_profit, encloses, expected_profit, newsvendor
from scipy import stats
from stored_runs import RUNS, counting_solves

import pyomo_sd as sd
from pyomo_sd.cli.main import main
from pyomo_sd.methods.sd.decomposition import Decomposition

DATA = Path(__file__).parent / "data"
SD = "stochastic decomposition"
QUICK = {"tolerance": "loose", "replications": 3, "evaluation_samples": 2048, "workers": 1}


def with_few_outcomes():
    return newsvendor(sd.Discrete(np.arange(1, 102)))


@pytest.mark.parametrize("target", [{}, {"gap": 0.02}, {"abs_gap": 3.0}, {"regret": 0.01}])
def test_sd_solves_the_replications_under_any_target(target):
    found = sd.solve(newsvendor(), algorithm="sd", **QUICK, **target)
    assert found.details.algorithm == f"{SD}, certified by level method"
    assert (found.status, found.upper.kind) == ("converged", "statistical")
    assert encloses(found, best_profit(0.3))
    assert found.relative_gap <= target.get("gap", 1)
    assert found.gap <= target.get("abs_gap", np.inf)
    if "regret" in target:
        truth = best_profit(0.3) - expected_profit(found.decision["order"], 0.3)
        assert truth <= found.regret.value + found.regret.half_width <= 0.0105 * best_profit(0.3)


def test_without_a_proof_the_figure_is_an_estimate_and_few_outcomes_are_still_sampled():
    proven = sd.solve(with_few_outcomes(), algorithm="sd", **QUICK)
    unproven = sd.solve(with_few_outcomes(), algorithm="sd", certify=False, **QUICK)
    assert (proven.upper.kind, proven.details.replications) == ("statistical", 3)
    assert (unproven.upper.kind, unproven.details.algorithm) == ("estimate", SD)


def test_what_sd_cannot_do_is_refused_by_name():
    model = with_few_outcomes()
    with pytest.raises(sd.Error, match=r"SD cannot handle ExcessProbability.*algorithm='sd'"):
        sd.solve(model, algorithm="sd", risk=sd.ExcessProbability(target=0, weight=1))
    with pytest.raises(sd.Error, match="regret of SemiDeviation"):
        sd.solve(model, algorithm="sd", regret=0.01, risk=sd.SemiDeviation(0.5))
    model.sold.domain = pyo.NonNegativeIntegers
    with pytest.raises(sd.Error, match=r"integer second-stage variables \(sold\).*algorithm='sd'"):
        sd.solve(model, algorithm="sd", gap=0.01)


def test_a_checkpoint_is_of_one_procedure(tmp_path):
    options = {"samples": 8, "checkpoint": tmp_path / "run", **QUICK}
    first = sd.solve(newsvendor(), algorithm="sd", **options)
    again = sd.solve(newsvendor(), algorithm="sd", **options)
    assert (again, again.details.algorithm) == (first, first.details.algorithm)
    with pytest.raises(sd.Error, match="algorithm='sd', and not 'auto'"):
        sd.solve(newsvendor(), **options)
    released = shutil.copy(DATA / "checkpoint-format-1-sampled", tmp_path / "released")
    with pytest.raises(sd.Error, match="algorithm='auto', and not 'sd'"):
        sd.solve(newsvendor(), algorithm="sd", checkpoint=released, **RUNS["sampled"][1])


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (newsvendor, {"algorithm": "sd", "samples": 8}, SD),
        (newsvendor, {"method": "saa", "samples": 8}, "level method"),
        (RUNS["finite"][0], {}, "level method"),
    ],
)
def test_a_run_that_is_stopped_names_its_algorithm(model, options, name):
    options = {"replications": 2, "evaluation_samples": 64, "workers": 1, **options}
    with counting_solves() as calls:
        sd.solve(model(), **options)
    for moment in (1, len(calls) // 6, len(calls) // 2):
        with counting_solves(interrupt_at=moment):
            found = sd.solve(model(), **options)
        assert found.status == "interrupted"
        is_start = moment == 1 and found.details.algorithm == "none: no replication ended"
        assert is_start or name in found.details.algorithm


def test_the_algorithm_is_printed_and_saved(tmp_path, capsys):
    flags = ["--algorithm", "sd", "--samples", "8", "--replications", "2", "--workers", "1"]
    main(["solve", str(DATA / "newsvendor.cor"), *flags, "--output", f"{tmp_path}/s"])
    loaded = sd.load(tmp_path / "s")
    for text in (capsys.readouterr().out, str(loaded), loaded._repr_html_()):
        assert f"{SD}, certified by" in text


@pytest.mark.parametrize(("count", "runs"), [(2, 4), (17, 1), (100, 0)])
def test_with_no_target_sd_runs_less_as_the_first_stage_grows(count, runs):
    m, stalls = pyo.ConcreteModel(), range(count)
    m.demand = pyo.Param(initialize=1, mutable=True)
    m.order, m.sold = pyo.Var(stalls, bounds=(0, None)), pyo.Var(stalls, bounds=(0, m.demand))
    m.stock = pyo.Constraint(stalls, rule=lambda m, k: m.sold[k] <= m.order[k])
    profit = 5 * sum(m.sold.values()) - 3 * sum(m.order.values())
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    sd.first_stage(m, m.order)
    sd.uncertain(m.demand, stats.uniform(0, 10))
    with mock.patch.object(
        Decomposition, "run", autospec=True, side_effect=Decomposition.run
    ) as run:
        found = sd.solve(m, samples=32, replications=3, evaluation_samples=2048, workers=1, seed=1)
    assert (run.call_count, SD in found.details.algorithm) == (runs, runs > 1)
    assert encloses(found, 4 * count)  # an order of 4 sells 3.2 on average
    assert found.relative_gap < 0.05
