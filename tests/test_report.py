"""The page, the plots and the files for others."""

import csv
import dataclasses
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.tests.examples import farmer
from newsvendors import lognormal, newsvendor
from test_peers import farm

import pyomo_sd as sd
from pyomo_sd.cli.main import main

DATA = Path(__file__).parent / "data"
NAMES = ["<script>alert(1)</script>", "=1+1", "$\\frac$ & 'so'", "@SUM(A1)", "-2+3", "a,=1+1"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def solution():
    return sd.solve(newsvendor(), gap=1e-3)


@pytest.fixture
def oddly_named(solution):
    return dataclasses.replace(
        solution,
        decision=dict.fromkeys(NAMES, -1.5),
        ranges=dict.fromkeys(NAMES, (-2, -1, 0)),
        notes=(NAMES[0],),
    )


def test_the_page_stands_alone_and_says_what_the_bounds_mean(solution):
    page = Page(solution.report(comparison=sd.load(DATA / "comparison-format-1.json")))
    assert [address[:18] for address in page.addresses] == ["data:image/svg+xml"] * 4
    assert re.search(r"earns 151\.\d+, give or take .* With 95% confidence, no decision", page.text)
    assert "Value of perfect information" in page.text


def test_an_estimate_is_not_put_as_a_bound():
    page = sd.solve(newsvendor(), "sd").report()
    assert "does not show how much better" in page
    assert "No decision" not in page
    assert "The most that a better decision" not in page


def test_a_bound_on_the_decision_is_not_put_as_its_value(solution):
    sides = {"lower": sd.Bound(150, 0, "deterministic"), "upper": sd.Bound(152, 0, "deterministic")}
    bare = dataclasses.replace(solution, **sides, history=(), histogram=None, ranges={})
    assert "earns 150." in bare.report()
    by_cells = dataclasses.replace(bare, details=dataclasses.replace(bare.details, cells=8))
    assert "earns at least 150." in by_cells.report()
    assert "costs at most 152." in dataclasses.replace(by_cells, sense="minimize").report()


def test_the_tail_is_the_worst_twentieth_in_the_users_sense(solution):
    order, demand = solution.decision["order"], lognormal(0.3)
    start, histogram = demand.ppf(0.05), solution.histogram
    assert histogram.kind == "estimate"
    assert histogram.tail_start == pytest.approx(5 * start - 3 * order, abs=1)
    mean = demand.expect(ub=start, conditional=True)
    assert histogram.tail_mean == pytest.approx(5 * mean - 3 * order, abs=1)
    farmed = sd.solve(farm())
    bars = farmed.plots()["distribution"].axes[0].patches
    assert bars[-1].get_facecolor() != bars[0].get_facecolor()
    exact = farmed.histogram
    assert (exact.kind, exact.tail_mean) == ("deterministic", pytest.approx(-48820))


def test_the_plots_are_figures_of_the_solutions_numbers(solution):
    figures = solution.plots()
    assert list(figures) == ["convergence", "distribution", "replications"]
    assert sum(bar.get_height() for bar in figures["distribution"].axes[0].patches) == (
        pytest.approx(100)
    )
    assert figures["convergence"].axes[0].lines[0].get_ydata()[-1] == solution.upper.value


def test_names_stay_text_in_a_page(oddly_named):
    for page in (Page(oddly_named.report()), Page(oddly_named._repr_html_())):
        assert "script" not in page.tags
        assert all(name in page.text for name in NAMES)


@pytest.mark.parametrize("for_mpisppy", [False, True])
def test_names_stay_text_in_a_spreadsheet(oddly_named, for_mpisppy, tmp_path):
    oddly_named.save_decision(tmp_path / "decision.csv", for_mpisppy=for_mpisppy)
    rows = list(csv.reader((tmp_path / "decision.csv").read_text().splitlines()))[-len(NAMES) :]
    assert [row[-1] for row in rows] == ["-1.5"] * len(NAMES)
    assert [",".join(row[:-1]).replace("'", "") for row in rows] == [
        name.replace("'", "") for name in NAMES
    ]
    assert not [cell for row in rows for cell in row[:-1] if cell[0] in "=+-@"]


def test_the_first_stage_file_is_that_of_mpisppy(tmp_path):
    whole = ExtensiveForm({"solver": "appsi_highs"}, farm().names, farmer.scenario_creator)
    whole.solve_extensive_form()
    whole.write_first_stage_solution(str(tmp_path / "theirs"))
    sd.solve(farm()).save_decision(tmp_path / "ours", for_mpisppy=True)
    theirs, ours = (
        {name: float(value) for name, value in csv.reader(path.read_text().splitlines())}
        for path in (tmp_path / "theirs", tmp_path / "ours")
    )
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("name", ["solution-format-1.json", "comparison-format-1.json"])
def test_the_command_reports_on_any_saved_result(name, tmp_path):
    assert main(["report", str(DATA / name), "--output", str(tmp_path / "page.html")]) == 0
    assert "table" in Page((tmp_path / "page.html").read_text()).tags


def test_no_output_overwrites_another_file_of_the_run(tmp_path, capsys):
    path, problem = str(tmp_path / "result.html"), str(DATA / "newsvendor")
    assert main(["solve", problem, "--checkpoint", path, "--report", path]) == 2
    shutil.copy(DATA / "solution-format-1.json", path)
    assert main(["report", path]) == 2
    assert capsys.readouterr().err.count("two purposes") == 2
    assert sd.load(path).status == "converged"
