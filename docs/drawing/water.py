"""The reservoir's level and the water's value, from the code of the tutorial itself."""

import re

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import BLUE, DOCS, ORANGE, canvas


def draw() -> Figure:
    (page,) = (path for path in DOCS.rglob("reservoir.md") if path.parent.name != "gallery")
    names = {}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if "solution" not in names:
            exec(block, names)
    (fan,) = names["solution"].training.fans
    figure = canvas(3.3)
    level, value = figure.subplots(1, 2)
    draw_fan(level, fan.stages, fan.levels, BLUE)
    draw_fan(value, fan.stages, fan.marginal_values, ORANGE)
    level.set(title="Water in the reservoir", ylabel="Level")
    value.set(title="What the water is worth", ylabel="Saving from one more unit")
    figure.legend(*level.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def draw_fan(axes: Axes, months: tuple, quantiles: tuple, colour: str) -> None:
    lowest, low, median, high, highest = quantiles
    axes.plot(months, median, color=colour, label="the median path")
    band = {"color": colour, "linewidth": 0}
    axes.fill_between(months, low, high, alpha=0.3, label="half of the paths", **band)
    axes.fill_between(months, lowest, highest, alpha=0.14, label="nine in ten", **band)
    axes.set(xlabel="Month", xlim=(months[0], months[-1]), ylim=(0, None))
    axes.locator_params(axis="x", integer=True, nbins=6)
