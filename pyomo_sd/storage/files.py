"""Reading text as people save it, and writing it so that nothing is lost."""

import codecs
import gzip
import io
import os
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pyomo_sd.errors import FileError
from pyomo_sd.storage.formats import is_gzipped

MAX_FILE_BYTES = 2**29
_MOST_LINKS = 40
# Windows replaces no file that is open, as it is for a moment in a virus scanner or a backup.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of a file, gzipped or not, in UTF-8, UTF-16, UTF-32 or Latin-1."""
    try:
        return _decode(_read_bytes(path, min(most_bytes, MAX_FILE_BYTES)))
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileError(path, f"cannot be read ({reason}). Check the path and the file.") from error


def _read_bytes(path: Path, most: int) -> bytes:
    too_large = FileError(path, f"is over the limit of {most // 2**20} MB.")
    if path.stat().st_size > most:
        raise too_large
    with path.open("rb") as file:
        data = file.read(most + 1)
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    if len(data) > most:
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
    write_texts({path: text})


def write_texts(texts: Mapping[Path, str]) -> None:
    """Files that belong together, each gzipped if its name says so."""
    plain = {path: text.encode("utf-8", "backslashreplace") for path, text in texts.items()}
    _write({k: gzip.compress(v, mtime=0) if is_gzipped(k) else v for k, v in plain.items()})


def write_bytes(path: Path, data: bytes) -> None:
    _write({path: data})


def _write(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until all are on the disk, so a failure leaves the old ones whole."""
    targets = {path: _target(path) for path in contents if not is_stream(path)}
    temporaries = {path: _temporary_beside(target) for path, target in targets.items()}
    try:
        for path, target in targets.items():
            _write_new(temporaries[path], contents[path], like=target)
        for path, data in contents.items():
            if path in targets:
                _replace(temporaries[path], targets[path])
            else:
                _write_into(path, data)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()


def is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or an open descriptor, which is written into and stays."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or _descriptor(path) is not None


def require_writable(path: Path) -> None:
    """Fail now, not after a long run. On Windows, only trying shows if a folder is writable."""
    try:
        with suppress(FileNotFoundError):
            path.stat()  # which finds a loop of links
        if path.exists() and not os.access(path, os.W_OK):
            raise FileError(path, "is read-only. Make it writable, or name another file.")
        if is_stream(path):
            return
        if not path.is_dir():
            (temporary := _temporary_beside(_target(path))).touch(exist_ok=False)
            with suppress(OSError):
                temporary.unlink()
            return
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        pass
    except OSError as error:
        raise _unwritable(path, error) from None
    raise FileError(path, "cannot be written. Name a file in a folder that you can write to.")


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _descriptor(path: Path) -> int | None:
    """The open descriptor that a name such as `/dev/stdout` or `/dev/fd/3` stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and _target(path.parent) == _target(Path("/dev/fd")):
            return int(path.name) if os.path.lexists(path) else None
        if not os.path.islink(path):
            break
        path = path.parent / os.readlink(path)
    return None


def _write_into(stream: Path, data: bytes) -> None:
    """To open a descriptor's file anew would empty it, or write over what has been printed."""
    descriptor = _descriptor(stream)
    with open(stream if descriptor is None else os.dup(descriptor), "wb") as file:
        file.write(data)


def _write_new(path: Path, data: bytes, like: Path) -> None:
    """If the file `like` exists, the new one gets its owner and permissions while still empty."""
    mode = 0o600 if (is_copy := like.exists()) else 0o666
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        if is_copy:
            old = like.stat()
            for owner in (-1, old.st_uid) if sys.platform != "win32" else ():
                with suppress(OSError):  # only root may give a file away
                    os.chown(path, owner, old.st_gid)
            with suppress(OSError):  # some file systems have no permissions
                shutil.copystat(like, path)
                os.utime(path)
        file.write(data)
        file.flush()
        _flush_to_disk(file.fileno())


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
