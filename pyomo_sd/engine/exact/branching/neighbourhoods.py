"""Small parts of the first stage in which to search for a better decision, with the rest fixed.

They are made of the variables on which the relaxation and the incumbent differ (Danna, Rothberg and
Le Pape, 2005), and of those that share a constraint with these.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_sd.arrays import Flags, Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.engine.solvers.lattice import Box
from pyomo_sd.engine.solvers.polyhedron import Polyhedron

_FIRST_SIZE, _HOPS, _SEEDS = 150, 2, 3
_DIFFERENT = 0.01
_GROWTH = 1.2


class Neighbourhoods:
    """Each is about `size` variables that lie close together in the constraints of both stages."""

    def __init__(self, form: StandardForm, region: Polyhedron) -> None:
        self.size = float(_FIRST_SIZE)
        self._region, self._spacing = region, form.first_spacing
        self._rows, self._rng = abs(form.first.matrix), np.random.default_rng(0)
        blocks = [[form.first.matrix, None], [form.linking[:, 1:], form.recourse.matrix]]
        both = sparse.block_array(blocks, format="csr")
        self._graph = sparse.block_array([[None, both.T], [both, None]], format="csr") != 0
        self._first_graph = sparse.block_array(
            [[None, self._rows.T], [self._rows, None]], format="csr"
        )
        self._count, self._visits = 0, np.zeros(len(self._spacing))

    def around(self, relaxed: Floats, incumbent: Floats) -> Box:
        """The next one. Continuous variables are always free."""
        differs = np.abs(relaxed - incumbent)[1:] > _DIFFERENT * self._spacing
        is_free = self._nearest(differs & (self._spacing > 0)) | (self._spacing == 0)
        self._visits += is_free
        own = self._region
        return np.where(is_free, own.lower, incumbent[1:]), np.where(
            is_free, own.upper, incumbent[1:]
        )

    def learn(self, was_exhausted: bool) -> None:
        self.size *= _GROWTH if was_exhausted else 1 / _GROWTH

    def _nearest(self, differs: Flags) -> Flags:
        """In turn: across both stages to the differing variable that has been free least often, and
        within the first stage to a few. The first may be some hours, and the second some units.
        """
        noise, candidates = self._rng.random(len(differs)), differs
        for _ in range(_HOPS):
            candidates = candidates | (self._rows.T @ (self._rows @ candidates) > 0)
        self._count += 1
        if self._count % 2 or not differs.any():
            graph, seeds = (
                self._graph,
                np.argsort(np.where(differs, self._visits + noise, np.inf))[:1],
            )
        else:
            graph, seeds = self._first_graph, self._rng.choice(np.flatnonzero(differs), _SEEDS)
        distances = dijkstra(graph, indices=seeds, unweighted=True, min_only=True)[: len(differs)]
        far = np.minimum(distances, len(differs)) + noise + 1e9 * ~candidates - 2 * differs
        return np.isin(np.arange(len(differs)), np.argsort(far)[: int(self.size)])
