"""Reading text as people save it, and writing it so that nothing is lost."""

import codecs
import gzip
import io
import os
import secrets
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path

from pyomo_sd.errors import FileError

MAX_FILE_BYTES = 2**29
# Windows replaces no file that is open, as it is for a moment in a virus scanner or a backup.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, in UTF-8, UTF-16, UTF-32 or Latin-1."""
    try:
        return _decode(_read_bytes(path))
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileError(path, f"cannot be read ({reason}). Check the path and the file.") from error


def _read_bytes(path: Path) -> bytes:
    too_large = FileError(path, f"is over the limit of {MAX_FILE_BYTES // 2**20} MB.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise too_large
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    target = path.resolve()
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            _flush_to_disk(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_writable(path: Path) -> None:
    """Fail now, not after a long run. On Windows, only trying shows if a folder is writable."""
    try:
        if not path.is_dir():
            (temporary := _temporary_beside(path.resolve())).touch(exist_ok=False)
            with suppress(OSError):
                temporary.unlink()
            return
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        pass
    except OSError as error:
        raise _unwritable(path, error) from None
    raise FileError(path, "cannot be written. Name a file in a folder that you can write to.")


def _temporary_beside(target: Path) -> Path:
    """In the same folder, since a rename is atomic only within one file system."""
    return target.parent / f".pyomo-sd-{secrets.token_hex(8)}.tmp"


def _flush_to_disk(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # where that leaves the data in the drive's own cache
        import fcntl

        with suppress(OSError):  # a network drive may not offer it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _replace(temporary: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            temporary.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    temporary.replace(target)


def _unwritable(path: Path, error: OSError) -> FileError:
    may_be_open = _PAUSES and isinstance(error, PermissionError)
    remedy = "Close any program that has it open, or choose" if may_be_open else "Choose"
    return FileError(path, f"cannot be written ({error.strerror}). {remedy} another path.")
