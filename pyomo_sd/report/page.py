"""Results as one HTML page that needs no other file."""

import base64
import decimal
import io
import os
import warnings
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path
from typing import Any

from pyomo_sd.errors import OptionError
from pyomo_sd.report.plots import (
    comparison_plots,
    frontier_plots,
    require_libraries,
    simulation_plots,
    solution_plots,
)
from pyomo_sd.results.comparison import Comparison
from pyomo_sd.results.frontier import Frontier
from pyomo_sd.results.rendering import RENDERER
from pyomo_sd.results.simulation import Simulation
from pyomo_sd.results.solution import Bound, Solution, bound_rows
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.outputs import save, whole

_LISTED_VARIABLES, _SHORTENED_TO = 25, 10
_CLOSED = 1e-9  # a relative gap that is only rounding
_SECTIONS: dict[str, tuple[type, Callable[[Any], dict[str, Any]]]] = {
    "solution": (Solution, solution_plots),
    "comparison": (Comparison, comparison_plots),
    "simulation": (Simulation, simulation_plots),
    "frontier": (Frontier, frontier_plots),
}
_ENDINGS = {
    "converged": "",
    "time_limit": "The run reached its time limit first.",
    "sample_limit": "The run reached the limit on its samples first.",
    "iteration_limit": "The run could not narrow the gap as far as was asked.",
    "interrupted": "The run was interrupted.",
    "infeasible": "No decision is feasible in every outcome.",
    "unbounded": "The objective improves without limit.",
}


def report(results: Iterable[Any], path: str | os.PathLike[str] | None) -> str:
    """The HTML page of at most one result of each kind. It is written if a path is given."""
    require_libraries()
    import jinja2

    given = _by_kind([one for one in results if one is not None])
    figures = {k: v for one in given.values() for k, v in plots_of(one).items()}
    solution = given.get("solution")
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = _number
    page = environment.from_string(template).render(
        **given,
        meaning=meaning(solution) if solution else "",
        bounds=bound_rows(solution) if solution else (),
        glosses=_glosses(solution) if solution else {},
        listed=_LISTED_VARIABLES,
        shortened=_SHORTENED_TO,
        pictures={name: _picture(figure) for name, figure in figures.items()},
    )
    if path is not None:
        first, has_answer = next(iter(given.values())), any(r.has_answer for r in given.values())
        save(Path(path), {Format.HTML: lambda: page}, whole(first), has_answer)
    return page


def plots_of(result: Any) -> dict[str, Any]:
    require_libraries()
    return next(plots(result) for kind, plots in _SECTIONS.values() if type(result) is kind)


def _by_kind(results: list[Any]) -> dict[str, Any]:
    found = {
        name: one for name, (kind, _) in _SECTIONS.items() for one in results if type(one) is kind
    }
    if len(found) < len(results):
        raise OptionError(f"A report takes at most one of each of these: {', '.join(_SECTIONS)}.")
    return found


def meaning(solution: Solution) -> str:
    """What the bounds say, for a reader who knows the problem and not the method."""
    ending, cost = _ENDINGS[solution.status], solution.objective
    if not solution.decision or cost is None:
        unknown = "The decision's expected objective is not known."
        return f"{ending} {unknown * bool(solution.decision)}".strip()
    is_cost = solution.sense == "minimize"
    optimum = solution.lower if is_cost else solution.upper
    margin = f", give or take {_at_least(cost.half_width)}" * bool(cost.half_width)
    about = _qualifier(solution, cost)
    verb = "costs" if is_cost else "earns"
    how = f"With its risk counted in ({solution.risk})," if solution.risk else "On average"
    first = f"{how} this decision {verb} {about}{_rounded(cost)}{margin}."
    return f"{first} {_shortfall(solution, cost, optimum)} {ending}".strip()


def _qualifier(solution: Solution, cost: Bound) -> str:
    """Cells and cuts bound the decision's objective from one side, and do not compute it."""
    if cost.kind == "estimate":
        return "about "
    if cost.kind == "statistical" or not (solution.training or solution.details.cells):
        return ""
    if solution.gap is not None and solution.gap <= _CLOSED * abs(cost.value):
        return ""
    return "at most " if solution.sense == "minimize" else "at least "


def _glosses(solution: Solution) -> dict[str, str]:
    """What each of the rows of bounds means. An estimate is not put as a bound."""
    is_cost = solution.sense == "minimize"
    verb, better = ("costs", "less") if is_cost else ("earns", "more")
    how = "with its risk counted in" if solution.risk else "on average"
    own, other = ("upper", "lower") if is_cost else ("lower", "upper")
    cost, optimum, glosses = solution.objective, getattr(solution, other), {}
    if cost:
        glosses[own] = f"This decision {verb} {_qualifier(solution, cost)}this much {how}."
    if optimum and optimum.kind == "estimate":
        glosses[other] = f"An estimate of what the best decision {verb}."
    elif optimum:
        glosses[other] = f"No decision {verb} {better} {how}."
    if cost and optimum and "estimate" not in (cost.kind, optimum.kind):
        glosses["gap"] = "The most that a better decision could gain."
    if solution.regret:
        glosses["regret"] = "What a better decision could gain, measured on the same outcomes."
    return glosses


def _shortfall(solution: Solution, cost: Bound, optimum: Bound | None) -> str:
    if optimum is None or solution.gap is None or "estimate" in (cost.kind, optimum.kind):
        return "This run does not show how much better another decision could do."
    regret = solution.regret
    most = solution.gap if regret is None else regret.value + regret.half_width
    share = f", or {_at_least(100 * most / abs(cost.value))}%" if cost.value else ""
    is_certain = cost.kind == optimum.kind == "deterministic"
    if is_certain and most <= _CLOSED * abs(cost.value):
        return "It is certain that no decision does better."
    sure = (
        "It is certain that" if is_certain else f"With {100 * solution.confidence:g}% confidence,"
    )
    return f"{sure} no decision does better by more than {_at_least(most)}{share}."


def _at_least(margin: float) -> str:
    """To two digits. Rounding down would claim more than is known."""
    return _number(
        float(decimal.Context(2, decimal.ROUND_CEILING).create_decimal(repr(float(margin))))
    )


def _rounded(bound: Bound) -> str:
    """To the digits that its half-width leaves a meaning."""
    ratio = abs(bound.value) / bound.half_width if bound.half_width else 1e6
    return _number(bound.value, min(len(str(int(ratio))) + 1, 10))


def _number(value: float, digits: int = 6) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.15g}" if 1e-4 <= abs(rounded) < 1e15 else f"{rounded:g}"


def _picture(figure: Any) -> str:
    """As an image's address, in which no name can be taken for markup."""
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables have every name in full
        figure.savefig(data, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()


def register_renderer() -> None:
    """Give the results their `report` and `plots`."""
    RENDERER.report, RENDERER.plots = report, plots_of
