"""The programs of the released manual keep running, and giving valid answers.

`data/manual-0.1.0` has each page's programs with what they printed, and the gallery's scripts. One
that today's manual still has is left to the tests of that.
"""

import re
import runpy
import sys
from pathlib import Path

import pytest
from manual_pages import BLOCK, COMMAND, PAGES, ROOT, outputs

RELEASED = Path(__file__).parent / "data" / "manual-0.1.0"
FIGURE = r"(-?[\d.]+(?:e[-+]\d+)?)(?: \+/- ([\d.]+(?:e[-+]\d+)?))?"
SIDES = re.compile(rf"^  lower +{FIGURE}.*\n  upper +{FIGURE}", re.MULTILINE)
INTERVAL = re.compile(rf"^(?!  (?:lower|upper)).*?{FIGURE} \(statistical\)", re.MULTILINE)


def program(block):
    """Without what it printed."""
    return block["file"], COMMAND.sub(r"\g<line>\n", block["code"])


BLOCKS = {program(block) for page in PAGES for block in BLOCK.finditer(page.read_text())}
SCRIPTS = {script.read_text() for script in (ROOT / "examples").glob("*.py")}


def changed_part(text):
    """Up to the last block that today's manual lacks, since a block needs those before it."""
    ends = [block.end() for block in BLOCK.finditer(text) if program(block) not in BLOCKS]
    return text[: max(ends, default=0)]


def claims(text):
    """The ranges that an output claims. Intervals are doubled, so that chance alone fails none.

    A lone interval is the cost of one decision, and another good decision may differ by a percent.
    """
    sides, lone = (
        [[float(part or 0) for part in found] for found in pattern.findall(text)]
        for pattern in (SIDES, INTERVAL)
    )
    sides += [2 * [value, width + abs(value) / 400] for value, width in lone]
    return [(low - 2 * below, high + 2 * above) for low, below, high, above in sides]


def is_consistent(shown, printed):
    """Whether as many runs converged, and no claim contradicts the one that was shown."""
    before, now = claims(shown), claims(printed)
    if printed.count("converged") < shown.count("converged") or len(now) != len(before):
        return False
    ends = ((max(a[0], b[0]), min(a[1], b[1])) for a, b in zip(before, now, strict=True))
    return all(low <= high + 1e-4 * abs(high) for low, high in ends)


def check(text):
    for start, end, printed in outputs(text):
        assert is_consistent(text[start:end], printed), f"{text[start:end]}became\n{printed}"


def test_the_released_pages_run():
    pages = sorted(RELEASED.glob("*.md"))
    assert pages
    for page in pages:
        check(changed_part(page.read_text()))


def test_the_released_examples_converge(capsys, monkeypatch):
    scripts = sorted(RELEASED.glob("*.py"))
    assert scripts
    for script in scripts:
        if script.read_text() not in SCRIPTS:
            monkeypatch.setattr(sys, "argv", [str(script)])
            runpy.run_path(str(script), run_name="__main__")
            assert "converged" in capsys.readouterr().out, script.name


def test_a_changed_program_is_run_and_a_wrong_answer_noticed():
    text = (RELEASED / "how-to-long-runs.md").read_text().replace("finer", "closer")
    assert changed_part(text) == text
    check(text)
    with pytest.raises(AssertionError, match="became"):
        check(text.replace("151.681", "154.681"))


@pytest.mark.parametrize(
    ("old", "new", "is_valid"),
    [("10.5", "11.9", True), ("10.5", "12.5", False), ("converged", "time_limit", False)],
)
def test_bounds_may_move_but_not_cross_the_released_ones(old, new, is_valid):
    shown = "converged\n  lower    10.5 (deterministic)\n  upper    11 +/- 0.5 (statistical)\n"
    assert is_consistent(shown, shown.replace(old, new)) == is_valid
