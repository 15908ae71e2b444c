"""How a result reaches its report and plots, which are drawn by a package that imports it."""

from collections.abc import Callable
from typing import Any


class Renderer:
    """`pyomo_sd.report` fills in these functions when `pyomo_sd` is imported."""

    report: Callable[[list[Any], Any], str]
    plots: Callable[[Any], dict[str, Any]]


RENDERER = Renderer()
