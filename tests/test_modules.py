"""Modules written for mpi-sppy's driver, run by the command with the same flags."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpisppy.tests.examples import aircond
from test_scenario_creators import extensive_optimum, names

from pyomo_sd.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared" / "inputs"

# Trip k needs k * size litres. Fuel costs 1 before the trip, and 3 on the way.
TRIPS = """
import pyomo.environ as pyo
from mpisppy.utils import sputils

def scenario_names_creator(count, start=1):
    return [f"Trip{start + k}" for k in range(count)]

def scenario_creator(name, size=1):
    m = pyo.ConcreteModel()
    m.tank, m.extra = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.tank + m.extra >= size * int(name.removeprefix("Trip")))
    m.cost = pyo.Objective(expr=m.tank + 3 * m.extra)
    sputils.attach_root_node(m, m.tank, [m.tank])
    return m

def scenario_denouement(rank, name, scenario):
    pass

def inparser_adder(cfg):
    cfg.add_to_config("size", "litres", int, 1)

def kw_creator(cfg):
    return {"size": cfg.size}
"""
SETS_COUNT = """
def kw_creator(cfg):
    cfg.add_and_assign("num_scens", "trips", int, None, 5)
    return {}
"""
CHECKS_COUNT = """
def kw_creator(cfg):
    if "num_scens" in cfg and cfg.num_scens != 5:
        raise RuntimeError("there are five")
    cfg.quick_assign("num_scens", int, 5)
    return {}
"""
READS_COUNT = """
def kw_creator(cfg):
    return {"size": cfg.num_scens or 2}
def scenario_names_creator(count):
    return [f"Trip{k + 1}" for k in range(count or 4)]
"""
HELPER = """
build, label = scenario_creator, scenario_names_creator
del scenario_creator, scenario_names_creator, kw_creator

class Fleet:
    def __init__(self, cfg):
        self.size = cfg.size
    def kw_creator(self, cfg):
        cfg.add_and_assign("num_scens", "trips", int, None, 4)
        return {}
    def scenario_creator(self, name):
        return build(name, self.size)
    def scenario_names_creator(self, count):
        return label(count)

get_mpisppy_helper_object = Fleet
"""


def own_flag(name, domain="int"):
    return f"""
def inparser_adder(cfg):
    cfg.add_to_config("{name}", "my own", {domain}, None)
def kw_creator(cfg):
    return {{"size": 1 + (cfg.{name} or 0)}}
"""


def optimum(count, size=1):
    needs = size * np.arange(1, count + 1)
    return min(tank + 3 * np.maximum(needs - tank, 0).mean() for tank in needs)


@pytest.fixture
def solve(capsys, monkeypatch, tmp_path):
    """The optimum, or None after bad input; and what went to standard error."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)

    def run(*words, code=""):
        Path("trips.py").write_text(TRIPS + code)
        status = main(
            ["solve", *map(str, words[:1]), "--json", "--workers=1", *map(str, words[1:])]
        )
        out, err = capsys.readouterr()
        assert status in (0, 2)
        assert "Traceback" not in err
        return None if status else pytest.approx(json.loads(out)["upper"]["value"]), err

    return run


@pytest.mark.parametrize(
    ("code", "words", "count", "size"),
    [
        (SETS_COUNT, [], 5, 1),
        (SETS_COUNT, ["--scenarios", 5], 5, 1),
        (CHECKS_COUNT, [], 5, 1),
        (CHECKS_COUNT, ["--num-scens", 5], 5, 1),
        (READS_COUNT, [], 4, 2),
        (READS_COUNT, ["--num-scens", 3], 3, 3),
        (HELPER, ["--size", 7], 4, 7),
        ("", ["--branching-factors", "7", "--siz", 2], 7, 2),
        ("", ["--scenarios", 4, "--seed", 3, "--abs-gap=0"], 4, 1),
        (own_flag("sense"), ["--num-scens", 4, "--sense", 2], 4, 3),
        (own_flag("time", "bool"), ["--time", "--num-scens", 4], 4, 2),
        (own_flag("cvar", "bool"), ["--cvar", "--num-scens", 4], 4, 2),
        (own_flag("gap"), ["--num-scens", 4, "--gap", "1e-9", "--", "--gap", 4], 4, 5),
    ],
    ids=lambda value: "" if isinstance(value, str) else None,
)
def test_the_protocol(solve, code, words, count, size):
    assert solve("trips.py", *words, code=code) == (optimum(count, size), "")


