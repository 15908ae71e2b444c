"""A result as matplotlib figures. They are made without pyplot, so no window or state is left."""

import importlib.util
import math
from typing import Any

import numpy as np

from pyomo_sd.errors import UnsupportedError
from pyomo_sd.problem.linear_model import Sense
from pyomo_sd.report.fans import fan_plots
from pyomo_sd.results.comparison import Comparison
from pyomo_sd.results.frontier import Frontier
from pyomo_sd.results.simulation import Simulation
from pyomo_sd.results.solution import Bound, Histogram, Solution
from pyomo_sd.results.tables import printable

_BLUE, _ORANGE, _GREY = "#1f66a8", "#c8551b", "#66707a"
_MOST_VARIABLES = 12
_LONGEST_NAME = 22


def require_libraries() -> None:
    if not all(map(importlib.util.find_spec, ("matplotlib", "jinja2"))):
        raise UnsupportedError(
            "Plots and reports need the extra `report`. Run: pip install matplotlib jinja2"
        )


def solution_plots(solution: Solution) -> dict[str, Any]:
    """The figures for which the solution has the data, by name."""
    require_libraries()
    figures = {}
    if any(one.lower or one.upper for one in solution.history):
        figures["convergence"] = _convergence(solution)
    if solution.histogram:
        figures["distribution"] = _distribution(solution.histogram, solution)
    if solution.ranges:
        figures["replications"] = _replications(solution)
    if solution.training and solution.training.fans:
        figures |= fan_plots(solution.training.fans, (_BLUE, _ORANGE))
    return figures


def comparison_plots(comparison: Comparison) -> dict[str, Any]:
    rows = [(row.method, row.difference) for row in comparison.rows if row.difference]
    return {"comparison": _differences(rows, "decision")} if len(rows) > 1 else {}


def simulation_plots(simulation: Simulation) -> dict[str, Any]:
    if not simulation.rows:
        return {}
    figure, axes = _figure(1.0 + 0.34 * len(simulation.rows))
    for position, row in enumerate(simulation.rows):
        low, left, right, high = np.quantile(row.objectives, [0.05, 0.25, 0.75, 0.95])
        axes.hlines(
            [position] * 2, [low, left], [high, right], color=_BLUE, linewidth=[1, 6], alpha=0.5
        )
        axes.plot(row.objective.value, position, "o", color=_BLUE)
    _name_rows(axes, [row.policy for row in simulation.rows])
    axes.set_xlabel(_noun(simulation.sense).capitalize())
    if not simulation.tests:
        return {"policies": figure}
    best = simulation.tests[0].baseline
    rows = [(one.policy, one.difference) for one in simulation.tests if one.baseline == best]
    return {
        "policies": figure,
        "pairs": _differences([(best, Bound(0, 0, "estimate")), *rows], "policy"),
    }


def frontier_plots(frontier: Frontier) -> dict[str, Any]:
    known = [
        (one.risk, one.expected, one.weight) for one in frontier.points if one.risk and one.expected
    ]
    if not known:
        return {}
    figure, axes = _figure()
    risks, means, widths = zip(
        *((r.value, e.value, e.half_width) for r, e, _ in known), strict=True
    )
    axes.errorbar(risks, means, widths, marker="o", markersize=4, color=_BLUE, capsize=3)
    for risk, mean, weight in (known[0], known[-1]):
        rise = 7 if mean.value >= sum(means) / len(means) else -14  # away from the line
        place = {"xytext": (0, rise), "textcoords": "offset points", "ha": "center", "color": _GREY}
        axes.annotate(f"weight {weight:g}", (risk.value, mean.value), **place)
    axes.margins(0.15)
    noun = "Average of the worst outcomes" if frontier.measure.startswith("cvar") else "Risk"
    axes.set_xlabel(f"{noun} ({printable(frontier.measure)})", parse_math=False)
    axes.set_ylabel(f"Average {_noun(frontier.sense)}")
    return {"frontier": figure}


def _differences(rows: list[tuple[str, Bound]], noun: str) -> Any:
    figure, axes = _figure(0.9 + 0.28 * len(rows))
    values, widths = zip(*((one.value, one.half_width) for _, one in rows), strict=True)
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.errorbar(values, range(len(rows)), xerr=widths, fmt="o", color=_BLUE, capsize=3)
    _name_rows(axes, [name for name, _ in rows])
    axes.set_xlabel(f"Worse than the best {noun} by")
    return figure


