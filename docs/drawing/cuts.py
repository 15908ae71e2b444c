"""How the cuts of stochastic decomposition build up, in one run on `examples/newsvendor.py`."""

import newsvendor
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import BLUE, GREY, INK, ORANGE, SKY, canvas

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import StandardForm, centred_form
from pyomo_sd.methods.sd.decomposition import Decomposition
from pyomo_sd.methods.sd.stopping import TOLERANCES
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Purpose, Streams

OUTCOMES = (1, 3, 8, 60)
FIRST_ORDER = 160.0
ORDERS = np.linspace(20, 170, 301)


def draw() -> Figure:
    program = compile_declared(newsvendor.scenario_creator())
    streams = Streams(program.distribution, "sobol", 1)
    context = Context(centred_form(program, streams), streams, Run())
    start = np.array([1, FIRST_ORDER / context.form.units.decision[0]])
    run = Decomposition(context, start, TOLERANCES["tight"], Purpose.REPLICATION)
    figure = canvas(5.6)
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    earlier = []  # SD keeps only a few cuts, and revises those as the sample grows
    for axes, count in zip(panels.flat, OUTCOMES, strict=True):
        run.run(count, count, after_step=lambda: earlier.append(run.bundle.cuts[-1]))
        _draw_cuts(axes, run, np.array(earlier), context.form)
        axes.set(xlabel="Papers ordered", ylabel="Expected profit")
        axes.label_outer()
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, columnspacing=1.2
    )
    return figure


def _draw_cuts(axes: Axes, run: Decomposition, earlier: np.ndarray, form: StandardForm) -> None:
    """The engine minimises in scaled units, and the picture shows the profit."""
    unit, cost = form.units.decision[0], -abs(form.units.cost)
    points = np.vstack([np.ones_like(ORDERS), ORDERS / unit])
    cuts = cost * run.bundle.cuts @ points
    demands = newsvendor.DEMAND.ppf((np.arange(4000) + 0.5) / 4000)
    sold = np.minimum(ORDERS[:, None], demands).mean(axis=1)
    truth = newsvendor.PRICE * sold - newsvendor.COST * ORDERS
    axes.plot(ORDERS, truth, "--", color=GREY, linewidth=1.4, label="the true profit")
    lines = axes.plot(ORDERS, (cost * earlier @ points).T, color=SKY, linewidth=0.7, zorder=1)
    lines[0].set_label("each cut, as made")
    axes.plot(ORDERS, cuts.min(axis=0), color=BLUE, linewidth=2.2, label="the cuts kept")
    order = run.point[1] * unit
    axes.plot(order, cost * run.value, "o", color=ORANGE, markersize=8, label="best order so far")
    axes.text(0.5, 0.06, f"order {order:.0f}", transform=axes.transAxes, ha="center", color=INK)
    title = f"After {run.sample.size} outcome" + "s" * (run.sample.size > 1)
    axes.set(xlim=ORDERS[[0, -1]], ylim=(-50, 250), title=title)
