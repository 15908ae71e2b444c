"""The compromise problem: the replications' mean model, plus a pull towards their decisions."""

import math

import numpy as np

from pyomo_sd.engine.quadratic import minimize
from pyomo_sd.engine.region import Region
from pyomo_sd.methods.compromise.replication import Replication
from pyomo_sd.program.arrays import Floats

# Keeps the dense problem small when there are many replications.
_MOST_MODELS = 64


def average_point(replications: list[Replication]) -> Floats:
    return np.asarray(np.mean([one.point for one in replications], axis=0))


def compromise_point(region: Region, replications: list[Replication]) -> Floats:
    """With integer variables, the best of the replications' own and the one nearest the relaxed."""
    average = average_point(replications)
    weight = float(np.median([one.weight for one in replications]))
    relaxed = _relaxed_compromise(region, replications, average, weight)
    if not region.lattice.integer.any():
        return relaxed

    def objective(point: Floats) -> float:
        model = np.mean([(one.cuts @ point).max() for one in replications])
        return float(model + min(max(weight, 0), 1e12) / 2 * ((point - average) ** 2).sum())

    own = np.unique([one.point for one in replications[:_MOST_MODELS]], axis=0)
    return min(map(region.nearest_decision, [relaxed, *own]), key=objective)


def _relaxed_compromise(
    region: Region, replications: list[Replication], average: Floats, weight: float
) -> Floats:
    if not 0 < weight < math.inf:
        return region.nearest(average)
    models = replications[:_MOST_MODELS]
    cuts = np.vstack([one.cuts for one in models])
    owner = np.repeat(np.arange(len(models)), [len(one.cuts) for one in models])
    heights = np.array([(one.cuts @ average).max() for one in models])
    rows = np.column_stack([cuts[:, 1:], -np.eye(len(models))[owner]])
    found = minimize(
        np.append(np.full(len(average) - 1, weight), np.zeros(len(models))),
        np.append(-weight * average[1:], np.full(len(models), 1 / len(models))),
        region.constraints(rows, heights[owner] - cuts[:, 0]),
    )
    return region.nearest(average if found is None else region.point(found.x))


def distance_from_average(point: Floats, replications: list[Replication], units: Floats) -> float:
    """The largest difference in any variable, over the largest value, in the user's units."""
    decision, average = point[1:] * units, average_point(replications)[1:] * units
    size = max(np.abs(decision).max(), np.abs(average).max())
    return float(np.abs(decision - average).max() / size) if size else 0.0
