"""The subexpressions of a Pyomo model that hold no free variable."""

from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_types

_SAFE_HEIGHT = 16  # a recursion through so many levels is far from Python's limit


class Constants:
    """Finds them without recursion, and looks into each subexpression once."""

    def __init__(self, is_free: Callable[[Any], bool], on_tall: Callable[[Any], None]) -> None:
        """`on_tall` gets each that is too tall for a recursion, after those that lie in it."""
        self._is_free, self._on_tall = is_free, on_tall
        # Each expression, kept so that its id is, and its height: None if it has a free variable.
        self._heights: dict[int, tuple[Any, int | None]] = {}

    def __contains__(self, expression: Any) -> bool:
        if id(expression) not in self._heights:
            self._measure(expression)
        return self._heights[id(expression)][1] is not None

    def _measure(self, expression: Any) -> None:
        path, waiting, below = [expression], [iter(expression.args)], [0]
        while path:
            for part in waiting[-1]:
                if part.__class__ in native_types:
                    continue
                if not part.is_expression_type():
                    height = None if self._is_free(part) else 0
                elif id(part) in self._heights:
                    height = self._heights[id(part)][1]
                else:
                    path.append(part)
                    waiting.append(iter(part.args))
                    below.append(0)
                    break
                if height is None:
                    self._heights |= {id(one): (one, None) for one in path}
                    return
                below[-1] = max(below[-1], height)
            else:
                node, height = path.pop(), below.pop() + 1
                waiting.pop()
                self._heights[id(node)] = node, height
                if below:
                    below[-1] = max(below[-1], height)
                if height > _SAFE_HEIGHT and not _is_plain(node):
                    self._on_tall(node)


def _is_plain(node: Any) -> bool:
    """Whether it is an ordinary operation, which is read as part of the expression around it."""
    return bool(node.is_potentially_variable() and not node.is_named_expression_type())
