"""Finding the three files of a problem from a folder, a stem or some of them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pyomo_sd.errors import FileError, OptionError, UnsupportedError, some_of
from pyomo_sd.smps.lines import problem_name
from pyomo_sd.storage.files import read_text

_EXTENSIONS = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".sce"),
}
# Files with which other solvers extend a problem.
_ADDITIONS = {
    ".dro": "makes the problem distributionally robust",
    ".aux": "may make the problem a bilevel one",
}


class Files(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def is_smps(path: Path) -> bool:
    """Whether it exists, or is the stem of SMPS files that do."""
    return path.exists() or any(
        _kind(file) and _stem(file) == path.name.lower() for file in path.parent.iterdir()
    )


def locate(path: Path | None, named: Mapping[str, Path]) -> Files:
    """The files that are `named` by kind, and the others from beside `path`.

    A choice that the files themselves contradict is refused, and so is a fourth file.
    """
    found = _given(path, named)
    if len(found) < len(_EXTENSIONS):
        found = _completed(path or next(iter(found.values())), found)
    files = Files(**found)
    _refuse_additions(files)
    return files


def _given(path: Path | None, named: Mapping[str, Path]) -> dict[str, Path]:
    """The files that need no search. One that is named by kind may have any extension."""
    for kind, file in named.items():
        if not file.is_file():
            raise FileError(file, f"is not a file. Check the path of the {kind} file.")
    if path is None or not path.is_file():
        if path is not None and len(named) == len(_EXTENSIONS) and not _exists(path):
            raise _absent(path)
        return dict(named)
    if any(map(path.samefile, named.values())):
        return dict(named)
    own = _kind(path) or ("core" if named.keys() == {"time", "stoch"} else None)
    if own is None:
        known = ", ".join(extension for group in _EXTENSIONS.values() for extension in group)
        raise FileError(path, f"is not an SMPS file. Its name must end in one of {known}.")
    if own in named:
        raise OptionError(
            f"{path} and {named[own]} are both given as the {own} file. Give one, or all three "
            "in the order core, time, stoch."
        )
    return {own: path, **named}


def _completed(path: Path, given: Mapping[str, Path]) -> dict[str, Path]:
    present = [file for file in _listing(path) if _kind(file)]
    stem = None if path.is_dir() else _stem(path) if path.is_file() else path.name.lower()
    namesakes = [file for file in present if _stem(file) == stem]
    if not path.exists() and not namesakes:
        raise _absent(path)
    found = dict(given)
    for kind in (kind for kind in ("stoch", "core", "time") if kind not in given):
        candidates = [file for file in present if _kind(file) == kind]
        own = [file for file in namesakes if _kind(file) == kind]
        matches = _matches(kind, stem, list(found.values()) or namesakes, present)
        # Stoch files often share a core and a time file that are named nothing like them.
        if not matches and all(_kind(file) == "stoch" for file in namesakes):
            matches = candidates
        found[kind] = _only(path, kind, matches, candidates)
        follows_core = kind == "time" and _stem(found[kind]) == _stem(found["core"])
        if kind != "stoch" and own != matches and not follows_core:
            _require_cited(path, kind, found, candidates, present)
    return found


def _require_cited(
    path: Path, kind: str, found: Mapping[str, Path], candidates: list[Path], present: list[Path]
) -> None:
    """Refuse a file that was taken for its stem, if the stoch file cites only another."""
    cited = problem_name(found["stoch"]) if len(candidates) > 1 else ""
    if cited and problem_name(found[kind]) != cited:
        plain = (file for file in candidates if not _is_extensive_form(file, present))
        if rivals := [file for file in plain if problem_name(file) == cited]:
            _only(path, kind, [found[kind], *rivals], candidates)


def _matches(kind: str, stem: str | None, known: list[Path], present: list[Path]) -> list[Path]:
    """The files of this kind that go best with the `known` ones. Several mean a tie."""
    candidates = [file for file in present if _kind(file) == kind]
    stems = list(dict.fromkeys([*([stem] if stem else []), *map(_stem, known)]))
    namesakes = [file for file in candidates if _stem(file) in stems]
    if namesakes and not any(map(_is_mps, namesakes)):
        return _best(namesakes, lambda file: -stems.index(_stem(file)))
    if kind == "stoch":
        return _stoch_files(candidates, stems, known, present)
    names = _names(known)
    related = [f for f in candidates if _prefix_length(f, stems) or problem_name(f) in names]
    if not all(map(_is_mps, related)):
        related = [file for file in related if not _is_extensive_form(file, present)]
    return _best(related, lambda file: (_prefix_length(file, stems), problem_name(file) in names))


def _stoch_files(
    candidates: list[Path], stems: list[str], known: list[Path], present: list[Path]
) -> list[Path]:
    """All stoch files that fit the known ones. Each is another problem, so none is preferred."""
    cores = {_stem(file) for file in present if _kind(file) == "core" and not _is_mps(file)}
    names = _names(known)
    return [
        file
        for file in candidates
        if _prefix_length(file, stems)
        or (
            _stem(file) not in cores
            and (any(_begins(_stem(file), stem) for stem in stems) or problem_name(file) in names)
        )
    ]


def _is_extensive_form(file: Path, present: list[Path]) -> bool:
    """Whether a file is an .mps that is not the only core of a time file's stem."""
    namesakes = [other for other in present if other != file and _stem(other) == _stem(file)]
    kinds = set(map(_kind, namesakes))
    return _is_mps(file) and ("core" in kinds or "time" not in kinds)


