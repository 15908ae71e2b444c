"""The set of amounts by which one independent source of uncertainty moves some right-hand sides."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sd.arrays import Floats, Ints


@dataclass(frozen=True)
class Shifts:
    """A list of vertices, or if `is_convex` their convex hull plus any multiples of the rays."""

    rows: Ints
    vertices: Floats  # by vertex and row
    rays: Floats
    is_convex: bool

    def by_label(self, labels: Ints) -> Iterator[tuple[int, "Shifts"]]:
        """Its part in the rows of each label."""
        own = labels[self.rows]
        for label in set(own.tolist()):
            kept = own == label
            parts = self.rows[kept], self.vertices[:, kept], self.rays[:, kept]
            yield label, Shifts(*parts, self.is_convex)

    def worst(self, harm: Floats, keeps_inner: bool) -> "Shifts":
        """Without the vertices and rays that are plainly no harder than others.

        `harm` is as in `HardLimits`. An integer recourse needs the inner points of a list too.
        """
        signs, vertices = harm[self.rows], self.vertices
        rays = self.rays[np.where(signs == 0, self.rays != 0, self.rays * signs > 0).any(axis=1)]
        worst = vertices[(vertices @ signs).argmax()]
        if np.where(signs == 0, vertices == worst, vertices * signs <= worst * signs).all():
            return replace(self, vertices=worst[None], rays=rays)
        vertices = np.unique(vertices, axis=0)
        if not keeps_inner and np.linalg.matrix_rank(vertices - vertices[0]) == 1:
            vertices = vertices[[0, -1]]
        return replace(self, vertices=vertices, rays=rays)


def segment(rows: Ints, slopes: Floats, low: float, high: float) -> Shifts:
    """The slopes times any number between these, which may be infinite."""
    ends = np.array([low, high])
    vertices = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    rays = np.sign(ends[np.isinf(ends)])
    return Shifts(rows, np.outer(vertices, slopes), np.outer(rays, slopes), is_convex=True)
