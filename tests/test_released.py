"""Programs and checkpoints that were written for the released version keep working."""

import json
import shutil
from pathlib import Path

import pytest
from public_surface import surface
from released_runs import RUNS, counting_solves

import pyomo_sd as sd

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "public-surface-0.1.0.json").read_text())
# It chooses the released default wherever that could take the problem.
NEW_DEFAULTS = {"sd.solve(method)": "'auto'", "command solve(--method)": "'auto'"}


def breaches(released, present):
    """A name may be added, and a required argument may become optional."""
    for name, facts in released.items():
        if name not in present:
            yield f"{name} is gone"
            continue
        for fact, value in facts.items():
            wanted = NEW_DEFAULTS.get(name, value) if fact == "default" else value
            if fact != "is_required" and present[name].get(fact, "none") != wanted:
                yield f"{name} has {fact} {present[name].get(fact, 'none')}, and not {wanted}"
    owners = {name.partition("(")[0] for name in released}
    for name in present.keys() - released.keys():
        if present[name].get("is_required") and name.partition("(")[0] in owners:
            yield f"{name} is new and required"


def test_the_released_surface_is_all_there():
    assert list(breaches(RELEASED, surface())) == []


@pytest.mark.parametrize(
    ("name", "facts", "breach"),
    [
        ("sd.Solution.details.iterations", None, "is gone"),
        ("sd.recourse(outcome)", {"is_required": True, "position": 1}, "has position 1"),
        ("method saa: option seed", {"default": "1"}, "has default 1"),
        ("command info(--json)", {"is_required": True, "nargs": 0}, "has default none"),
        ("sd.load(format)", {"is_required": True}, "is new and required"),
    ],
)
def test_a_breach_would_be_noticed(name, facts, breach):
    present = {one: own for one, own in (RELEASED | {name: facts}).items() if own is not None}
    assert any(found.startswith(f"{name} {breach}") for found in breaches(RELEASED, present))


@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_resumes_part_way(name, tmp_path):
    model, options = RUNS[name]
    path = shutil.copy(DATA / f"checkpoint-format-1-{name}", tmp_path / "run")
    with counting_solves() as from_the_start:
        unbroken = sd.solve(model(), workers=1, **options)
    with counting_solves() as from_the_checkpoint:
        resumed = sd.solve(model(), workers=1, checkpoint=path, **options)
    assert 0 < len(from_the_checkpoint) < 0.85 * len(from_the_start)
    assert resumed.status == unbroken.status == "converged"
    for side in ("lower", "upper"):
        assert getattr(resumed, side).value == pytest.approx(getattr(unbroken, side).value)
