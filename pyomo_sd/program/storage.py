"""Reading saved solutions back."""

import json
import math
import os
from pathlib import Path
from typing import Any, get_args

from pyomo_sd.program.errors import FileError
from pyomo_sd.program.files import read_text
from pyomo_sd.program.solution import (
    FORMAT,
    Bound,
    Decision,
    Details,
    Kind,
    Sense,
    Solution,
    Status,
)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` or `pyomo-sd solve --json` wrote. No code is run."""
    data = read_json(Path(path))
    if not isinstance(data, dict) or type(data.get("format")) is not int or data["format"] < 1:
        raise FileError(Path(path), "is not a saved solution: it has no format number.")
    if data["format"] > FORMAT:
        raise FileError(Path(path), f"has format {data['format']}. Upgrade pyomo-sd to read it.")
    try:
        return _solution(data)
    except KeyError as error:
        raise FileError(Path(path), f"is not a whole solution: {error} is missing.") from error
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise FileError(Path(path), f"is damaged ({error}). Save the solution again.") from error


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise FileError(path, f"is not valid JSON ({error.msg}).", error.lineno) from error
    except (RecursionError, ValueError) as error:
        raise FileError(path, "is not JSON that can be read. Save it again.") from error


def _solution(data: dict[str, Any]) -> Solution:
    details = data.get("details", {})
    for name, value in details.items():
        if value is not None:
            _number(value, name)
    return Solution(
        method=str(data["method"]),
        status=_one_of(Status, data["status"]),
        sense=_one_of(Sense, data["sense"]),
        confidence=_number(data["confidence"], "confidence"),
        decision=Decision({name: _number(v, name) for name, v in data["decision"].items()}),
        lower=_bound(data["lower"]),
        upper=_bound(data["upper"]),
        seed=int(data["seed"]),
        seconds=_number(data["seconds"], "seconds"),
        details=Details(**details),
        notes=tuple(map(str, data.get("notes", ()))),
    )


def _bound(data: dict[str, Any] | None) -> Bound | None:
    if data is None:
        return None
    value, half_width = (_number(data[name], name) for name in ("value", "half_width"))
    return Bound(value, half_width, _one_of(Kind, data["kind"]))


def _number(value: Any, name: str) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}, not a finite number")
    return float(value)


def _one_of(choices: Any, value: Any) -> Any:
    if value not in get_args(choices):
        raise ValueError(f"{value!r} is not one of {', '.join(get_args(choices))}")
    return value
