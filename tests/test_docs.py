"""The manual's Python examples and `pyomo-sd` commands run."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from pyomo_sd.api.registry import METHODS
from pyomo_sd.cli.main import main
from pyomo_sd.methods.options import option_names

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    for folder in ("examples", "tests"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(ROOT), *sys.path])
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(text, names)
        for line in re.findall(r"^\$ pyomo-sd (.*)", text, re.MULTILINE):
            assert main(shlex.split(line)) == 0


def test_every_option_is_in_the_manual():
    page = "".join(path.read_text() for path in PAGES)
    names = {name for method in METHODS.values() for name in option_names(method.options)}
    assert {name for name in names if f"`{name}`" not in page} == set()
