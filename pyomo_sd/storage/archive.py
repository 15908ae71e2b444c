"""Plain data and arrays as bytes. Reading them back runs no code, and notices any damage.

An archive is a zip file of `index.json`, the data's tree, and `numbers.bin`, its arrays end to end.
"""

import contextlib
import dataclasses
import io
import json
import math
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")

MAX_BYTES = 2**30  # reading or writing one takes twice its size in memory
_HEADER_BYTES = 30  # of a member of a zip file
_NUMBER_TYPES = {"<f8", "<f4", "<i8", "<i4", "<u4", "|i1", "|b1"}
_RECORDS: dict[str, type] = {}
_STORED_NAMES: dict[type, str] = {}


class Damaged(Exception):
    """The bytes are not a whole archive."""


class Fields(dict[str, Any]):
    """A stored dataclass, as its fields by name. It stays readable after the class has changed."""

    def __init__(self, stored_name: str, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        self.stored_name = stored_name


def storable(name: str) -> Callable[[type[Record]], type[Record]]:
    """Lets a dataclass into archives, under a name that no other has."""

    def register(kind: type[Record]) -> type[Record]:
        _RECORDS[name], _STORED_NAMES[kind] = kind, name
        return kind

    return register


def is_archive(path: Path) -> bool:
    """Whether the file begins as one. A pipe is left unread."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"PK\x03\x04"
    return False


def is_too_large(path: Path) -> bool:
    """By its size. The first format allowed four times as much, and such files still open."""
    with path.open("rb") as file:
        is_first_format = b'index.json{"format": 1,' in file.read(64)
    return path.stat().st_size > MAX_BYTES * (4 if is_first_format else 1)


def pack(version: int, data: Any) -> bytes:
    numbers, archive = _Numbers(), io.BytesIO()
    index = json.dumps({"format": version, "data": _encoded(data, numbers)})
    with zipfile.ZipFile(archive, "w") as folder:
        folder.writestr("index.json", index)
        with folder.open("numbers.bin", "w", force_zip64=numbers.size > MAX_BYTES) as file:
            for array in numbers.arrays:
                file.write(array.tobytes())
    return archive.getvalue()


def unpack(archive: bytes, newest: int) -> tuple[int, Any]:
    """The version, and the data unless that is later than `newest`. Dataclasses are `Fields`."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as folder:
            if any(one.compress_type != zipfile.ZIP_STORED for one in folder.infolist()):
                raise Damaged  # it could unpack to any size
            if folder.testzip():
                raise Damaged
            index = json.loads(folder.read("index.json"))
            numbers = _in_place(archive, folder.getinfo("numbers.bin"))
        version = int(index["format"])
        return version, _decoded(index["data"], numbers) if version <= newest else None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise Damaged from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise Damaged from error


def with_records(data: Any) -> Any:
    """The unpacked data, with a dataclass for each of its `Fields`."""
    if isinstance(data, list | tuple):
        return type(data)(map(with_records, data))
    if not isinstance(data, dict):
        return data
    values = {key: with_records(value) for key, value in data.items()}
    try:
        return _RECORDS[data.stored_name](**values) if isinstance(data, Fields) else values
    except (KeyError, TypeError) as error:
        raise Damaged from error


class _Numbers:
    """The arrays of an archive, each once, before they are copied into it."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.size = 0
        self._starts: dict[int, int] = {}

    def start_of(self, array: np.ndarray) -> int:
        if id(array) not in self._starts:
            self._starts[id(array)] = self.size
            self.arrays.append(array)
            self.size += array.nbytes
        return self._starts[id(array)]


def _in_place(archive: bytes, member: zipfile.ZipInfo) -> memoryview:
    """A member's bytes, uncopied. They follow a header that ends with two fields' lengths."""
    end = member.header_offset + _HEADER_BYTES
    start = end + sum(struct.unpack("<HH", archive[end - 4 : end]))
    return memoryview(archive)[start : start + member.file_size]


def _encoded(value: Any, numbers: _Numbers) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": [value.dtype.str, value.shape, numbers.start_of(value)]}
    if isinstance(value, list | tuple):
        items = [_encoded(one, numbers) for one in value]
        return items if isinstance(value, list) else {"tuple": items}
    if isinstance(value, dict):
        return {"dict": [_encoded(list(pair), numbers) for pair in value.items()]}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]  # and no cached property
        fields = {name: getattr(value, name) for name in names}
        return {"record": [_STORED_NAMES[type(value)], _encoded(fields, numbers)]}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(node: Any, numbers: memoryview) -> Any:
    if isinstance(node, list):
        return [_decoded(one, numbers) for one in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array" and content[0] in _NUMBER_TYPES:
        kind, shape, start = content
        return np.frombuffer(numbers, kind, math.prod(shape), start).reshape(shape).copy()
    if tag == "record":
        return Fields(str(content[0]), _decoded(content[1], numbers))
    return {"tuple": tuple, "dict": dict}[tag](_decoded(content, numbers))
