"""The constraints that bind at a projection, and the QR factorisation of their unit normals."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.engine.kernel.jit import inlined, subroutine


class ActiveSet(NamedTuple):
    """Normal `j` is `triangle[j, : j + 1] @ frame[: j + 1]`. The frame's rows are orthonormal."""

    size: Ints  # one number
    members: Ints
    scales: Floats  # what turns a member into its unit normal; negative at a lower limit
    multipliers: Floats
    frame: Floats
    triangle: Floats
    normal: Floats  # of the constraint that is joining
    image: Floats  # a vector's coordinates in the frame
    shares: Floats
    move: Floats


def empty_active_set(variables: int) -> ActiveSet:
    return ActiveSet(
        np.zeros(1, np.int64),
        np.zeros(variables, np.int64),
        *(np.zeros(variables), np.zeros(variables)),
        *(np.eye(variables), np.zeros((variables, variables))),
        *(np.zeros(variables) for _ in range(4)),
    )


@inlined
def solve_triangle(active: ActiveSet, result: Floats) -> None:
    """The combination of the normals that has the first coordinates of `image`."""
    size = active.size[0]
    for j in range(size):
        result[j] = active.image[j]
    for back in range(size):
        last = np.uint32(size - 1 - back)
        share = result[last] = result[last] / active.triangle[last, last]
        for i in range(last):
            result[i] -= share * active.triangle[last, i]


@inlined
def combine_frame(active: ActiveSet, start: int, stop: int) -> None:
    """move <- the vector that has these coordinates of `image`, and no others."""
    for c in range(len(active.move)):
        active.move[c] = 0.0
    for i in range(np.uint32(start), np.uint32(stop)):
        share = active.image[i]
        for c in range(len(active.move)):
            active.move[c] += share * active.frame[i, c]


@inlined
def decompose_normal(active: ActiveSet) -> float:
    """Into `shares` of the members and a `move` at right angles, whose square is returned."""
    square = 0.0
    for i in range(len(active.image)):
        total = 0.0
        for c in range(len(active.normal)):
            total += active.frame[i, c] * active.normal[c]
        active.image[i] = total
        square += total * total * (i >= active.size[0])
    solve_triangle(active, active.shares)
    combine_frame(active, active.size[0], len(active.image))
    return square


@inlined
def append(active: ActiveSet, member: int, scale: float, multiplier: float, square: float) -> None:
    """After `decompose_normal`. A Householder reflection turns the move into a frame row."""
    new, image, frame = np.uint32(active.size[0]), active.image, active.frame
    length = math.copysign(math.sqrt(square), image[new])
    for c in range(len(active.move)):
        active.move[c] += length * frame[new, c]
    image[new] += length
    for i in range(new, np.uint32(len(image))):
        share = image[i] / (length * image[new])
        for c in range(len(active.move)):
            frame[i, c] -= share * active.move[c]
    for i in range(new):
        active.triangle[new, i] = image[i]
    active.triangle[new, new] = -length
    active.members[new], active.scales[new], active.multipliers[new] = member, scale, multiplier
    active.size[0] += 1


@subroutine
def remove(active: ActiveSet, place: int) -> None:
    """Givens rotations make the rest triangular again."""
    active.size[0] -= 1
    first, size = np.uint32(place), np.uint32(active.size[0])
    triangle, frame = active.triangle, active.frame
    for j in range(first, size):
        active.members[j], active.scales[j] = active.members[j + 1], active.scales[j + 1]
        active.multipliers[j] = active.multipliers[j + 1]
        for i in range(j + 2):
            triangle[j, i] = triangle[j + 1, i]
    for j in range(first, size):
        length = math.sqrt(triangle[j, j] ** 2 + triangle[j, j + 1] ** 2)
        cosine, sine = triangle[j, j] / length, triangle[j, j + 1] / length
        for k in range(j, size):
            one, other = triangle[k, j], triangle[k, j + 1]
            triangle[k, j] = cosine * one + sine * other
            triangle[k, j + 1] = cosine * other - sine * one
        for c in range(frame.shape[1]):
            one, other = frame[j, c], frame[j + 1, c]
            frame[j, c], frame[j + 1, c] = cosine * one + sine * other, cosine * other - sine * one
