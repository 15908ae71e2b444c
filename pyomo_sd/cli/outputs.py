"""A command's files: checked before the run, and saved before anything is printed."""

import hashlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from pyomo_sd.errors import Error, FileError
from pyomo_sd.report import page
from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.storage.files import is_stream, read_text, write_text
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.inputs import require_no_input
from pyomo_sd.storage.outputs import Diverted, require_distinct, require_output, save_spare, whole

Savers = Mapping[str, Callable[[Path], Any]]
_FORMATS = {
    "output": (Format.JSON, Format.CSV),
    "csv": (Format.CSV,),
    "first_stage_file": (Format.CSV,),
    "save_policy": (Format.POLICY,),
    "report": (Format.HTML,),
}


class Answer(NamedTuple):
    """What a command prints, and what saves its result to the file of each flag."""

    text: str
    found: bool = True
    result: Any = None
    savers: Savers = MappingProxyType({})


def named_outputs(arguments: Namespace) -> dict[str, Path]:
    return {flag: path for flag in _FORMATS if (path := getattr(arguments, flag, None))}


def require_outputs(arguments: Namespace) -> None:
    """Refuse now, and not after the run, a file that could not or must not be written."""
    outputs = named_outputs(arguments)
    others = [getattr(arguments, name, None) for name in ("problem", "core", "time", "stoch")]
    others += [one for one in getattr(arguments, "policies", None) or () if os.path.isfile(one)]
    others += [arguments.options.get("checkpoint"), "/dev/stdout", "/dev/stderr"]
    require_distinct(list(outputs.values()), [Path(one) for one in others if one])
    if policy := arguments.options.get("policy"):  # its training may go on in the same file
        require_distinct([v for k, v in outputs.items() if k != "save_policy"], [Path(policy)])
    for flag, path in outputs.items() if not launched_rank() else ():
        require_output(path, _FORMATS[flag])
    if arguments.report:
        page.require_libraries()


def deliver(answer: Answer, arguments: Namespace) -> list[str]:
    """Save each file and then print, so that no failure loses the rest. Returns the failures."""
    paths, failures, is_unsaved = named_outputs(arguments), [], False
    # A pipe may keep us waiting, so it comes last.
    for flag in sorted(filter(answer.savers.get, paths), key=lambda one: is_stream(paths[one])):
        try:
            answer.savers[flag](paths[flag])
        except Exception as error:
            unforeseen = f"{paths[flag]}: was not written, because of {error!r}."
            failures.append(str(error) if isinstance(error, Error) else unforeseen)
            is_unsaved |= answer.found and not isinstance(error, Diverted)
    try:
        _print(answer.result.to_json() if is_unsaved else answer.text)
        failures += ["The whole answer was printed as JSON."] * is_unsaved
    except OSError as error:
        failures.append(f"The answer could not be printed ({error.strerror}).")
        if answer.result is not None and (spare := save_spare(whole(answer.result))):
            failures[-1] += f" The whole answer is in {spare}"
    return failures


def write_unnamed_page(html: str, path: Path) -> None:
    """The user did not name this file, so only a page that was written here may be replaced."""
    require_no_input(path)
    if os.path.lexists(path):
        held = read_text(path) if path.is_file() and not path.is_symlink() else ""
        if held not in (html, _sealed(held.rpartition("<!--")[0])):
            raise FileError(path, f"exists already. To replace it, give --output {path}.")
    write_text(path, _sealed(html))


def _sealed(html: str) -> str:
    """With a hash of itself, which an edit would break."""
    digest = hashlib.sha256(html.encode("utf-8", "backslashreplace")).hexdigest()
    return f"{html}<!-- pyomo-sd report {digest[:16]} -->\n"


def _print(shown: str) -> None:
    if sys.stdout is None:  # it was closed before we started
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(shown.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        # Python would try again, and complain, when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # then the reader has only had enough
            raise
