"""The field's public instances, against their known optima."""

import re
import shutil

import pytest
from random_programs import mps_optimum

import pyomo_sd as sd
from pyomo_sd.api import convert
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


@pytest.mark.parametrize(("name", "reason"), [("fxm3_6", "3 stages.*sd_ef")])
def test_what_the_default_cannot_handle_is_refused(instance, name, reason):
    with pytest.raises(sd.Error, match=reason):
        sd.solve(instance(name))


def test_faulty_stoch_files(instances, tmp_path):
    for kind in ("cor", "tim"):
        shutil.copy(instances / "pgp2" / f"pgp2.{kind}", tmp_path)
    shutil.copy(instances / "pgp2_faulty" / "PGP2.st2", tmp_path / "pgp2.sto")
    with pytest.raises(sd.Error, match=r"pgp2.sto, line \d+"):
        sd.read_smps(tmp_path)
    (tmp_path / "pgp2.sto").unlink()
    shutil.copy(instances / "pgp2_faulty" / "PGP2.st3", tmp_path / "pgp2.sto")
    with pytest.warns(sd.DataWarning, match="no period"):
        sd.read_smps(tmp_path)
