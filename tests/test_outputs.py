"""What a run may write over, and where its answer goes when a file cannot be written."""

import errno
import gzip
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest

import pyomo_sd as sd
from pyomo_sd.cli.main import main
from pyomo_sd.errors import FileError
from pyomo_sd.report import page
from pyomo_sd.storage import files

DATA = Path(__file__).resolve().parent / "data"
READS_A_TABLE = """
import contextlib, pathlib
import pyomo.environ as pyo
import pyomo_sd as sd

def scenario_creator(name):
    demands = [1.0]
    with contextlib.suppress({caught}):
        demands = list(map(float, pathlib.Path("demand.csv").read_text().split()))
    m = pyo.ConcreteModel()
    m.d = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.met, m.cost = pyo.Constraint(expr=m.x + m.y >= m.d), pyo.Objective(expr=m.x + 3 * m.y)
    sd.first_stage(m, m.x)
    sd.uncertain(m.d, sd.Discrete(demands))
    return m
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with the newsvendor in `shop`. Spare files go to `spare`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in ("shop", "spare"):
        Path(name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))
    for path in DATA.glob("newsvendor.*"):
        shutil.copy(path, "shop")
    shutil.copy(DATA / "store.sof.json", ".")


@pytest.fixture
def command(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.fixture
def solution():
    return sd.solve(sd.read_smps("shop"))


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "plots_of", lambda result: {})


def contents():
    paths = (path for path in Path().rglob("*") if path.parts[0] not in ("spare", "__pycache__"))
    return {path: path.read_bytes() for path in paths if path.is_file()}


def spare_in(message):
    return sd.load(re.search(r"The whole answer is in (\S+)", str(message))[1])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("solve shop --output soft.json", "is the input shop/newsvendor.sto"),
        ("solve shop --csv hard.csv", "is the input shop/newsvendor.tim"),
        ("solve store.sof.json --save-policy twin", "two purposes"),
        ("convert shop shop/newsvendor --force", "is an input"),
        ("convert store.sof.json store.sof.json --force", "is an input"),
        ("solve shop --output one --csv same", "two purposes"),
        ("solve shop --output new --csv shop/../new", "two purposes"),
        ("solve shop --checkpoint new --output new", "two purposes"),
        ("solve store.sof.json --policy one --output same", "two purposes"),
        ("solve shop --csv plan.xlsx", "cannot be written as .xlsx"),
        ("solve shop --csv plan.JSON", "cannot be written as .json"),
        ("solve shop --report page.pdf", "End its name with .html"),
        ("solve shop --output result.yaml.gz", "cannot be written as .yaml"),
        ("solve shop --checkpoint run.pkl", "cannot be written as .pkl"),
        ("convert shop whole.lp", "cannot be written as .lp"),
        ("solve shop --output loop", "cannot be written"),
        ("solve store.sof.json --risk cvar:0.8 --save-policy new", "add --method sddp"),
    ],
)
def test_the_command_refuses_before_it_solves(command, line, reason):
    Path("one").write_text("mine")
    os.symlink("shop/newsvendor.sto", "soft.json")
    os.symlink("loop", "loop")
    for source, link in (
        ("shop/newsvendor.tim", "hard.csv"),
        ("store.sof.json", "twin"),
        ("one", "same"),
    ):
        os.link(source, link)
    before = contents()
    status, out, err = command(line)
    assert (status, out, contents()) == (2, "", before)
    assert reason in err


@pytest.mark.parametrize("caught", ["KeyError", "Exception"])
def test_a_table_that_the_model_reads_is_an_input(command, caught):
    Path("reads.py").write_text(READS_A_TABLE.format(caught=caught))
    for name in ("demand.csv", "plan.csv"):
        Path(name).write_text("2 4")
    status, _, err = command("solve reads.py --csv demand.csv")
    assert (status, Path("demand.csv").read_text()) == (2, "2 4")
    assert "is an input" in err
    assert command("solve reads.py --csv plan.csv")[0] == 0
    assert Path("plan.csv").read_text() == "variable,value\nx,4.0\n"


def test_python_replaces_no_input_either(solution, no_pictures):
    os.link("shop/newsvendor.cor", "core")
    sd.solve(sd.read_smps("shop"), checkpoint="run")
    solution.save("result")
    sd.load("result").save("result")
    sd.load("result")
    before = contents()
    for write in (solution.save, solution.save_decision, solution.report):
        for name in ("core", "run", *["result"] * (write != solution.save)):
            with pytest.raises(FileError, match="input") as refusal:
                write(name)
            assert spare_in(refusal.value) == solution
    with pytest.raises(FileError, match="input"):
        pyo.SolverFactory("sd_auto").solve(sd.read_smps("shop"), logfile="core")
    assert contents() == before


def test_an_extension_is_obeyed(command):
    assert command("solve shop --output a.csv --csv b.csv.gz --first-stage-file c.txt")[0] == 0
    assert Path("a.csv").read_text() == "variable,value\norder,150.0\n"
    assert gzip.decompress(Path("b.csv.gz").read_bytes()) == Path("a.csv").read_bytes()
    assert command("convert shop copy.sof.json.gz")[0] == 0
    assert sd.solve(sd.read_sof("copy.sof.json.gz")).objective.value == pytest.approx(-175)


def test_a_page_that_was_not_named_replaces_only_itself(command, solution, no_pictures):
    for seed in (1, 2):
        sd.solve(sd.read_smps("shop"), seed=seed).save("result.json")
        assert command("report result.json")[0] == 0
    edited = Path("result.html").read_text().replace("order", "bread")
    Path("result.html").write_text(edited)
    assert (command("report result.json")[0], Path("result.html").read_text()) == (2, edited)
    assert command("report result.json --output result.html")[0] == 0


def test_a_run_without_an_answer_leaves_earlier_ones(command, no_pictures):
    line = "solve shop --output result.json --csv plan.csv --report page.html"
    assert command(line)[0] == 0
    core = Path("shop/newsvendor.cor")
    core.write_text(core.read_text().replace("1.5E+3", "-5"))
    before = contents()
    status, out, err = command(line)
    assert (status, "infeasible" in out, err.count("left as it is")) == (1, True, 3)
    assert contents() == before
    for _ in range(2):
        sd.solve(sd.read_smps("shop")).save("failed.json")
    assert sd.load("failed.json").status == "infeasible"


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_a_replaced_file_keeps_its_mode_and_its_link(solution, mode):
    (path := Path("kept")).touch()
    path.chmod(mode)
    os.utime(path, (1, 1))
    os.symlink("kept", "latest.json")
    solution.save("latest.json")
    assert (path.stat().st_mode & 0o777, sd.load(path)) == (mode, solution)
    assert path.stat().st_mtime > 1


def test_pipes_and_descriptors_are_written_into(command):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    with open("log", "a") as log:
        print("earlier", file=log, flush=True)
        assert command(f"solve shop --csv pipe --first-stage-file /dev/fd/{log.fileno()}")[0] == 0
    assert (os.read(reader, 99), Path("pipe").is_fifo()) == (b"variable,value\norder,150.0\n", True)
    assert Path("log").read_text() == "earlier\norder,150.0\n"
    os.close(reader)


def no_space(*arguments, **keywords):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_the_answer_outlives_a_full_disk(command, solution, monkeypatch):
    monkeypatch.setattr(files, "_flush_to_disk", no_space)
    status, _, err = command("solve shop --csv plan.csv")
    assert (status, spare_in(err)) == (2, solution)
    monkeypatch.setattr(tempfile, "mkstemp", no_space)
    status, out, _ = command("solve shop --csv plan.csv")
    assert (status, json.loads(out)["decision"]) == (2, {"order": 150})


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_the_answer_outlives_a_screen_that_fails(command, solution, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        status, _, err = command("solve shop --output result.json")
    assert (status, sd.load("result.json"), spare_in(err)) == (2, solution, solution)


def test_the_answer_outlives_a_log_that_fails(solution, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=no_space, flush=no_space))
        found = sd.solve(sd.read_smps("shop"), tee=True)
    assert found == solution


def test_a_small_file_cannot_unpack_to_all_of_memory():
    Path("result.json").write_bytes(gzip.compress(b"[" + b"[]," * 13_000_000, compresslevel=1))
    with pytest.raises(FileError, match="25,000,000 values"):
        sd.load("result.json")


def test_three_files_are_replaced_together_or_not_at_all(command, monkeypatch):
    for end in ("cor", "tim", "sto"):
        Path(f"copy.{end}").write_text("old")
    before, flushes = contents(), iter([int, int, no_space])
    monkeypatch.setattr(files, "_flush_to_disk", lambda descriptor: next(flushes)(descriptor))
    assert (command("convert shop copy --force")[0], contents()) == (2, before)
