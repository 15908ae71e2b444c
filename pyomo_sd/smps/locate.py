"""Finding the three files of a problem from a folder, a stem or one of them."""

from pathlib import Path
from typing import NamedTuple

from pyomo_sd.program.errors import FileError, some_of

_EXTENSIONS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".sce"),
}


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def is_smps(path: Path) -> bool:
    """Whether it exists, or is the stem of SMPS files that do."""
    stem = path.name.lower()
    return path.exists() or any(
        _kind(f) and _stem(f).lower() == stem for f in path.parent.iterdir()
    )


def locate(path: Path) -> Files:
    folder = path if path.is_dir() else path.parent
    try:
        present = sorted(file for file in folder.iterdir() if file.is_file() and _kind(file))
    except OSError as error:
        raise FileError(path, f"cannot be read ({error.strerror}). Check the path.") from error
    if path.is_dir():
        return Files(*(_only(path, kind, present) for kind in _EXTENSIONS))
    if path.is_file() and not _kind(path):
        known = ", ".join(extension for group in _EXTENSIONS.values() for extension in group)
        raise FileError(path, f"is not an SMPS file. Its name must end in one of {known}.")
    stem = _stem(path) if path.is_file() else path.name
    namesakes = [file for file in present if _stem(file).lower() == stem.lower()]
    if not namesakes:
        raise FileError(path, "does not exist. Give a folder, a stem or one of the three files.")
    return Files(*(_companion(path, kind, namesakes, present) for kind in _EXTENSIONS))


def _companion(path: Path, kind: str, namesakes: list[Path], present: list[Path]) -> Path:
    """A file named outright wins. It may share its core and time files with other stoch files."""
    if path.is_file() and _kind(path) == kind:
        return path
    shares = _kind(path) == "stoch" and all(_kind(file) == "stoch" for file in namesakes)
    return _only(path, kind, present if shares else namesakes)


def _only(path: Path, kind: str, files: list[Path]) -> Path:
    found = [file for file in files if _kind(file) == kind]
    if not found:
        extensions = ", ".join(_EXTENSIONS[kind])
        raise FileError(path, f"has no {kind} file ({extensions}). Put all three in one folder.")
    if len(found) > 1:
        names = some_of(file.name for file in found)
        raise FileError(path, f"has several {kind} files: {names}. Name the one you mean.")
    return found[0]


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _stem(path: Path) -> str:
    return _unzipped(path).stem


def _kind(path: Path) -> str | None:
    if path.name.startswith("._"):  # metadata that macOS leaves in archives
        return None
    suffix = _unzipped(path).suffix.lower()
    return next((kind for kind, group in _EXTENSIONS.items() if suffix in group), None)
