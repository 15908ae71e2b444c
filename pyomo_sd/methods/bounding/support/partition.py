"""Boxes that cover the support, each with its probability and its conditional mean."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.methods.bounding.support.coordinates import Coordinates
from pyomo_sd.methods.bounding.support.marginals import Moments


class Cells(NamedTuple):
    """A partition, a row for each cell. `listed` has the parameters that are not coordinates."""

    probability: Floats
    listed: Floats
    low: Floats
    high: Floats
    mean: Floats
    excess: Floats
    error: Floats

    @property
    def size(self) -> int:
        return len(self.probability)

    def take(self, rows: Any) -> "Cells":
        return Cells._make(array[rows] for array in self)


def whole_support(coordinates: Coordinates) -> Cells:
    listed, probability = coordinates.listed.enumerate(0, coordinates.listed.count or 0)
    low, high = np.array([one.support for one in coordinates.marginals]).reshape(-1, 2).T
    _, *moments = _moments(coordinates, np.arange(len(coordinates)), low, high)
    return Cells(
        probability, listed, *(np.tile(row, (len(listed), 1)) for row in (low, high, *moments))
    )


def split(coordinates: Coordinates, cells: Cells, chosen: Ints, axes: Ints) -> Cells:
    """Cut each chosen cell across its axis, at the conditional mean."""
    low, high, at = (array[chosen, axes] for array in (cells.low, cells.high, cells.mean))
    ends, starts = at.copy(), at.copy()
    for axis in np.unique(axes):
        own = axes == axis
        ends[own], starts[own] = coordinates.marginals[axis].cut(low[own], high[own], at[own])
    sides = [(low, ends), (starts, high)]
    moments = [_moments(coordinates, axes, *side) for side in sides]
    total, rows = moments[0].mass + moments[1].mass, np.arange(len(chosen))
    parts = [cells.take(np.delete(np.arange(cells.size), chosen))]
    for side, own_moments in zip(sides, moments, strict=True):
        half = cells.take(chosen)
        half.probability[:] *= own_moments.mass / total
        half.low[rows, axes], half.high[rows, axes] = side
        half.mean[rows, axes], half.excess[rows, axes] = own_moments.mean, own_moments.excess
        half.error[rows, axes] = own_moments.error
        parts.append(half.take(half.probability > 0))
    return Cells._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def _moments(coordinates: Coordinates, axes: Ints, low: Floats, high: Floats) -> Moments:
    found = np.empty((4, len(axes)))
    for axis in np.unique(axes):
        own = axes == axis
        found[:, own] = coordinates.marginals[axis].moments(low[own], high[own])
    return Moments(*found)
