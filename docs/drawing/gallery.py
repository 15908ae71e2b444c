"""The gallery's entries: each runs an example, and keeps what it printed and a picture of it."""

import contextlib
import io
import runpy
from collections.abc import Callable
from types import SimpleNamespace

import papers
import plans
from matplotlib.figure import Figure
from style import EXAMPLES

# Each example, and what draws its picture from the names that it leaves behind.
ENTRIES: dict[str, Callable[[SimpleNamespace], Figure]] = {
    "bakery": plans.bakery,
    "supply_chain": plans.supply_chain,
    "microgrid": plans.microgrid,
    "day_ahead": plans.day_ahead,
    "reservoir": plans.reservoir,
    "portfolio": plans.portfolio,
    "transshipment": papers.transshipment,
    "substitution": papers.substitution,
    "semiconductor": papers.semiconductor,
    "forecast_evolution": papers.forecast_evolution,
    "knapsack": papers.knapsack,
    "ordering": papers.ordering,
}


def run_example(name: str) -> tuple[str, SimpleNamespace]:
    """What the example prints, and its global names."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    lines = printed.getvalue().splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines), SimpleNamespace(**names)
