"""The field's public instances, against their known optima."""

import re
import shutil

import pytest
from random_programs import mps_optimum

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.smps.writer import targets


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("cep", 355158.3),
        ("pgp2", 447.3243),
        ("fxm2_6", 18416.75903),
        ("pltexpA2", -9.479354),
        ("stocfor1", -41131.98323),
        ("stocfor2", -39772.44771),
        ("sgpf5y3_block", -3084.327399),
    ],
)
def test_few_outcomes_are_solved_exactly(instance, name, optimum):
    solution = sd.solve(instance(name))
    assert solution.status == "converged"
    for bound in (solution.lower, solution.upper):
        assert bound.kind == "deterministic"
        assert bound.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "gap", "optimum", "error"),
    [
        ("lands3", 1e-4, 225.6296, 0.0002),
        ("4node", 1e-4, 446.856, 0.001),
        ("retail", 1e-2, 154.5, 0.1),
        ("baa99-20", 1e-2, -320780, 100),
        ("storm", 5e-4, 15498720, 200),
    ],
)
def test_bounds_agree_with_the_known_optimum(instance, name, gap, optimum, error):
    solution = sd.solve(instance(name), gap=gap, seed=1)
    assert solution.status == "converged"
    assert solution.relative_gap <= gap
    assert solution.lower.value - solution.lower.half_width <= optimum + error
    assert solution.upper.value + solution.upper.half_width >= optimum - error


def test_sd_stops_by_its_own_rules(instance):
    solution = sd.solve(instance("20"), "sd", seed=1, evaluation_samples=4096)
    assert solution.status == "converged"
    assert solution.upper.value == pytest.approx(254312, rel=0.003)


@pytest.mark.parametrize(("name", "samples"), [("sgsc", 128), ("lgsc", 4), ("ssn_rc1", 24)])
def test_samples_with_random_costs_match_their_extensive_form(instance, tmp_path, name, samples):
    for output in ("sample", "sample.mps"):
        convert(instance(name), targets(str(tmp_path / output), False), samples=samples)
    optimum = mps_optimum(tmp_path / "sample.mps")
    (tmp_path / "sample.mps").unlink()
    solution = sd.solve(sd.read_smps(tmp_path), gap=1e-4)
    assert solution.lower.value * (1 - 1e-9) <= optimum <= solution.upper.value * (1 + 1e-9)
    assert solution.relative_gap <= 1e-4


def test_transship_with_standard_deviations_has_negative_demands(instances):
    solution = sd.solve(sd.read_smps(instances / "transship", normal_parameter="sd"), gap=1e-3)
    assert solution.status == "infeasible"
    assert re.search(r"dummy\(\d\) = -", solution.notes[1])


def test_what_a_named_method_cannot_handle_is_refused(instance):
    with pytest.raises(sd.Error, match=r"3 stages.*sd_ef"):
        sd.solve(instance("fxm3_6"), "compromise")


@pytest.mark.parametrize(
    ("name", "stages", "outcomes"),
    [
        ("saphir/saphir-50.sto.gz", 2, 50),
        ("pltexp/pltexpa-4-16.sto", 4, 4096),
        ("pltexp/pltexpb-3-6.sto", 3, 12),
        ("sslp/sslp_10_50-100.sto", 2, 100),
        ("sslp/sslp_10_50-1000.sto.gz", 2, 1000),
        ("sslp/sslp_15_45-15.sto", 2, 15),
        ("sizes/sizes-5.sto", 2, 5),
        ("sizes/sizes-10.sto", 2, 10),
        ("semi/semi-2-2.sto", 2, 2),
        ("dcap243_300/dcap243-300.sto", 2, 300),
    ],
)
def test_a_stoch_file_of_a_collection_is_read_from_its_own_path(instance, name, stages, outcomes):
    problem = instance(name)
    assert (problem.linear_model.stages, problem.distribution.count) == (stages, outcomes)


def test_three_stages_of_a_collection_are_solved_with_no_option(instance):
    solution = sd.solve(instance("pltexp/pltexpa-3-6.sto"))
    assert solution.objective.value == pytest.approx(-13.969368, rel=1e-6)


def test_faulty_stoch_files(instances, tmp_path):
    for kind in ("cor", "tim"):
        shutil.copy(instances / "pgp2" / f"pgp2.{kind}", tmp_path)
    shutil.copy(instances / "pgp2_faulty" / "PGP2.st2", tmp_path / "pgp2.sto")
    with pytest.raises(sd.Error, match=r"pgp2.sto, line \d+"):
        sd.read_smps(tmp_path)
    (tmp_path / "pgp2.sto").unlink()
    shutil.copy(instances / "pgp2_faulty" / "PGP2.st3", tmp_path / "pgp2.sto")
    sd.read_smps(tmp_path)
