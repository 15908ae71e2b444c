"""The `pyomo-sd` command."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_sd.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
SMPS = ROOT / "tests" / "data" / "newsvendor"


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


def test_solve_then_evaluate(command, tmp_path):
    saved = tmp_path / "result.json"
    status, out, _ = command("solve", SMPS, "--json", "--output", saved)
    assert (status, json.loads(out)) == (0, json.loads(saved.read_text()))
    assert json.loads(out)["upper"] == {"value": -175, "half_width": 0, "kind": "deterministic"}
    assert "-175 (deterministic)" in command("evaluate", SMPS, "--decision", saved)[1]
    saved.write_text('{"order": 50}')
    _, out, _ = command("evaluate", SMPS, "--decision", saved, "--json")
    assert json.loads(out)["objective"]["value"] == -100


def test_a_percentage_or_a_file_of_data_gets_advice(command):
    status, _, err = command("solve", SMPS, "--gap", "1%")
    assert (status, "For 1%, give 0.01" in err) == (2, True)
    status, _, err = command("solve", ROOT / "examples" / "bakery_synthetic.csv")
    assert (status, "is data, and not a model" in err) == (2, True)


def test_info(command):
    facts = json.loads(command("info", SMPS, "--json")[1])
    assert (facts["outcomes"], facts["stages"][1]["constraints"]) == (2, 2)
    assert "infinitely many" in command("info", ROOT / "examples" / "newsvendor.py")[1]


def test_convert(command, tmp_path):
    assert command("convert", SMPS, f"{tmp_path}/copy/")[0] == 0
    assert "-175 (deterministic)" in command("solve", tmp_path / "copy")[1]
    assert command("convert", SMPS, tmp_path / "copy")[0] == 2
    assert command("convert", SMPS, tmp_path / "copy", "--force")[0] == 0


def test_a_creator_that_fails_shows_its_traceback(command, tmp_path):
    (tmp_path / "broken.py").write_text("def scenario_creator(name):\n    return 1 / 0\n")
    status, _, err = command("solve", tmp_path / "broken.py", "--scenarios", 2)
    assert status == 2
    assert 'broken.py", line 2' in err
    assert "scenario 'scen0'" in err


def test_a_module_with_its_own_flags(command):
    words = ["mpisppy.tests.examples.farmer", "--scenarios", 3, "--farmer-maximize", "--json"]
    status, out, _ = command("solve", *words)
    assert (status, json.loads(out)["lower"]["value"]) == (0, pytest.approx(108390))


def test_a_model_that_prints_does_not_spoil_the_result(command, tmp_path):
    text = (ROOT / "examples" / "newsvendor.py").read_text()
    (tmp_path / "chatty.py").write_text(f"print('hello')\n{text}")
    _, out, err = command("solve", tmp_path / "chatty.py", "--gap", 0.01, "--json", "--tee")
    assert json.loads(out)["status"] == "converged"
    assert "hello" in err
    assert "evaluated" in err


def test_an_infeasible_problem_exits_with_one(command, tmp_path):
    for kind in ("cor", "tim", "sto"):
        text = SMPS.with_suffix(f".{kind}").read_text()
        (tmp_path / f"p.{kind}").write_text(text.replace("1.5E+3", "-1"))
    status, out, _ = command("solve", tmp_path, "--json")
    assert (status, json.loads(out)["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "nowhere"], "nowhere"),
        (["solve", "nowhere/at/all"], "nowhere/at/all"),
        (["solve", "nowhere.py"], "does not exist"),
        (["solve", "json"], "no scenario_creator"),
        (["solve", SMPS, "--gapp", "1"], "Did you mean '--gap'"),
        (["solve", SMPS, "--gap", "much"], "--gap"),
        (["solve", SMPS, "--gap", "-1"], "positive"),
        (["solve", SMPS, "--scenarios", "3"], "--samples"),
        (["solve", SMPS, "--output", "nowhere/result.json"], "cannot be written"),
        (["evaluate", SMPS, "--decision", SMPS.with_suffix(".cor")], "line 1"),
        (["solve", "mpisppy.tests.examples.farmer", "--acres", "3"], "--crops-multiplier"),
    ],
)
def test_bad_input_exits_with_two(command, words, message):
    status, out, err = command(*words)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_a_terminal_gets_a_display_and_the_result_stays_clean():
    ours, theirs = pty.openpty()
    words = [sys.executable, "-m", "pyomo_sd", "solve", str(SMPS), "--json"]
    terminal = os.environ | {"TERM": "xterm"}
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=theirs, env=terminal, check=True)
    os.close(theirs)
    shown = os.read(ours, 2**16)
    os.close(ours)
    assert b"Enumerating" in shown
    assert json.loads(done.stdout)["decision"] == {"order": 150}


def test_smps_files_each_by_name(command, tmp_path):
    named = []
    for flag, kind, stem in (("core", "cor", "a"), ("time", "tim", "b"), ("stoch", "sto", "c")):
        (file := tmp_path / f"{stem}.{kind}").write_text(SMPS.with_suffix(f".{kind}").read_text())
        named += [f"--{flag}", file]
    (tmp_path / "d.sto").write_text("not this one")
    assert "-175 (deterministic)" in command("solve", *named)[1]
    assert "-175 (deterministic)" in command("solve", tmp_path, *named[4:])[1]
    assert command("convert", *named, "--force", tmp_path / "whole.mps")[0] == 0
    assert (tmp_path / "whole.mps").exists()
    assert "PROBLEM" in command("solve", *named[:4])[2]
    assert "two purposes" in command("solve", *named, "--output", named[-1])[2]


def test_the_sense_of_smps_files(command, monkeypatch):
    monkeypatch.chdir(SMPS.parent)
    assert "maximize" in command("info", "--sense", "maximize", "newsvendor")[1]
    assert "maximize" not in command("info", "newsvendor")[1]
    assert "invalid choice" in command("info", SMPS, "--sense", "up")[2]
    assert "for SMPS files" in command("info", "nursery", "--sense", "maximize")[2]
