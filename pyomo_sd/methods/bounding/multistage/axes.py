"""Each stage's parameters as scalar coordinates, and how the program's numbers depend on them.

The cost is convex in a coordinate that stands only in right-hand sides and in the coefficients of
variables from earlier stages. A finite factor that is not of this kind has its outcomes listed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.bounding.support.coordinates import Coordinates, Unsuited
from pyomo_sd.problem.two_stage import Entry, Place
from pyomo_sd.uncertainty.formula import Term, interval, parameters_in, slope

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
        self._coordinates = {t: self._of_stage(t) for t in range(2, periods.count + 1)}
        listed = {id(one) for own in self._coordinates.values() for one in own.listed.factors}
        self.listed = process.only(lambda factor: id(factor) in listed)
        self._loadings = {t: own.loadings.toarray() for t, own in self._coordinates.items()}
        self._columns = {
            t: [k for one, own in process.independent(t) if id(one) not in listed for k in own]
            for t in self._coordinates
        }
        self.dependences = {t: self._dependences(t) for t in self._coordinates}

    def __getitem__(self, stage: int) -> Coordinates:
        return self._coordinates[stage]

    def whole_box(self, stage: int) -> Floats:
        """Two rows: the coordinates' lower ends, and their upper ends."""
        return np.array([one.support for one in self[stage].marginals]).reshape(-1, 2).T

    def spread(self, stage: int, low: Floats, high: Floats) -> Spread:
        found = np.empty((3, *low.shape))
        for index, marginal in enumerate(self[stage].marginals):
            found[:, :, index] = marginal.moments(low[:, index], high[:, index])[:3]
        found[2] *= found[2] > _ROUNDING * np.abs(found[1])
        return Spread(*found)

    def reveal(self, stage: int, known: Floats, values: Floats) -> Floats:
        """The rows, with the parameters that these values of the stage's coordinates give."""
        own, filled = self._columns[stage], known.copy()
        filled[:, own] = self[stage].origin[own] + values @ self._loadings[stage][:, own]
        return filled

    def weights(self, stage: int) -> Floats:
        """Roughly, how much a unit of each coordinate matters."""
        return np.asarray(np.abs(self._loadings[stage]) @ self._periods.sensitivities)

    def _of_stage(self, stage: int) -> Coordinates:
        periods, arrays = self._periods, self._periods.form.program

        def placed(entry: Entry) -> Entry:
            if entry.place not in (Place.COST, Place.RECOURSE):
                return entry
            decided = arrays.linear_model.columns[arrays.second.columns[entry.column]].stage
            return replace(entry, place=Place.TECHNOLOGY) if decided < stage else entry

        starts = {int(own[0]) for _, own in periods.process.independent(stage) if len(own)}
        found = Coordinates(replace(arrays, entries=tuple(map(placed, arrays.entries))), starts)
        for index in np.flatnonzero(found.integrated):
            raise Unsuited(f"{found.names[index]} on a tree, since its moments have no closed form")
        return found

    def _dependences(self, stage: int) -> list[Dependence]:
        period, stages, found = self._periods[stage], self._periods.process.parameter_stages, []
        for position, term in period.terms.items():
            used = sorted(parameters_in(term))
            for earlier in np.unique(stages[used]).tolist():
                loadings = self._loadings[earlier][:, used]
                for index in np.flatnonzero(loadings.any(axis=1)).tolist():
                    most = self._steepness(term, used, loadings[index])
                    steepness = most * abs(period.scale[position])
                    found += [Dependence(position, earlier, index, steepness)] * bool(steepness)
        return found

    def _steepness(self, term: Term, used: list[int], loadings: Floats) -> float:
        low = high = 0.0
        for parameter, loading in zip(used, loadings.tolist(), strict=True):
            if loading:
                rise = slope(term, parameter)
                assert rise is not None  # the coordinates have checked it
                ends = sorted(loading * end for end in interval(rise, self.support))
                low, high = low + ends[0], high + ends[1]
        return max(-low, high)
