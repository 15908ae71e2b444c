"""The values that a recourse problem's random entries can take together."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.evaluation.feasibility.shifts import Shifts, segment
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.uncertainty import formula
from pyomo_sd.uncertainty.relations import linear_relations
from pyomo_sd.uncertainty.sampling import Purpose, Stream, Streams
from pyomo_sd.uncertainty.sources import Source, sources_of

_SWEEPS = 2


class Entries:
    """Some entries of a form. Their values are in the engine's units, and are not centred."""

    def __init__(
        self,
        form: StandardForm,
        streams: Streams,
        numbers: Ints,
        terms: list[formula.Term] | None = None,
    ) -> None:
        self.numbers, self._form, self._streams = numbers, form, streams
        self._terms = terms or [form.program.entries[k].value for k in numbers.tolist()]
        self._scales = form.entry_scale[numbers]
        used = list(map(formula.parameters_in, self._terms))
        self.sources = sources_of(streams.distribution, set().union(*used), form.trial_sample)
        self._support = np.zeros((2, len(streams.distribution.names)))
        owner = np.zeros(self._support.shape[1], int)
        for number, source in enumerate(self.sources):
            self._support[:, source.columns], owner[source.columns] = source.ends, number
        self._owners = [{int(owner[k]) for k in own} for own in used]

    @cached_property
    def related(self) -> "Entries | None":
        """The same, with the linear relations that a sampler's draws keep, if they keep any."""
        unknown = [int(one.columns[0]) for one in self.sources if not len(one.values)]
        if not (relations := linear_relations(self._form.trial_sample, unknown)):
            return None
        terms = [
            formula.substituted(term, lambda one: relations.get(one.index, one))
            for term in self._terms
        ]
        return Entries(self._form, self._streams, self.numbers, terms)

    @cached_property
    def ends(self) -> Floats:
        """Two rows, between which each entry lies."""
        found = [formula.interval(term, self._support) for term in self._terms]
        ends = np.sort(np.reshape(found, (-1, 2)).T * self._scales, axis=0)
        return np.where(np.isnan(ends).any(axis=0), [[-np.inf], [np.inf]], ends)

    def include(self, deviations: Floats) -> bool:
        """Whether these outcomes lie between the ends. A sampler's ends are only inferred."""
        values = (deviations + self._form.entry_centre * self._form.entry_scale)[:, self.numbers]
        slack = 1e-9 * (1 + np.abs(values))
        return bool(((self.ends[0] <= values + slack) & (values - slack <= self.ends[1])).all())

    def shifts(self, rows: Ints, multipliers: Floats) -> Iterator[Shifts]:
        """Independent sets whose sum holds all that the entries add, times these, to their rows.

        An entry that is no sum of terms in one source each is taken to vary on its own.
        """
        parts: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
        for k in np.flatnonzero(multipliers).tolist():
            if (found := self._separated(k)) is None:
                yield segment(rows[[k]], multipliers[[k]], *self.ends[:, k])
                continue
            factor = multipliers[k] * self._scales[k]
            yield segment(rows[[k]], np.array([factor]), found[0], found[0])
            for number, effect in found[1].items():
                parts[number].append((int(rows[k]), factor * effect))
        for number, effects in parts.items():
            own, places = np.unique([row for row, _ in effects], return_inverse=True)
            summed = np.zeros((len(own), len(effects[0][1])))
            np.add.at(summed, places, [effect for _, effect in effects])
            source = self.sources[number]
            if source.is_listed:
                yield Shifts(own, summed.T, np.empty((0, len(own))), is_convex=False)
            else:
                yield segment(own, summed[:, 0], *source.ends[:, 0])

    def _separated(self, k: int) -> tuple[float, dict[int, Floats]] | None:
        """A constant, and by source the term's value in each of its rows, or else its slope."""
        term, sources = self._terms[k], {n: self.sources[n] for n in self._owners[k]}
        origin = np.zeros((1, self._support.shape[1]))
        if len(sources) == 1 and (only := next(iter(sources.values()))).is_listed:
            return 0.0, dict.fromkeys(sources, self._along(term, only, origin[0]))
        effects = {}
        for number, source in sources.items():
            slopes = [formula.slope(term, column) for column in source.columns.tolist()]
            if not all(isinstance(slope, float) for slope in slopes):
                return None
            own = np.array(slopes)
            effects[number] = source.values @ own if source.is_listed else own
        return float(np.sum(formula.evaluate(term, origin))), effects

    def highest(self, weights: Floats) -> Floats:
        """The parameters of an outcome with a high weighted sum of entries, source by source."""
        parameters, touched = self.some_outcome.copy(), defaultdict(list)
        for k in np.flatnonzero(weights).tolist():
            for number in self._owners[k]:
                touched[number].append(k)
        weights = weights * self._scales
        for _ in range(_SWEEPS if max(map(len, self._owners), default=0) > 1 else 1):
            for number, own in touched.items():
                if len((source := self.sources[number]).values):
                    sums = weights[own] @ [
                        self._along(self._terms[k], source, parameters) for k in own
                    ]
                    best = np.where(np.isfinite(sums), sums, -np.inf).argmax()
                    parameters[source.columns] = source.values[best]
        return parameters

    @cached_property
    def some_outcome(self) -> Floats:
        rng = self._streams.rng(Purpose.FEASIBILITY, 0)
        return np.asarray(Stream(self._streams.distribution, "iid", rng).draw(1)[0])

    @staticmethod
    def _along(term: formula.Term, source: Source, parameters: Floats) -> Floats:
        """The term in each of the source's rows, with the other parameters as given."""
        used, first = np.array(sorted(formula.parameters_in(term))), source.columns[0]
        own, is_own = (
            np.tile(parameters[used], (len(source.values), 1)),
            np.isin(used, source.columns),
        )
        own[:, is_own] = source.values[:, used[is_own] - first]
        local = formula.renumbered(term, {index: k for k, index in enumerate(used.tolist())})
        with np.errstate(all="ignore"):
            return np.asarray(formula.evaluate(local, own))
