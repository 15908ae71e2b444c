"""Saving an answer: in the format that its name asks for, over no input, and never in vain."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyomo_sd.errors import FileError
from pyomo_sd.storage.files import is_stream, read_text, require_writable, write_bytes, write_text
from pyomo_sd.storage.formats import Format, format_of
from pyomo_sd.storage.inputs import identity, require_no_input

# What makes a file's content, for each format on offer. The first is the usual one.
Contents = Mapping[Format, Callable[[], str | bytes]]


class Diverted(FileError):
    """A file could not be written, and the message names a spare one that has the answer."""


def whole(result: Any) -> dict[Format, Callable[[], str | bytes]]:
    """All of a result, as JSON."""
    return {Format.JSON: lambda: result.to_json() + "\n"}


def require_output(path: Path, offered: Sequence[Format]) -> Format:
    """The format to write. Whatever can be known to go wrong is refused now."""
    chosen = format_of(path, offered)
    require_no_input(path, chosen)
    require_writable(path)
    return chosen


def require_distinct(written: list[Path], read: list[Path]) -> None:
    """Under any of their names. A pipe or a terminal may take several."""
    taken = {identity(path) or os.path.realpath(path) for path in read}
    for path in written:
        if (key := identity(path) or os.path.realpath(path)) in taken and not is_stream(path):
            raise FileError(path, "is named for two purposes. Give each a file of its own.")
        taken.add(key)


def save(path: Path, contents: Contents, fallback: Contents, has_answer: bool = True) -> None:
    """Write the file, or else leave the `fallback` in a spare one and say where that is.

    The result of a run without an answer replaces nothing but the like of itself.
    """
    try:
        content = contents[require_output(path, list(contents))]()
        if isinstance(content, bytes):
            return write_bytes(path, content)
        if not has_answer and _holds_more(path, content):
            raise FileError(
                path, "was left as it is, since this run has no answer. Delete it, or name another."
            )
        write_text(path, content)
    except FileError as error:
        if has_answer and (spare := save_spare(fallback)):
            raise Diverted(path, f"{error.args[1]} The whole answer is in {spare}") from error
        raise


def save_spare(contents: Contents) -> Path | None:
    """A new file with the usual content, among the temporary ones or else in the home folder."""
    kind, make = next(iter(contents.items()))
    content = make()
    for folder in (None, os.path.expanduser("~")):
        with suppress(OSError):
            descriptor, name = tempfile.mkstemp(kind.value, "pyomo-sd-", folder)
            try:
                with open(descriptor, "wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
            except OSError:
                os.unlink(name)
                raise
            return Path(name)
    return None


def _holds_more(path: Path, text: str) -> bool:
    """Whether a file says anything else than the text, but for numbers such as the time taken."""
    if identity(path) is None or is_stream(path):
        return False
    held, new = (re.sub(r"\d[\d.e+-]*", "0", one) for one in (read_text(path), text))
    return held not in ("", new)
