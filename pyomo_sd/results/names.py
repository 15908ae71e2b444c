"""A variable's name, as Pyomo spells it, taken apart into its component and its index."""

import ast
import re
from collections.abc import Hashable

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LAST_INDEX = re.compile(rf"""((?:{_QUOTED}|[^'"])+?)\[((?:{_QUOTED}|[^'"\[\]])+)\]""")
_PART = re.compile(rf"""{_QUOTED}|[^'",()]+""")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")


def component_and_index(name: str) -> tuple[str, Hashable]:
    """`b[1].x[a,2]` gives `b[1].x` and `("a", 2)`. A name with no index gets the empty string."""
    if not (found := _LAST_INDEX.fullmatch(name)):
        return name, ""
    parts = tuple(map(_index_part, _PART.findall(found[2])))
    return found[1], parts[0] if len(parts) == 1 else parts


def _index_part(text: str) -> Hashable:
    """Pyomo quotes a string that looks like a number."""
    try:
        is_literal = text[0] in "'\"" or _NUMBER.fullmatch(text)
        return ast.literal_eval(text) if is_literal else text
    except (SyntaxError, ValueError):  # a name from a file need not be in Pyomo's spelling
        return text
