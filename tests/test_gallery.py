"""The example files run, the gallery shows their answers, and the pictures' scripts read aright."""

import importlib
import re
import runpy
import sys
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import bakery
import numpy as np
import portfolio
import pytest
from scipy.optimize import linprog

import pyomo_sd as sd

ROOT = Path(__file__).resolve().parents[1]
GALLERY = ROOT / "docs" / "gallery"
FIGURE = r"(-?[\d.]+)(?: \+/- ([\d.]+)| \*| \(deterministic\))"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "drawing")
    return importlib.import_module


def claimed_range(text):
    """From the lower bound to the upper; or else the interval of the first figure."""
    figures = re.findall(rf"^  (?:lower|upper) +{FIGURE}", text, re.MULTILINE)
    figures = figures or re.findall(FIGURE, text)[:1]
    ends = [float(value) + side * float(half or 0) for value, half in figures for side in (-1, 1)]
    return min(ends), max(ends)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_converges_to_what_the_gallery_shows(example, script, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example)])
    names = runpy.run_path(str(example), run_name="__main__")
    printed = capsys.readouterr().out
    assert "converged" in printed
    if draw := script("gallery").ENTRIES.get(example.stem):
        shown = claimed_range((GALLERY / "answers" / f"{example.stem}.txt").read_text())
        lows, highs = zip(shown, claimed_range(printed), strict=True)
        advice = f"Run `python docs/drawing gallery/{example.stem}`, and check the page's words."
        assert max(lows) <= min(highs) + 1e-4 * abs(min(highs)), advice
        assert all(axes.has_data() for axes in draw(SimpleNamespace(**names)).axes)


def test_the_gallery_shows_each_entry_whole_and_names_every_example(script):
    pages = "".join(page.read_text() for page in GALLERY.glob("*.md"))
    for name in script("gallery").ENTRIES:
        assert f'\n--8<-- "examples/{name}.py"\n' in pages
        assert f'\n--8<-- "docs/gallery/answers/{name}.txt"\n' in pages
        assert f"(pictures/{name}.png)" in pages
    assert [path.name for path in (ROOT / "examples").glob("*.py") if path.name not in pages] == []


def test_the_speed_picture_finds_its_rows_on_the_performance_page(script):
    speed = script("speed")
    (page,) = (ROOT / "docs").rglob("performance.md")
    for start in (start for rows in speed.ROWS.values() for start in rows):
        assert all(time.seconds > 0 for time in speed.read_times(page.read_text("utf-8"), start))


@pytest.mark.parametrize(
    ("ours", "peer", "words", "is_behind"),
    [
        ("0.041", "1.56", "38x faster", False),
        ("1.4 s", "HiGHS on the extensive form: over 1,000 s", "over 714x faster", False),
        ("19", "24% at 75 s", "over 3x faster", False),
        ("0.79", "0.11", "7.2x slower", True),
        ("over 60", "7", "over 8x slower", True),
        ("15", "0.12% at 16 s", "about level", False),
        ("59% at 60 s", "34% at 62 s", "gap 59%, its 34%", True),
        ("50", "over 10", "stopped too soon to tell", False),
    ],
)
def test_the_speed_picture_says_who_is_ahead(script, ours, peer, words, is_behind):
    speed = script("speed")
    page = (
        f"| Row | HiGHS, s | Ours, s |\n|---|---|---|\n| a-2 | 1 | 1 |\n| `a` | {peer} | {ours} |\n"
    )
    said = speed.verdict(*speed.read_times(page, "a"))
    assert said == (words.replace("x ", "\N{MULTIPLICATION SIGN} "), is_behind)


def test_the_history_is_as_a_spreadsheet_saves_it_and_is_read_whole():
    data = bakery.HISTORY.read_bytes()
    assert data.startswith(b'\xef\xbb\xbfDate,Rolls,Loaves,Pastries\r\n1/2/2025,"')
    orders = bakery.read_orders(bakery.HISTORY)
    assert len(orders) == data.count(b"\r\n") - 1 == 260
    assert orders[date(2025, 1, 2)] == [3285, 1108, 1613]


@pytest.mark.parametrize("between", ",;\t")
def test_columns_are_found_by_name_whatever_separates_them(between, tmp_path):
    rows = [["Pastries ", "DATE", "Loaves", "Rolls"], ["3", "1/2/2025", "2", '"4,210"'], [""] * 4]
    rows.append([" "])
    (path := tmp_path / "orders.csv").write_text("\n".join(map(between.join, rows)))
    assert bakery.read_orders(path) == {date(2025, 1, 2): [4210, 2, 3]}


@pytest.mark.parametrize(
    "row",
    [
        "1/3/2025,4.210,900,800",
        '1/3/2025,"42,10",900,800',
        "1/3/2025,4,210,900,800",
        "1/3/2025,,900,800",
        "13/1/2025,4210,900,800",
        "1/2/2025,4210,900,800",
    ],
)
def test_a_row_in_doubt_is_refused_by_its_line(row, tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text(f"Date,Rolls,Loaves,Pastries\n1/2/2025,1,2,3\n{row}\n")
    with pytest.raises(ValueError, match=r"orders\.csv, line 3"):
        bakery.read_orders(path)


def test_the_portfolio_agrees_with_the_linear_program_for_cvar():
    returns, weight = portfolio.yearly_returns(), 0.25
    years, assets = returns.shape
    # The holdings, a threshold, and each year's loss beyond it.
    cost = [*(weight - 1) * returns.mean(axis=0), weight, *[weight / (0.05 * years)] * years]
    best = linprog(
        cost,
        A_ub=np.hstack([-returns, -np.ones((years, 1)), -np.eye(years)]),
        b_ub=np.zeros(years),
        A_eq=[[1] * assets + [0] * (years + 1)],
        b_eq=[portfolio.FUND],
        bounds=[(0, portfolio.LARGEST_HOLDING)] * assets + [(None, None)] + [(0, None)] * years,
    )
    found = sd.solve(portfolio.scenario_creator(), risk=sd.CVaR(0.95, weight=weight))
    assert found.objective.value == pytest.approx(-best.fun, rel=1e-5)
