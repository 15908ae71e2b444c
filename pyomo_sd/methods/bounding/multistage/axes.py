"""Each stage's parameters as scalar coordinates, and how the program's numbers depend on them.

The cost is convex in a coordinate that stands only in right-hand sides and in the coefficients of
variables from earlier stages. A finite factor that is not of this kind has its outcomes listed.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.bounding.support.coordinates import Coordinates, Unsuited, Use, uses_of
from pyomo_sd.problem.two_stage import Entry, Place
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.formula import Range, Slopes, intervals, slopes

_ROUNDING = 1e-13


class Dependence(NamedTuple):
    """A number of some stage, and the most that a unit of one coordinate can change it by."""

    position: int
    stage: int
    coordinate: int
    steepness: float


class Spread(NamedTuple):
    """The moments of some boxes, by coordinate. `excess` is the mean of `max(value - mean, 0)`."""

    mass: Floats
    mean: Floats
    excess: Floats


class Axes:
    def __init__(self, periods: Periods) -> None:
        self._periods, process = periods, periods.process
        self.support = periods.program.distribution.support()
        stages, uses = range(2, periods.count + 1), uses_of(periods.form.program, self._place)
        # Each stage's independent parameters, which its coordinates number from zero.
        self._columns = {
            t: [int(k) for _, own in process.independent(t) for k in own] for t in stages
        }
        self._coordinates = {t: self._of_stage(t, uses) for t in stages}
        listed = {id(one) for own in self._coordinates.values() for one in own.listed.factors}
        self.listed = process.only(lambda factor: id(factor) in listed)
        self._loadings = {t: own.loadings.toarray() for t, own in self._coordinates.items()}
        self._is_unlisted = {
            t: np.array(
                [id(f) not in listed for f, own in process.independent(t) for _ in own], bool
            )
            for t in stages
        }

    def __getitem__(self, stage: int) -> Coordinates:
        return self._coordinates[stage]

    def whole_box(self, stage: int) -> Floats:
        """Two rows: the coordinates' lower ends, and their upper ends."""
        return np.array([one.support for one in self[stage].marginals]).reshape(-1, 2).T

    def spread(self, stage: int, low: Floats, high: Floats) -> Spread:
        found = np.empty((3, *low.shape))
        for index, marginal in enumerate(self[stage].marginals):
            found[:, :, index] = marginal.moments(low[:, index], high[:, index])[:3]
        found[2] *= high - low > _ROUNDING * np.abs(found[1])
        return Spread(*found)

    def reveal(self, stage: int, known: Floats, values: Floats) -> Floats:
        """The rows, with the parameters that these values of the stage's coordinates give."""
        own, filled = self._is_unlisted[stage], known.copy()
        columns = np.array(self._columns[stage], int)[own]
        filled[:, columns] = self[stage].origin[own] + values @ self._loadings[stage][:, own]
        return filled

    def weights(self, stage: int) -> Floats:
        """Roughly, how much a unit of each coordinate matters."""
        return np.asarray(
            np.abs(self._loadings[stage]) @ self._periods.sensitivities[self._columns[stage]]
        )

    @cached_property
    def slopes(self) -> dict[int, dict[int, Slopes]]:
        """The slopes of each stage's random numbers, by position."""
        terms = {t: self._periods[t].terms for t in range(1, self._periods.count + 1)}
        found = slopes([term for own in terms.values() for term in own.values()])
        return {t: {position: next(found) for position in own} for t, own in terms.items()}

    @cached_property
    def dependences(self) -> dict[int, list[Dependence]]:
        everywhere = (rises for own in self.slopes.values() for rises in own.values())
        rises = [one for own in everywhere for one in own.values() if one is not None]
        ranges = dict(zip(map(id, rises), intervals(rises, self.support), strict=True))
        return {t: list(self._dependences(t, ranges)) for t in self._coordinates}

    def _place(self, entry: Entry, parameter: int) -> Place:
        """A variable that was decided before the parameter is revealed counts as first-stage."""
        if entry.place not in (Place.COST, Place.RECOURSE):
            return entry.place
        arrays, revealed = self._periods.form.program, self._periods.process.parameter_stages
        decided = arrays.linear_model.columns[arrays.second.columns[entry.column]].stage
        return Place.TECHNOLOGY if decided < revealed[parameter] else entry.place

    def _of_stage(self, stage: int, uses: list[Use]) -> Coordinates:
        arrays, columns = self._periods.form.program, self._columns[stage]
        factors = [one for one, _ in self._periods.process.independent(stage) if one.size]
        own = JointDistribution(factors, [arrays.distribution.names[k] for k in columns])
        found = Coordinates(arrays, (own, [uses[k] for k in columns]))
        for index in np.flatnonzero(found.integrated):
            raise Unsuited(f"{found.names[index]} on a tree, since its moments have no closed form")
        return found

    def _dependences(self, stage: int, ranges: dict[int, Range]) -> Iterator[Dependence]:
        """`ranges` bounds each slope, by its id. A coordinate's parameters all have a slope."""
        scales, revealed = self._periods[stage].scale, self._periods.process.parameter_stages
        for position, rises in self.slopes[stage].items():
            for earlier in np.unique(revealed[list(rises)]).tolist():
                used = [(k, rises[p]) for k, p in enumerate(self._columns[earlier]) if p in rises]
                loadings = self._loadings[earlier][:, [k for k, _ in used]]
                for index in np.flatnonzero(loadings.any(axis=1)).tolist():
                    pairs = zip(loadings[index].tolist(), used, strict=True)
                    most = _steepness((x, ranges[id(rise)]) for x, (_, rise) in pairs if x)
                    if steepness := most * abs(scales[position]):
                        yield Dependence(position, earlier, index, steepness)


def _steepness(parts: Iterable[tuple[float, Range]]) -> float:
    """The greatest size of a sum of loadings, each times a slope in its range."""
    low = high = 0.0
    for loading, slope in parts:
        ends = sorted(loading * end for end in slope)
        low, high = low + ends[0], high + ends[1]
    return max(-low, high)
