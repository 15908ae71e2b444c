"""The two models of the cost from a stage on. Each state starts with the constant one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.solvers.polyhedron import Polyhedron
from pyomo_sd.methods.bounding.multistage.stagewise.step import Future
from pyomo_sd.storage.archive import storable

_FLAT = 1e-10
_LIMITS_AT_ONCE = 16


@storable("CostToGo")
@dataclass
class CostToGo:
    """What is known of the cost from a stage on, as a function of the entering state.

    `cuts` lie below it, and `limits` are at most zero wherever it is finite.

    It is no higher than `ceilings` at the `states`, nor steeper than `slopes` along `directions`.
    """

    cuts: Floats
    limits: Floats
    states: Floats
    ceilings: Floats
    directions: Floats
    slopes: Floats

    @classmethod
    def unknown(cls, size: int) -> "CostToGo":
        none = np.empty((0, size))
        return cls(none, none, none, np.empty(0), none, np.empty(0))

    @classmethod
    def zero(cls) -> "CostToGo":
        """The cost after the last stage."""
        none = np.empty((0, 1))
        return cls(np.zeros((1, 1)), none, np.ones((1, 1)), np.zeros(1), none, np.empty(0))

    def below(self, floor: float = -np.inf) -> Future:
        """The outer approximation: one variable above all the cuts."""
        of_state = -np.vstack([self.cuts, self.limits])
        heights = sparse.csr_array(
            np.append(np.ones(len(self.cuts)), np.zeros(len(self.limits)))[:, None]
        )
        zeros = np.zeros(len(of_state))
        region = Polyhedron(np.array([floor]), np.array([np.inf]), heights, zeros, zeros + np.inf)
        return Future(np.ones(1), region, of_state)

    def above(self) -> Future:
        """The inner approximation: a mixture of known states, plus steps along the directions."""
        known = np.isfinite(self.ceilings)
        columns = np.vstack([self.states[known], self.directions])
        sizes, zeros = np.zeros(len(columns)), np.zeros(columns.shape[1])
        region = Polyhedron(sizes, sizes + np.inf, sparse.csr_array(columns.T), zeros, zeros)
        return Future(np.append(self.ceilings[known], self.slopes), region, -np.eye(len(zeros)))

    def add_states(self, states: Floats) -> None:
        every = np.vstack([self.states, states])
        first = np.unique(every.round(9) + 0.0, axis=0, return_index=True)[1]
        new = every[np.sort(first[first >= len(self.states)])]
        self.states = np.vstack([self.states, new])
        self.ceilings = np.append(self.ceilings, np.full(len(new), np.inf))

    def add_cuts(self, cuts: Floats) -> None:
        """Add cuts, and keep only those that are the highest at some known state."""
        every = np.vstack([cuts, self.cuts])
        if len(every):
            heights = self.states @ every.T
            is_highest = heights >= heights.max(axis=1, keepdims=True) - _FLAT
            self.cuts = every[np.unique(is_highest.argmax(axis=1))]

    def add_limits(self, limits: Floats) -> None:
        """Add feasibility cuts, and keep the deepest of those that are parallel."""
        norms = np.linalg.norm(limits[:, 1:], axis=1, keepdims=True)
        limits = limits / np.where(norms > _FLAT, norms, np.abs(limits[:, :1]) + 1e-300)
        every = np.vstack([self.limits, _deepest(limits)[:_LIMITS_AT_ONCE]])
        self.limits = _deepest(every)


def _deepest(limits: Floats) -> Floats:
    ordered = limits[np.argsort(-limits[:, 0], kind="stable")]
    first = np.unique(ordered[:, 1:].round(9) + 0.0, axis=0, return_index=True)[1]
    return ordered[np.sort(first)] if limits.shape[1] > 1 else ordered[:1]
