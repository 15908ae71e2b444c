"""Whether a decision has a recourse in every outcome, and not only in those that were drawn."""

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.forms.side_by_side import deviation_ranges
from pyomo_sd.engine.solvers.polyhedron import Unbounded

# In the engine's units. A recourse that absorbs a deviation this large is taken to absorb any.
_FAR = 1e6
_MOST_ENTRIES, _MOST_WORK = 1000, 10**7  # the second in entries times nonzeros


def recourse_is_assured(context: Context, point: Floats) -> bool:
    """True if each entry is harmless in one direction, and the worst corner is feasible."""
    form, count = context.form, len(context.form.entry_row)
    if len(form.varying.matrix_entry) or form.has_integer_recourse or count > _MOST_ENTRIES:
        return False
    if count * context.oracle.size > _MOST_WORK:
        return False
    probes = _FAR * np.eye(count)
    probes[form.varying.cost_entry] = 0.0
    try:
        may_rise, may_fall = (
            np.isfinite(context.oracle.values(point, s * probes)) for s in (1, -1)
        )
        lowest, highest = deviation_ranges(form)
        worst = np.select([may_rise & may_fall, may_rise, may_fall], [0.0, lowest, highest], np.inf)
        return bool(
            np.isfinite(worst).all() and np.isfinite(context.oracle.values(point, worst[None])[0])
        )
    except Unbounded:
        return False
