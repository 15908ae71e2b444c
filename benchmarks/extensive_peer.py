"""HiGHS on one core, on an extensive form in the model's own units. Only its solve is timed."""

import math
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from pyomo_sd.problem.two_stage import Place

SETTINGS = {
    "simplex": {"solver": "simplex"},
    "interior point": {"solver": "ipm", "run_crossover": "off"},
    "branch and cut": {},
}


class PeerResult(NamedTuple):
    seconds: float
    is_done: bool
    value: float
    gap: float


def solve(program: Any, setting: str, gap: float, time_limit: float) -> PeerResult:
    highs = highspy.Highs()
    limits = {"time_limit": float(time_limit), "ipm_optimality_tolerance": gap, "mip_rel_gap": gap}
    for name, value in ({"output_flag": False, "threads": 1} | limits | SETTINGS[setting]).items():
        assert highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
    highs.passModel(extensive_form(program))
    started = time.perf_counter()
    highs.run()
    seconds, info = time.perf_counter() - started, highs.getInfo()
    # Without crossover, it can end with an unknown status though it has met its tolerances.
    is_done = highs.getModelStatus().name in ("kOptimal", "kUnknown")
    left = info.mip_gap if setting == "branch and cut" else 0.0 if is_done else math.inf
    return PeerResult(seconds, is_done, info.objective_function_value, left)


def extensive_form(program: Any) -> highspy.HighsLp:
    first, second = program.first, program.second
    parameters, chances = program.distribution.enumerate(0, program.distribution.count)
    values, count = program.entry_values(parameters), len(chances)

    def random(place: Place) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own = [(k, e.row, e.column) for k, e in enumerate(program.entries) if e.place is place]
        which, rows, columns = np.array(own, int).reshape(-1, 3).T
        return values[:, which], rows, columns

    def matrices(fixed: Any, place: Place) -> list[Any]:
        numbers, *where = random(place)
        return [fixed + sparse.csr_array((own, where), fixed.shape) for own in numbers]

    rhs, costs = np.tile(second.rhs, (count, 1)), np.tile(second.cost, (count, 1))
    numbers, rows, _ = random(Place.RHS)
    rhs[:, rows] += numbers
    numbers, _, columns = random(Place.COST)
    costs[:, columns] += numbers
    numbers, _, columns = random(Place.FIRST_COST)
    first_cost = first.cost + np.bincount(columns, chances @ numbers, len(first.cost))
    early = sparse.vstack(matrices(program.technology, Place.TECHNOLOGY))
    late = sparse.block_diag(matrices(second.matrix, Place.RECOURSE))
    matrix = sparse.block_array([[first.matrix, None], [early, late]], format="csc")

    def both(name: str) -> np.ndarray:
        return np.append(getattr(first, name), np.tile(getattr(second, name), count))

    lp, sides = highspy.HighsLp(), np.append(first.rhs, rhs)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.sense_ = highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize
    lp.offset_ = program.constant + chances @ random(Place.CONSTANT)[0].sum(axis=1)
    lp.col_cost_ = np.append(first_cost, chances[:, None] * costs)
    lp.col_lower_, lp.col_upper_ = both("lower"), both("upper")
    lp.row_lower_, lp.row_upper_ = both("row_lower") + sides, both("row_upper") + sides
    stored = lp.a_matrix_
    stored.start_, stored.index_, stored.value_ = matrix.indptr, matrix.indices, matrix.data
    if both("integer").any():
        lp.integrality_ = [highspy.HighsVarType(int(one)) for one in both("integer")]
    return lp
