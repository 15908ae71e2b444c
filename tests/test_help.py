"""`--help`: its examples work, and its headings are true."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from pyomo_sd.api import compiling
from pyomo_sd.api.registry import METHODS
from pyomo_sd.cli.arguments import parse
from pyomo_sd.cli.help import COMMANDS
from pyomo_sd.cli.main import main
from pyomo_sd.methods.options import option_names

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def help_of(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")

    def text(*command):
        capsys.readouterr()
        with pytest.raises(SystemExit, match="0"):
            main([*command, "--help"])
        return capsys.readouterr().out

    return text


def test_the_examples_parse_and_the_first_of_each_command_runs(help_of, tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "newsvendor.py", tmp_path / "model.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "model", None)
    for command in [[], *([name] for name in COMMANDS)]:
        examples = re.findall(r"^  pyomo-sd (.*)", help_of(*command), re.MULTILINE)
        assert examples
        for words in map(shlex.split, examples):
            assert not parse(words).module_flags.words
        if command not in (["compare"], ["compile"], ["simulate"]):  # which take seconds
            assert main(shlex.split(examples[0])) == 0


def test_a_flag_of_solve_is_said_to_be_for_just_the_methods_that_take_it(help_of):
    checked = set()
    for heading, body in re.findall(r"^(\S.*):\n((?: .*\n)+)", help_of("solve"), re.MULTILINE):
        for flag, text in re.findall(r"^  --([\w-]+)(.*\n(?:   .*\n)*)", body, re.MULTILINE):
            name = flag.replace("-", "_")
            takers = {one.name for one in METHODS.values() if name in option_names(one.options)}
            claim = re.search(r"(for --method|only for|not for) ([\w, ]+)", f"{heading}:{text}")
            said = set(re.split(", | or ", claim[2])) if claim else set(METHODS)
            if takers:
                assert takers == (set(METHODS) - said if claim and claim[1] == "not for" else said)
                checked.add(name)
    assert {"gap", "seed", "tree", "rho", "certify"} <= checked


def test_compile_takes_the_kinds_that_it_is_given(monkeypatch, capsys):
    done = []
    for kind in compiling.KINDS:
        monkeypatch.setitem(compiling.KINDS, kind, lambda kind=kind: done.append(kind))
    assert main(["compile", "integer"]) == main(["compile"]) == 0
    assert done == ["integer", *compiling.KINDS]
    assert main(["compile", "integr"]) == 2
    assert "integer" in capsys.readouterr().err
