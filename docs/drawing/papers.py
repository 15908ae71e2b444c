"""The gallery's pictures of the papers' models. Each takes the names of its example's run."""

from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from plans import legend_below
from pyomo.repn import generate_standard_repn
from scipy import stats
from style import BLUE, GREY, ORANGE, SKY, canvas

import pyomo_sd as sd

HEIGHT = 3.2


def transshipment(run: SimpleNamespace) -> Figure:
    """A retailer that cannot ship is a newsvendor, whose best stock has a closed form."""
    figure, shops = canvas(HEIGHT), list(run.MEAN)
    axes, service = figure.subplots(), run.SHORTAGE / (run.SHORTAGE + run.HOLDING)
    alone = [stats.norm.ppf(service, scale=run.DEVIATION[i]) for i in shops]
    together = [run.model.stock[i].value - run.MEAN[i] for i in shops]
    _paired_bars(axes, shops, {"each on its own": alone, "shipping to each other": together})
    axes.set(title="Safety stock", xlabel="Retailer", ylabel="Stock above mean demand")
    legend_below(figure, axes)
    return figure


def substitution(run: SimpleNamespace) -> Figure:
    figure, products = canvas(HEIGHT), list(run.model.made)
    made, closing = figure.subplots(1, 2)
    demands = [run.DEMANDS["narrow"].mean()] * len(products)
    amounts = [run.model.made[i].value for i in products]
    _paired_bars(made, products, {"mean demand": demands, "made": amounts})
    made.set(title="What to make", xlabel="Product, from best to worst", ylabel="Units")
    legend_below(figure, made)

    rounds = [one for one in run.solution.history if one.lower and one.upper]
    for side, colour, look, rise in (("upper", ORANGE, "s-", 4), ("lower", BLUE, "o-", -12)):
        line = np.array([(one.size, getattr(one, side).value) for one in rounds])
        closing.semilogx(*line.T, look, color=colour, markersize=4)
        closing.annotate(f"{side} bound", line[0], (9, rise), textcoords="offset points", c=colour)
    closing.set(title="How the bounds close", xlabel="Cells", ylabel="Expected cost", ymargin=0.15)
    closing.xaxis.set_major_formatter("{x:g}")
    return figure


def semiconductor(run: SimpleNamespace) -> Figure:
    names = {"mean": "planning for the mean", "tree": "planning on a tree"}
    return _runs(run.simulation, names, "Profit")


def forecast_evolution(run: SimpleNamespace) -> Figure:
    names = {"chance constraint": "with a safety stock", "moments": "planning on a tree"}
    return _runs(run.simulation, names, "Cost of a period")


def knapsack(run: SimpleNamespace) -> Figure:
    figure, items = canvas(HEIGHT), list(run.model.early.values())
    objective = generate_standard_repn(run.model.profit.expr)
    profits = dict(
        zip((x.name for x in objective.linear_vars), objective.linear_coefs, strict=True)
    )
    first, second = figure.subplots(1, 2)
    for is_packed, colour, label in ((True, BLUE, "packed now"), (False, GREY, "left out")):
        own = [x for x in items if (x.value > 0.5) == is_packed]
        first.bar(
            [x.index() for x in own], [profits[x.name] for x in own], color=colour, label=label
        )
    first.set(title="The early items", xlabel="Item", ylabel="Its profit")
    legend_below(figure, first)

    totals = sd.evaluate(run.model, run.solution, variables=run.model.late).outcomes.objective
    later = totals - sum(profits[x.name] * x.value for x in items)
    second.bar(np.arange(len(later)) + 1, later, color=SKY)
    second.set(title="What can be added later", xlabel="Scenario", ylabel="Further profit")
    return figure


def ordering(run: SimpleNamespace) -> Figure:
    figure, points = canvas(HEIGHT), run.frontier.points
    axes, weights = figure.subplots(), [point.weight for point in points]
    lines = (
        ("expected cost", [point.expected.value for point in points], ORANGE, "s-"),
        ("semi-deviation", [point.risk.value for point in points], GREY, "^-"),
        ("lost sales", [run.lost_sales(run.model, point.decision) for point in points], BLUE, "o-"),
    )
    for label, values, colour, look in lines:
        changes = np.array(values) / values[0] - 1
        axes.plot(weights, changes, look, color=colour)
        place = {"xytext": (9, 0), "textcoords": "offset points", "va": "center", "color": colour}
        axes.annotate(f"{label}, {changes[-1]:+.1%}", (weights[-1], changes[-1]), **place)
    axes.set(title="What caution changes", xlabel="Weight on the risk", xticks=weights)
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.locator_params(axis="y", steps=[1, 2, 5])
    axes.grid(axis="y")
    return figure


def _paired_bars(axes: Axes, names: list[int], pair: dict[str, list[float]]) -> None:
    for (label, heights), colour, shift in zip(
        pair.items(), (GREY, BLUE), (-0.2, 0.2), strict=True
    ):
        bars = axes.bar(np.array(names) + shift, heights, 0.38, color=colour, label=label)
        axes.bar_label(bars, fmt="{:.0f}", padding=2)
    axes.set(xticks=names, ymargin=0.12)


def _runs(simulation: sd.Simulation, names: dict[str, str], quantity: str) -> Figure:
    """Two policies on the same simulated paths, in the order of the second's result."""
    figure = canvas(HEIGHT)
    axes, results = figure.subplots(), {row.policy: row.objectives for row in simulation.rows}
    pairs = np.array([results[policy] for policy in names])
    pairs, places = pairs[:, pairs[1].argsort()], np.arange(pairs.shape[1]) + 1
    axes.vlines(places, *pairs, color=GREY, linewidth=0.8)
    for own, label, colour, shape in zip(pairs, names.values(), (ORANGE, BLUE), "so", strict=True):
        axes.plot(places, own, shape, color=colour, markersize=5, label=label)
    axes.set(title="Both policies on the same futures", ylabel=quantity, xticks=[])
    axes.set_xlabel("Simulated futures, in order of the tree's result")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    legend_below(figure, axes)
    return figure
