"""Finding the reference model and the scenario structure of a PySP folder."""

import re
from pathlib import Path
from typing import NamedTuple

from pyomo_sd.errors import FileError, some_of
from pyomo_sd.results.tables import printable

_MODEL = "ReferenceModel.py"
_STRUCTURES = ("ScenarioStructure.dat", "ScenarioStructure.py")
_MODEL_FOLDERS = (".", "models", "model")
_STOCH_SUFFIXES = {".sto", ".stoch", ".sce"}
_LEVELS_UP = 3  # as from data/instance/scenariodata


class Files(NamedTuple):
    model: Path
    structure: Path | None  # the model's file may hold the tree instead


def is_pysp(path: Path) -> bool:
    """Whether a path is a PySP problem. A folder that has SMPS files too is taken for those."""
    if not path.is_dir():
        return path.name == _STRUCTURES[0]
    if any(_STOCH_SUFFIXES & {*map(str.lower, file.suffixes)} for file in path.iterdir()):
        return False
    return bool(_structures(path) or _model_in(path))


def locate(path: Path, model: Path | None) -> Files:
    if not path.exists():
        raise FileError(path, f"does not exist. Give the folder that holds {_STRUCTURES[0]}.")
    found = _structures(path) if path.is_dir() else [path]
    if len(found) > 1:
        folders = some_of(str(file.parent) for file in found)
        raise FileError(path, f"has several scenario structures, in {folders}. Give one folder.")
    structure = found[0] if found else None
    if structure and structure.suffix not in (".dat", ".py"):
        raise FileError(path, f"is no scenario structure. Give {_STRUCTURES[0]}, or its folder.")
    if structure and not structure.stat().st_size:
        raise FileError(structure, "is empty. Describe the scenario tree in it.")
    if model is None:
        return Files(_model_for(path, structure), structure)
    file = model / _MODEL if model.is_dir() else model
    if not file.is_file() or file.suffix != ".py":
        raise FileError(file, f"is no Python file. Give {_MODEL}, or its folder.")
    return Files(file, structure)


def require_data_syntax(file: Path) -> None:
    """Name a .dat file's faulty line. Pyomo names no file, and counts the lines of all it read."""
    from pyomo.dataportal import parse_datacmds as parser

    if parser.dat_lexer is not None:
        parser.dat_lexer.lineno = 1
    try:
        parser.parse_data_commands(filename=str(file))
    except (OSError, UnicodeError) as error:
        text = " ".join(str(error).split())
        place = re.search(r" \(?line (\d+),? column -?\d+\)?$", text, re.IGNORECASE)
        reason = text[: place.start() if place else None].removeprefix("ERROR: ").rstrip(".")
        raise FileError(
            file,
            f"cannot be read as PySP data ({printable(reason[:80])}). Correct it, and save the "
            "file as plain text with no byte-order mark.",
            int(place[1]) if place else None,
        ) from None


def _structures(folder: Path) -> list[Path]:
    """The folder's own, or else those of the folders in it."""
    if own := _structure_in(folder):
        return [own]
    return list(filter(None, map(_structure_in, sorted(folder.glob("*/")))))


def _structure_in(folder: Path) -> Path | None:
    return next((folder / name for name in _STRUCTURES if (folder / name).is_file()), None)


def _model_in(folder: Path) -> Path | None:
    files = (folder / name / _MODEL for name in _MODEL_FOLDERS)
    return next((file for file in files if file.is_file()), None)


def _model_for(path: Path, structure: Path | None) -> Path:
    """The nearest reference model, from the data's folder upward."""
    data = structure.parent.resolve() if structure else None
    places = [data, *data.parents[:_LEVELS_UP]] if data else [path]
    for place in places:
        if model := _model_in(place):
            return model
    raise FileError(path, f"has no {_MODEL}. Put it in models/, beside the folder of the data.")
