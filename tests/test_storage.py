"""Saved solutions open whole, in every format there has been."""

import dataclasses
import json
from pathlib import Path

import pytest
from newsvendors import newsvendor

import pyomo_sd as sd

FORMAT_1 = Path(__file__).parent / "data" / "solution-format-1.json"


def test_format_1_opens_whole():
    saved = json.loads(FORMAT_1.read_text())
    again = json.loads(sd.load(FORMAT_1).to_json())
    assert saved.pop("details").items() <= again["details"].items()
    assert saved.items() <= again.items()


def test_saving_and_loading_change_nothing(tmp_path):
    solution = sd.solve(newsvendor(), gap=0.01)
    solution.save(tmp_path / "result.json")
    assert sd.load(tmp_path / "result.json") == solution
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_a_solution_is_frozen():
    solution = sd.load(FORMAT_1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.status = "converged"
    with pytest.raises(TypeError):
        solution.decision["order"] = 0


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sd.Error, match="No space"):
        sd.load(FORMAT_1).save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 99', "Upgrade"),
        ('"lower"', '"lowr"', "'lower' is missing"),
        ('"converged"', '"fine"', "damaged"),
        ('"method"', "method", "line 3"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, message):
    (tmp_path / "result.json").write_text(FORMAT_1.read_text().replace(old, new))
    with pytest.raises(sd.Error, match=message):
        sd.load(tmp_path / "result.json")


@pytest.mark.parametrize("name", ["solution-format-1-with-history", "comparison-format-1"])
def test_a_sample_is_written_again_as_it_was(name):
    path = FORMAT_1.with_stem(name)
    written = json.loads(sd.load(path).to_json())
    assert written.pop("risk", None) is None  # an optional field that the samples lack
    stored = json.loads(path.read_text())
    for later in written.get("details", {}).keys() - stored.get("details", {}).keys():
        assert written["details"].pop(later) is None
    assert written == stored
