"""Sequential bounding on two products: the bounds closing, and the partition behind them."""

import numpy as np
import substitution
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from style import BLUE, GREY, ORANGE, canvas

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.rounds import rounds
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams


def draw() -> Figure:
    program = compile_declared(substitution.scenario_creator(products=2))
    streams, options = Streams(program.distribution, "iid", 0), BoundingOptions(gap=1e-4)
    context = Context(centred_form(program, streams), streams, Run())
    blocks = Blocks(context, options)
    counts, lower, upper = np.transpose(
        [(blocks.cell_count, *one[:2]) for one in rounds(context, blocks, options)]
    )

    figure, cost = canvas(3.7), context.form.units.cost
    closing, partition = figure.subplots(1, 2)
    closing.semilogx(counts, upper * cost, "s-", color=ORANGE, markersize=4, label="upper bound")
    closing.semilogx(counts, lower * cost, "o-", color=BLUE, markersize=4, label="lower bound")
    closing.set(xlabel="Cells", ylabel="Expected cost", title="Both bounds hold in every round")
    closing.xaxis.set_major_formatter("{x:g}")
    closing.legend()

    cells, (least, most) = blocks._parts[0].cells, substitution.DEMANDS["narrow"].support()
    corners = (least + (most - least) * ends for ends in (cells.low, cells.high))
    for low, high in zip(*corners, strict=True):
        partition.add_patch(Rectangle(low, *(high - low), fill=False, linewidth=0.5, color=GREY))
    partition.set(xlim=(least, most), ylim=(least, most))
    partition.set(xlabel="Demand for product 1", ylabel="Demand for product 2")
    partition.set_title("Cells are small where cost bends")
    partition.spines[:].set_visible(True)
    return figure
