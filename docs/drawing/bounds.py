"""What the bounds and the gap mean, from runs on `examples/supply_chain.py`."""

import supply_chain
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import BLUE, GREY, INK, ORANGE, PALE, canvas

import pyomo_sd as sd

SAMPLES = (8, 32, 128, 512)


def draw() -> Figure:
    model = supply_chain.scenario_creator()
    runs = [
        sd.solve(model, "saa", samples=size, evaluation_samples=64 * size, seed=1)
        for size in SAMPLES
    ]
    figure = canvas(5.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1.75, 1])
    _explain(above, runs[0])
    _narrow(below, runs)
    low, high = _ends(runs[0])
    below.set_xlim(low - (high - low) / 100, high + (high - low) / 100)
    return figure


def _ends(run: sd.Solution) -> tuple[float, float]:
    return run.lower.value - run.lower.half_width, run.upper.value + run.upper.half_width


def _interval(axes: Axes, bound: sd.Bound, y: float, colour: str, size: float) -> None:
    shape = "o" if colour == BLUE else "s"
    look = {"color": colour, "marker": shape, "markersize": size, "capsize": 0.7 * size}
    axes.errorbar(bound.value, y, xerr=bound.half_width, **look)


def _explain(axes: Axes, run: sd.Solution) -> None:
    low, high = _ends(run)
    axes.fill_betweenx([0, 3], low, high, color=PALE, alpha=0.55, linewidth=0)
    sides = (
        ("Upper bound", run.upper, 2.1, ORANGE, "what this decision costs on average", high),
        ("Lower bound", run.lower, 1.0, BLUE, "no decision costs less on average", low),
    )
    for name, bound, y, colour, meaning, end in sides:
        _interval(axes, bound, y, colour, 8)
        side, shift = ("left", 6) if end == low else ("right", -6)
        text = {"textcoords": "offset points", "ha": side}
        figures = f"{name}: {bound.value:,.0f} ± {bound.half_width:.0f}"
        axes.annotate(figures, (end, y), (shift, 26), color=colour, weight="bold", **text)
        axes.annotate(meaning, (end, y), (shift, 12), **text)
    note = "Each bar allows for\nthe error of sampling."
    axes.annotate(note, (low, 3), (6, -6), textcoords="offset points", va="top", color=GREY)
    span = {"arrowstyle": "<|-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (low, 0), (high, 0), arrowprops=span)
    middle, text = ((low + high) / 2, 0), {"textcoords": "offset points", "ha": "center"}
    gap = f"Gap: {run.gap:.0f}, or {run.relative_gap:.1%}"
    axes.annotate(gap, middle, (0, 8), weight="bold", **text)
    meaning = f"With {run.confidence:.0%} confidence, no other decision saves more than this."
    axes.annotate(meaning, middle, (0, -18), **text)
    axes.set(ylim=(-0.55, 3), title="The best possible cost lies in the shaded range")
    axes.set_axis_off()


def _narrow(axes: Axes, runs: list[sd.Solution]) -> None:
    for y, run in enumerate(runs):
        low, high = _ends(run)
        axes.barh(y, high - low, 0.8, low, color=PALE, alpha=0.55)
        _interval(axes, run.upper, y - 0.17, ORANGE, 4)
        _interval(axes, run.lower, y + 0.17, BLUE, 4)
        place = {"transform": axes.get_yaxis_transform(), "va": "center", "color": GREY}
        axes.text(1.01, y, f"gap {run.relative_gap:.2%}", **place)
    axes.set_yticks(range(len(runs)), [f"{run.details.samples} outcomes" for run in runs])
    axes.set(xlabel="Expected cost", title="Larger samples narrow it")
    axes.invert_yaxis()
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_formatter("{x:,.0f}")