@pytest.mark.parametrize(
    ("code", "words", "size", "message"),
    [
        ("", ["--max-iterations=9", "--lagrangian"], 1, "ignored: --max-iterations, --lagrangian"),
        ("", ["--scenarios-per-bundle", 2], 1, "ignored: --scenarios-per-bundle"),
        ("", ["--EF"], 1, "--method ef"),
        ("def scenario_denouement(*_): print(1)", [], 1, "module's scenario_denouement"),
    ],
)
def test_what_is_ignored_is_said(solve, code, words, size, message):
    value, err = solve("trips.py", "--branching-factors", "4", *words, code=code)
    assert value == optimum(4, size)
    assert message in err


@pytest.mark.parametrize(
    ("code", "words", "message"),
    [
        ("", ["--cc-indicator-var", "ok"], "Chance constraints"),
        ("", ["--admm"], "--admm is refused"),
        ("", ["--unpickle-scenarios-dir", "old"], "Pickle files"),
        ("", ["--cvar", "--cvar-alpha", 1], "between 0 and 1"),
        ("", ["--cvar-alpha", 0.5], "it is for --cvar"),
        ("", ["--branching-factors", 3], "give 3 scenarios, not 2"),
        (own_flag("gap"), ["--gap", 1], "-- --gap 1"),
        ("", ["--sense", "maximize"], "for SMPS files"),
        ("", ["--time", "5"], "for SMPS files"),
        ("", ["--gapp", 1], "Did you mean '--gap'"),
        ("", ["--size", "big"], "size"),
        ("", ["--num-scens", 3], "differ"),
        ("", ["--config-file", "absent"], "absent: cannot be read"),
        (SETS_COUNT, [], "objects to 2 scenarios"),
        (CHECKS_COUNT, [], "there are five"),
    ],
)
def test_refusals(solve, code, words, message):
    value, err = solve("trips.py", "--scenarios", 2, *words, code=code)
    assert value is None
    assert message in err


def test_a_flag_that_the_module_reads_is_not_called_ignored(solve):
    code = "kw_creator = lambda cfg: {'size': cfg.max_iterations}"
    found = solve("trips.py", "--num-scens", 4, "--max-iterations", 6, code=code)
    assert found == (optimum(4, 6), "")


def test_the_seed_goes_to_the_module_too(solve):
    code = "kw_creator = lambda cfg: {'size': cfg.seed}"
    assert solve("trips.py", "--num-scens", 4, "--seed=2", code=code) == (optimum(4, 2), "")


def test_the_drivers_cvar_changes_the_objective(solve):
    costs = [tank + 3 * np.maximum(np.arange(1, 9) - tank, 0) for tank in range(9)]
    best = min(2 * cost.mean() + 0.25 * cost[4:].mean() for cost in costs)
    words = ["--cvar", "--cvar-alpha", 0.5, "--cvar-weight", 0.25, "--cvar-mean-weight", 2]
    assert solve("trips.py", "--num-scens", 8, *words) == (best, "")
    held = min(2 * cost.mean() + 0.25 * 40 for cost in costs)  # no cost reaches 40
    assert solve("trips.py", "--num-scens", 8, *words, "--cvar-eta-lb", 40) == (held, "")


def test_flags_override_a_config_file(solve):
    Path("options").write_text("size: 3  # litres\nbranching_factors: 2\n")
    words = ["--config-file", "options", "--branching-factors", 4]
    assert solve("trips.py", *words) == (optimum(4, 3), "")


def test_the_drivers_ways_to_name_a_module(solve):
    assert solve("--module-name=trips", "--num-scens", 4)[0] == optimum(4)
    assert solve(Path("trips").absolute(), "--num-scens", 5)[0] == optimum(5)


def test_three_stages_agree_with_mpisppy(solve):
    arguments = {name: default for name, (_, default) in aircond.parms.items()}
    arguments |= {"branching_factors": [3, 2], "Capacity": 150}
    value, _ = solve(aircond.__name__, "--branching-factors", "3 2", "--Capacity", 150)
    assert value == extensive_optimum(aircond.scenario_creator, names(6), **arguments)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the inputs are not in ../shared/inputs")
@pytest.mark.parametrize(
    ("name", "words", "value"),
    [
        ("own_count.py", ["--shop", "corner-4"], -52.5),
        ("branching.py", ["--branching-factors", "2 3"], 105.833333),
        ("pysp_bakery", [], -112.5),
    ],
)
def test_the_shared_inputs(solve, monkeypatch, name, words, value):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert solve(SHARED / name, *words) == (value, "")


def test_a_fresh_process_shows_nothing_of_mpisppy():
    folder = Path(__file__).parent / "data" / "nursery"
    script = (
        "import sys, pyomo_sd as sd; assert 'mpisppy' not in sys.modules;"
        f"sd.read_pysp({str(folder)!r}); print('done')"
    )
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("done\n", "")
