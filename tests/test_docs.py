"""The manual's examples run and print what it shows."""

import re

import pytest
from manual_pages import PAGES, ROOT, agree, has_examples, outputs, refreshed

from pyomo_sd.api.registry import METHODS
from pyomo_sd.methods.options import option_names

SHOWN = """Solution by compromise: converged (maximize, 0.61 s)
  lower    151.675 +/- 0.0118 (statistical)
  gap      0.04036 or 0.0266% (statistical, 95% confidence)

method  objective  s     MB
saa     -175 *     0.22  210
"""


@pytest.mark.parametrize(
    "page", list(filter(has_examples, PAGES)), ids=lambda p: p.relative_to(ROOT).as_posix()
)
def test_a_page_runs_and_prints_what_it_shows(page):
    text = page.read_text()
    for start, end, printed in outputs(text):
        assert agree(text[start:end], printed), (
            f"The page shows\n{text[start:end]}but the example prints\n{printed}"
            "If that is right, run `python tests/manual_pages.py`."
        )


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("0.61 s", "12.5 s", True),
        ("151.675 +/- 0.0118", "151.68 +/- 0.03", True),
        ("0.04036 or 0.0266%", "0.1 or 0.07%", True),
        ("0.22  210", "13.05  -", True),
        ("-175", "-185", False),
        ("151.675", "155", False),
        ("151.675", "-151.675", False),
        ("0.0118", "1.18", False),
        ("0.0266%", "2.66%", False),
        ("95%", "90%", False),
        ("converged", "time_limit", False),
        ("(statistical)", "(estimate)", False),
    ],
)
def test_outputs_may_differ_only_in_timings_and_last_digits(old, new, is_same):
    assert agree(SHOWN, SHOWN.replace(old, new)) == is_same


def test_a_short_figure_may_round_either_way():
    assert agree("p 0.0004", "p 0.00041")
    assert not agree("p 0.00041", "p 0.00043")
    assert not agree("0.4 of 40", "0.5 of 40")
    assert not agree("0.4 of 40", "0.4 of 41")


def test_refreshing_rewrites_an_output_and_nothing_else():
    page = '```text title="n"\n6\n```\n\n```python\nprint(7 * int(open("n").read()))\n```\n'
    assert refreshed(f"{page}\n```text\nold\n```\nEnd") == f"{page}\n```text\n42\n```\nEnd"


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"])
def test_links_outside_the_site_lead_to_files(name):
    targets = re.findall(r'(?:\]\(|src=")(?!https:|#)([^)#"]+)', (ROOT / name).read_text())
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_every_option_is_in_the_manual():
    page = "".join(path.read_text() for path in PAGES)
    names = {name for method in METHODS.values() for name in option_names(method.options)}
    assert {name for name in names if f"`{name}`" not in page} == set()
