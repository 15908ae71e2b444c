"""Real jobs of two ranks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import divided_steps
import pytest
import transshipment
from newsvendors import newsvendor
from test_workers import CASES

import pyomo_sd as sd

TESTS = Path(__file__).parent
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}")
pytest.importorskip("mpi4py")
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="there is no mpiexec")


def launch(*arguments, folder=None, ranks=2):
    paths = os.pathsep.join([str(TESTS.parent), str(TESTS), str(TESTS.parent / "examples")])
    return subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": paths},
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=200,
    )


def script(folder, text, ranks=2):
    (folder / "job.py").write_text(f"import os\nrank = int(os.environ['PMI_RANK'])\n{text}")
    return launch("job.py", folder=folder, ranks=ranks)


def test_the_command_prints_once_what_one_process_finds(tmp_path):
    files = ["--output", tmp_path / "result.json", "--checkpoint", tmp_path / "run"]
    job = launch("-m", "pyomo_sd", "solve", transshipment.__file__, "--gap", 0.02, "--json", *files)
    assert (job.returncode, job.stderr) == (0, "")
    assert json.loads(job.stdout)["status"] == "converged"
    alone = sd.solve(transshipment.scenario_creator(), gap=0.02, workers=1)
    assert sd.load(tmp_path / "result.json") == alone


def test_every_rank_gets_the_same_answer_or_the_same_error(tmp_path):
    job = script(
        tmp_path,
        """
import transshipment, pyomo_sd as sd
from newsvendors import newsvendor
from test_workers import CASES, tasks

tasks.WORTH_SHARING = 0
for name in ("feasibility", "rule", "names", "sampler"):
    sd.solve(CASES[name][0](), **CASES[name][1]).save(f"{name}-{rank}.json")
sd.solve(transshipment.scenario_creator(), gap=1e-9, time_limit=1 + rank).save(f"late-{rank}.json")
sd.simulate(newsvendor(), replications=5).save(f"simulated-{rank}.json")

def demand(rng, count):
    assert rank == 0 or count != 256, "only here"
    return rng.random(count)

with open(f"errors-{rank}.txt", "w") as errors:
    for model, seed in ((newsvendor(demand), 0), (newsvendor(), rank), (newsvendor(), -rank)):
        try:
            sd.solve(model, "saa", seed=seed)
        except sd.Error as error:
            print(error, file=errors)
""",
    )
    assert job.returncode == 0, job.stderr
    for name in ("feasibility", "rule", "names", "sampler"):
        alone = sd.solve(CASES[name][0](), workers=1, **CASES[name][1])
        assert [sd.load(path) for path in tmp_path.glob(f"{name}-*")] == [alone, alone]
    first, second = map(sd.load, tmp_path.glob("late-*"))
    assert (first, first.status, len(first.decision)) == (second, "time_limit", 7)
    first, second = (path.read_text() for path in tmp_path.glob("errors-*"))
    assert first == second
    assert ["only here" in line for line in first.splitlines()] == [True, False, False]
    assert "different problems or options" in first
    simulated = [sd.load(tmp_path / f"simulated-{rank}.json") for rank in (0, 1)]
    assert simulated == [sd.simulate(newsvendor(), replications=5, workers=1)] * 2


def test_an_error_on_one_rank_ends_the_command_with_one_message(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os\nassert os.environ['PMI_RANK'] == '0'\nfrom newsvendor import scenario_creator"
    )
    job = launch("-m", "pyomo_sd", "solve", tmp_path / "model.py")
    assert (job.returncode, job.stdout, job.stderr.count("pyomo-sd: error")) == (2, "", 1)


@pytest.mark.parametrize("start", ["from mpi4py import MPI", ""])
def test_a_script_that_fails_on_one_rank_leaves_none_waiting(tmp_path, start):
    job = script(
        tmp_path,
        f"import newsvendor, pyomo_sd as sd\n{start}\n"
        "1 / (rank - 1)\nsd.solve(newsvendor.scenario_creator())",
    )
    assert job.returncode != 0
    assert job.stderr.count("ZeroDivisionError") == 1


@pytest.mark.parametrize(
    ("before", "ending", "told"),
    [
        ("", "sys.exit()", 1),
        ("from mpi4py import MPI", "os.kill(os.getpid(), 9)", 0),
    ],
)
def test_a_rank_that_exits_or_dies_ends_the_others(tmp_path, before, ending, told):
    job = script(
        tmp_path,
        f"import sys, newsvendor, pyomo_sd as sd\n{before}\nif rank == 0: {ending}\n"
        "sd.solve(newsvendor.scenario_creator())\nprint('went on')",
    )
    assert job.returncode != 0
    assert "went on" not in job.stdout
    assert job.stderr.count("MPI rank 0 exited before this call") == told


@pytest.mark.parametrize(
    ("source", "flags", "variables"),
    [
        ("import mpisppy", [], {}),
        ("def scenario_creator(name):\n    import mpisppy", [], {}),
        ("from newsvendor import scenario_creator", ["--method", "ph", "--samples", "4"], {}),
        ("from newsvendor import scenario_creator", [], {"PMI_RANK": "0"}),
    ],
)
def test_mpi4py_without_a_library_is_explained(tmp_path, source, flags, variables):
    (tmp_path / "model.py").write_text(source)
    absent = {
        "MPI4PY_LIBMPI": str(tmp_path / "none.so"),
        "PYTHONPATH": str(TESTS.parent / "examples"),
    }
    job = subprocess.run(
        [sys.executable, "-m", "pyomo_sd", "solve", tmp_path / "model.py", *flags],
        env=os.environ | absent | variables,
        capture_output=True,
        text=True,
    )
    assert job.returncode == 2
    assert "pip install mpich" in job.stderr
    assert "Traceback" not in job.stderr


def test_teams_divide_each_step_and_find_what_one_process_does(tmp_path):
    job = script(
        tmp_path,
        """
import divided_steps

for name in divided_steps.CASES:
    with divided_steps.counting_parts() as parts:
        found = divided_steps.solved(name)
    assert 0 < parts["own"] == parts["all"] / 2, (name, parts)
    found.save(f"{name}-{rank}.json")
found.policy.save(f"policy-{rank}")

import sys, pytest
if rank == 0:
    sys.exit()
with pytest.raises(divided_steps.sd.Error, match="rank 0 exited"):
    divided_steps.solved("sddp")
""",
    )
    assert job.returncode == 0, job.stderr
    for name in divided_steps.CASES:
        alone = divided_steps.solved(name, workers=1)
        assert [sd.load(tmp_path / f"{name}-{rank}.json") for rank in (0, 1)] == [alone, alone]
        assert alone.details.algorithm == name or "method" not in name
    assert sd.load(tmp_path / "policy-1").decide(1) == alone.decision