def _figure(height: float = 2.9) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure((4.8, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_with_commas)
    axes.locator_params(axis="x", nbins=4)
    axes.locator_params(axis="y", nbins=5)
    return figure, axes


def _with_commas(tick: float, position: float) -> str:
    return f"{round(tick, 12) + 0.0:,.12g}".replace("-", "\N{MINUS SIGN}")


def _noun(sense: Sense) -> str:
    return "cost" if sense == "minimize" else "profit"


def _name_rows(axes: Any, names: list[str]) -> None:
    short = [
        n if len(n) <= _LONGEST_NAME else f"{n[:9]}...{n[-10:]}" for n in map(printable, names)
    ]
    axes.set_yticks(range(len(names)), short, parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)


def _convergence(solution: Solution) -> Any:
    figure, axes = _figure()
    history = solution.history
    for side, colour in (("upper", _ORANGE), ("lower", _BLUE)):
        known = [(k, bound) for k, one in enumerate(history) if (bound := getattr(one, side))]
        if known:
            rounds, values, widths = zip(
                *((k, b.value, b.half_width) for k, b in known), strict=True
            )
            label = f"{side} ({known[-1][1].kind})"
            axes.errorbar(
                rounds,
                values,
                widths,
                marker="o",
                markersize=3,
                color=colour,
                capsize=3,
                label=label,
            )
            _mark_estimates(axes, known, colour)
    ticks = range(len(history) - 1, -1, -max(math.ceil(len(history) / 7), 1))[::-1]
    axes.set_xticks(ticks, [f"{history[k].size:,}" for k in ticks])
    details = solution.details
    unit = (
        "Cells into which the outcomes are split"
        if details.cells
        else "Outcomes in each sample"
        if details.replications
        else "Iteration"
        if solution.training
        else "Round"
    )
    noun = _noun(solution.sense)
    measure = f"{noun.capitalize()} with its risk" if solution.risk else f"Average {noun}"
    axes.set(xlabel=unit, ylabel=measure)
    axes.legend(frameon=False)
    return figure


def _mark_estimates(axes: Any, known: list[tuple[int, Bound]], colour: str) -> None:
    """Estimates that came before a bound are drawn hollow."""
    guesses = [(k, bound.value) for k, bound in known if bound.kind == "estimate"]
    if guesses and known[-1][1].kind != "estimate":
        style = {"markerfacecolor": "white", "color": colour, "markersize": 4, "zorder": 3}
        axes.plot(*zip(*guesses, strict=True), "o", label="estimate", **style)


def _distribution(histogram: Histogram, solution: Solution) -> Any:
    figure, axes = _figure()
    count, is_cost = len(histogram.shares), solution.sense == "minimize"
    width = (histogram.high - histogram.low) / count or max(abs(histogram.low), 1.0) / 100
    middles = histogram.low + width * (np.arange(count) + 0.5)
    beyond = (middles - histogram.tail_start) * (1 if is_cost else -1)
    # The tail may start at the very edge of the last bar.
    colours = np.where(beyond > -0.500001 * width, _ORANGE, _BLUE)
    axes.bar(middles, 100 * np.array(histogram.shares), 0.92 * width, color=colours)
    if solution.objective:
        label = "with its risk" if solution.risk else "average"
        axes.axvline(solution.objective.value, color="black", linewidth=1, label=label)
    axes.axvline(
        histogram.tail_mean, color=_ORANGE, linestyle="--", label="average of the worst 5%"
    )
    axes.set(xlabel=_noun(solution.sense).capitalize(), ylabel="Share of outcomes, %")
    figure.legend(frameon=False, loc="outside upper center", ncols=2)
    return figure


def _replications(solution: Solution) -> Any:
    """The variables that differ most, each as a share of its own largest value."""
    rows: list[tuple[Any, ...]] = []
    for name, (low, middle, high) in solution.ranges.items():
        chosen = solution.decision.get(name, middle)
        size = max(abs(low), abs(high), abs(chosen)) or 1.0
        rows.append((name, *(100 * (value - chosen) / size for value in (low, middle, high))))
    rows = sorted(rows, key=lambda row: row[1] - row[3])[:_MOST_VARIABLES]
    names, lows, middles, highs = zip(*rows, strict=True)
    figure, axes = _figure(1.0 + 0.26 * len(rows))
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.hlines(range(len(rows)), lows, highs, color=_BLUE, linewidth=3, alpha=0.5)
    axes.plot(middles, range(len(rows)), "o", color=_BLUE, markersize=4)
    _name_rows(axes, list(names))
    axes.set_xlabel("Difference from the decision, %")
    return figure
