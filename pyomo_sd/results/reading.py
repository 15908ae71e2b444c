"""Reading saved results back."""

import dataclasses
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pyomo_sd.errors import FileError
from pyomo_sd.results import solution
from pyomo_sd.results.comparison import Comparison
from pyomo_sd.results.frontier import Frontier
from pyomo_sd.results.simulation import Simulation
from pyomo_sd.results.solution import Decision
from pyomo_sd.storage.files import read_text
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.inputs import protect

MAX_VALUES = 25_000_000  # each takes up to 80 bytes once it is read
# By a file's `content`: its type, and the newest format.
_CONTENTS: dict[Any, tuple[type, int]] = {
    "solution": (solution.Solution, solution.FORMAT),
    **{kind.content: (kind, kind.version) for kind in (Comparison, Simulation, Frontier)},
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that `save` wrote, or what `--json` printed. No code is run."""
    data = read_json(Path(path))
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise FileError(Path(path), "is not a saved solution: it has no format number.")
    kind, newest = _CONTENTS.get(str(data.get("content", "solution")), (object, 0))
    if data["format"] > newest:
        raise FileError(Path(path), f"has format {data['format']}. Upgrade pyomo-sd to read it.")
    protect(Path(path), updated_as=Format.JSON)
    try:
        return _record(kind, data)
    except KeyError as error:
        raise FileError(Path(path), f"is not a whole solution: {error} is missing.") from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise FileError(Path(path), f"is damaged ({error}). Save the solution again.") from error


def read_json(path: Path) -> Any:
    if sum(map((text := read_text(path)).count, ",[{")) > MAX_VALUES:
        raise FileError(path, f"is over the limit of {MAX_VALUES:,} values.")
    return parse_json(text, path)


def parse_json(text: str, path: Path, **hooks: Any) -> Any:
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        raise FileError(path, f"is not valid JSON ({error.msg}).", error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise FileError(path, "is not JSON that can be read. Save it again.") from error


def _as(kind: Any, value: Any, name: str) -> Any:
    """JSON as the type that a field declares. A field with a default may be absent."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        if all(get_origin(one) is Literal for one in arguments):
            return _one_of([choice for one in arguments for choice in get_args(one)], value)
        return None if value is None else _as(arguments[0], value, name)
    if origin is Literal:
        return _one_of(arguments, value)
    if dataclasses.is_dataclass(kind):
        return _record(kind, _plain(dict, value, name))
    if origin is tuple:
        return tuple(_as(arguments[0], one, name) for one in _plain(list, value, name))
    if origin is dict or kind is Decision:
        each = arguments[1] if arguments else float
        return (origin or kind)({k: _as(each, v, k) for k, v in _plain(dict, value, name).items()})
    if kind is float:
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"{name} is {value!r:.40}, not a finite number")
        return float(value)
    return _plain(kind, value, name)


def _record(kind: Any, data: dict[str, Any]) -> Any:
    given = {}
    for field in dataclasses.fields(kind):
        is_required = field.default is field.default_factory
        if is_required or field.name in data:
            given[field.name] = _as(field.type, data[field.name], field.name)
    return kind(**given)


def _plain(kind: type, value: Any, name: str) -> Any:
    if type(value) is not kind:
        raise ValueError(f"{name} is {value!r:.40}, which is no {kind.__name__}")
    return value


def _one_of(choices: Sequence[str], value: Any) -> Any:
    if value not in choices:
        raise ValueError(f"{value!r:.40} is not one of {', '.join(choices)}")
    return value