def _prefix_length(file: Path, stems: list[str]) -> int:
    """The length of the file's stem if one of `stems` begins with it, and otherwise zero."""
    return len(_stem(file)) * any(_begins(stem, _stem(file)) for stem in stems)


def _begins(stem: str, prefix: str) -> bool:
    """Whether a stem has this prefix, not ending inside a number as plan-10 does in plan-100."""
    cut = stem[len(prefix) - 1 : len(prefix) + 1]
    return stem.startswith(prefix) and not (len(cut) == 2 and cut.isdigit())


def _names(files: list[Path]) -> set[str]:
    return set(map(problem_name, files)) - {""}


def _best(files: list[Path], rank: Callable[[Path], int | tuple[int, bool]]) -> list[Path]:
    ranks = list(map(rank, files))
    return [file for file, own in zip(files, ranks, strict=True) if own == max(ranks)]


def _only(path: Path, kind: str, matches: list[Path], candidates: list[Path]) -> Path:
    if len(matches) == 1:
        return matches[0]
    advice = f"with {kind}= or --{kind}"
    if matches:
        names = some_of(file.name for file in matches)
        raise FileError(path, f"has several {kind} files: {names}. Name the one you mean {advice}.")
    others = f", unless it is one of {some_of(f.name for f in candidates)}" * bool(candidates)
    raise FileError(
        path,
        f"has no {kind} file ({', '.join(_EXTENSIONS[kind])}){others}. "
        f"Put all three in one folder under one stem, or name it {advice}.",
    )


def _refuse_additions(files: Files) -> None:
    beside = {
        file.parent / name
        for file in files
        for extension in _ADDITIONS
        for spelling in (extension, extension.upper(), f"{extension}.gz")
        if (file.parent / (name := _unzipped(file).stem + spelling)).is_file()
    }
    for file in sorted(beside):
        if _suffix(file) != ".aux" or not read_text(file).lstrip().startswith("\\"):  # LaTeX's
            raise UnsupportedError(
                f"{file} {_ADDITIONS[_suffix(file)]}, which is not supported. To solve the three "
                "SMPS files alone, move it to another folder."
            )


def _listing(path: Path) -> list[Path]:
    """The files in a folder, or beside a file or a stem."""
    try:
        folder = path if path.is_dir() else path.parent
        return sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise FileError(path, f"cannot be read ({error.strerror}). Check the path.") from error


def _exists(path: Path) -> bool:
    return path.parent.is_dir() and is_smps(path)


def _absent(path: Path) -> FileError:
    return FileError(path, "does not exist. Give a folder, a stem or one of the three files.")


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _stem(path: Path) -> str:
    return _unzipped(path).stem.lower()


def _suffix(path: Path) -> str:
    return _unzipped(path).suffix.lower()


def _is_mps(path: Path) -> bool:
    return _suffix(path) == ".mps"


def _kind(path: Path) -> str | None:
    if path.name.startswith("._"):  # metadata that macOS leaves in archives
        return None
    return next((kind for kind, group in _EXTENSIONS.items() if _suffix(path) in group), None)
