"""Draws docs/bounding.png: the bounds closing on two products, and the partition behind them.

`python benchmarks/bounding_figure.py`
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.methods.bounding.blocks import Blocks
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.bounding.rounds import rounds
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "examples"))
import substitution  # noqa: E402

program = compile_declared(substitution.scenario_creator(products=2))
streams, options = Streams(program.distribution, "iid", 0), BoundingOptions(gap=1e-4)
context = Context(centred_form(program, streams), streams, Run())
blocks = Blocks(context, options)
counts, lower, upper = np.transpose(
    [(blocks.cell_count, *one[:2]) for one in rounds(context, blocks, options)]
)

figure, (closing, partition) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
closing.semilogx(counts, upper * context.form.units.cost, "o-", label="upper bound")
closing.semilogx(counts, lower * context.form.units.cost, "s-", label="lower bound")
closing.set(xlabel="cells", ylabel="expected cost", title="Both bounds hold at every round")
closing.legend()

cells, (least, most) = blocks._parts[0].cells, substitution.DEMANDS["narrow"].support()
for low, high in zip(
    *(least + (most - least) * ends for ends in (cells.low, cells.high)), strict=True
):
    partition.add_patch(plt.Rectangle(low, *(high - low), fill=False, linewidth=0.5))
partition.set(xlim=(least, most), ylim=(least, most), aspect="equal")
partition.set(xlabel="demand for product 1", ylabel="demand for product 2")
partition.set_title("Cells are small only where the cost bends")
figure.savefig(ROOT / "docs" / "bounding.png", dpi=100)
