"""Putting duals on the outcomes' shortlists, and choosing the best of each at a point."""

import math
from typing import NamedTuple

from pyomo_sd.arrays import Floats, Ints, Singles
from pyomo_sd.engine.kernel.jit import compiled, inlined


class Slots(NamedTuple):
    """For each outcome, a few duals, their response to its right-hand side, and their last use.

    Slots fill from the left, and an empty one was last used at zero.
    """

    duals: Ints
    responses: Singles
    used: Ints


@compiled
def choose_from_slots(
    slots: Slots,
    offsets: Floats,
    response: Floats,
    deviations: Floats,
    technology_entries: Ints,
    multipliers: Floats,
    clock: int,
    choice: Ints,
    scores: Floats,
) -> None:
    for n in range(len(choice)):
        best, highest = 0, -math.inf
        for slot in range(slots.duals.shape[1]):
            if not slots.used[n, slot]:
                break
            dual = slots.duals[n, slot]
            score = offsets[dual] + slots.responses[n, slot]
            for entry in technology_entries:
                score += response[dual, entry] * deviations[n, entry] * multipliers[entry]
            best = slot if score > highest else best
            highest = score if score > highest else highest
        choice[n], scores[n] = slots.duals[n, best], highest
        slots.used[n, best] = clock


@inlined
def _slot_for(slots: Slots, n: int, dual: int) -> int:
    """The slot that holds this dual already, or else the one unused for longest."""
    for slot in range(slots.duals.shape[1]):
        if slots.duals[n, slot] == dual or not slots.used[n, slot]:
            return slot
    oldest = 0
    for slot in range(slots.duals.shape[1]):
        if slots.used[n, slot] < slots.used[n, oldest]:
            oldest = slot
    return oldest


@compiled
def offer_to_slots(
    slots: Slots, offered: Ints, response: Floats, deviations: Floats, is_rhs: Floats, clock: int
) -> None:
    """Put each outcome's row of `offered` duals on its shortlist."""
    for n in range(len(offered)):
        for k in range(offered.shape[1]):
            dual = offered[n, k]
            slot = _slot_for(slots, n, dual)
            total = 0.0
            for entry in range(len(is_rhs)):
                total += response[dual, entry] * deviations[n, entry] * is_rhs[entry]
            slots.duals[n, slot], slots.responses[n, slot] = dual, total
            slots.used[n, slot] = clock
