"""A recourse that responds to each source of uncertainty on its own, and so serves all corners.

For segments this is the affine decision rule of A. Ben-Tal, A. Goryashko, E. Guslitzer and
A. Nemirovski, Adjustable robust solutions of uncertain linear programs, Math. Programming 99, 2004.
"""

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.evaluation.feasibility.shifts import Shifts
from pyomo_sd.engine.evaluation.feasibility.systems import System, has_solution
from pyomo_sd.engine.solvers.polyhedron import Polyhedron

_MOST_NONZEROS = 10**6


def has_separable_rule(system: System, sides: Floats, sets: list[Shifts]) -> bool:
    """Whether one exists. Each set's first vertex is zero, and integer variables do not respond.

    With the rows' slacks among the variables, it has a solution at the sides, a response to each
    other vertex, and for each set the most by which its responses raise and lower each variable.
    """
    own, places = system.at(sides), np.cumsum(system.rows) - 1
    matrix = sparse.hstack([own.matrix, sparse.eye_array(len(own.row_lower))])
    (height, width), (lower, upper) = matrix.shape, own.bounds_with_slacks()
    owner = np.repeat(np.arange(len(sets)), [len(one.vertices) - 1 for one in sets])
    if len(owner) * (matrix.nnz + 4 * width) > _MOST_NONZEROS:
        return False
    shifts = np.zeros((len(owner), height))
    for number, one in enumerate(sets):
        shifts[np.ix_(owner == number, places[one.rows])] = one.vertices[1:]
    each, responses = sparse.eye_array(width), sparse.eye_array(len(owner) * width)
    owned = sparse.kron(sparse.eye_array(len(sets), format="csr")[owner], each)
    total = sparse.kron(np.ones((1, len(sets))), each)
    rows = [
        [matrix, None, None, None],
        [None, sparse.kron(sparse.eye_array(len(owner)), matrix), None, None],
        [None, -responses, owned, None],
        [None, responses, None, owned],
        [each, None, total, None],
        [-each, None, None, total],
    ]
    spacing = np.append(system.spacing, np.zeros(height))
    equal = np.append(np.zeros(height), shifts)
    reach = np.tile(np.where(spacing > 0, 0.0, np.inf), len(owner))
    extents, covered = np.zeros(2 * len(sets) * width), np.zeros(2 * len(reach))
    region = Polyhedron(
        np.concatenate([lower, -reach, extents]),
        np.concatenate([upper, reach, extents + np.inf]),
        sparse.block_array(rows, format="csr"),
        np.concatenate([equal, covered, np.full(2 * width, -np.inf)]),
        np.concatenate([equal, covered + np.inf, upper, -lower]),
    )
    return has_solution(region, np.pad(spacing, (0, len(reach) + len(extents))), system.budget)
