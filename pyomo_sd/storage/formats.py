"""The formats that we write, and the one that a file's extension asks for."""

from collections.abc import Sequence
from enum import Enum
from pathlib import Path

from pyomo_sd.errors import FileError


class Format(Enum):
    """A kind of file. Its value is the extension to advise."""

    JSON = ".json"
    CSV = ".csv"
    HTML = ".html"
    MPS = ".mps"
    SOF = ".sof.json"
    SMPS = ""
    LOG = ".log"
    POLICY = ".policy"
    CHECKPOINT = ".checkpoint"


_OURS = {
    ".json": Format.JSON,
    ".csv": Format.CSV,
    ".html": Format.HTML,
    ".htm": Format.HTML,
    ".mps": Format.MPS,
}
_ARCHIVES = (Format.POLICY, Format.CHECKPOINT)  # which are zip files
# Any other extension, such as .txt, .out or a date, promises no format.
_OTHERS = """
    xlsx xlsm xlsb xls ods numbers tsv parquet feather arrow orc avro h5 hdf5 hdf nc npy npz mat
    pkl pickle joblib rds rdata dta sav db sqlite sqlite3 sql yaml yml toml xml ini jsonl ndjson
    pdf png jpg jpeg gif svg eps doc docx odt rtf ppt pptx md rst tex py ipynb jl
    lp nl gms gdx sol cor core tim time sto stoch sce zip gz tgz bz2 xz zst tar 7z rar
"""


def is_gzipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def format_of(path: Path, offered: Sequence[Format]) -> Format:
    """The offered format that the name asks for, or the first if it asks for none."""
    is_archive = offered[0] in _ARCHIVES
    name = Path(path.stem.lower() if is_gzipped(path) and not is_archive else path.name.lower())
    asked = Format.SOF if name.name.endswith(Format.SOF.value) else _OURS.get(name.suffix)
    if asked is not None and asked in offered:
        return asked
    is_free = asked is None and name.suffix[1:] not in _OTHERS.split()
    if is_free or (is_archive and name.suffix == ".zip"):
        return offered[0]
    extension = asked.value if asked is Format.SOF else name.suffix
    advice = " or ".join(one.value or "no extension, for SMPS" for one in offered)
    raise FileError(path, f"cannot be written as {extension}. End its name with {advice}.")
