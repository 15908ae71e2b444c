"""Choosing the next round's sample sizes from the last round's gap."""

import math
from dataclasses import dataclass

# Aim below the target, so that a round planned to meet it usually does.
_MARGIN = 0.9
# A round that just misses must be drawn again, which costs far more than trimming saves.
_TRIMMED_MARGIN = 0.75
_MAX_GROWTH = 16
# Growing one side is pointless once the other, at its limit, is this many times as wide.
_LOPSIDED = 4


@dataclass(frozen=True)
class Side:
    """One source of the gap. Its `width` falls as `size ** -rate`, and its cost rises in step."""

    size: int
    limit: int
    width: float
    rate: float
    unit_cost: float
    takes_any_size: bool = False  # or else powers of two are far more even

    def width_at(self, size: int) -> float:
        return float(self.width * (self.size / size) ** self.rate)

    def gain_per_cost(self, size: int) -> float:
        return (self.width_at(size) - self.width_at(2 * size)) / (size * self.unit_cost)


@dataclass(frozen=True)
class Plan:
    """The sample sizes of the next round, and what may be concluded from it."""

    sizes: tuple[int, ...]
    decisive: bool  # the round may end the run, since it was chosen to before it was drawn
    exhausted: bool  # the limits leave the target out of reach
    needed: float  # the cost of the round that would meet the target


def plan(sides: list[Side], target: float) -> Plan:
    """Double whichever side narrows the gap most for its cost, until the target is in sight."""
    sizes = [side.size for side in sides]
    exhausted = False
    while sum(map(Side.width_at, sides, sizes)) > _MARGIN * target:
        growable = _worth_growing(sides, sizes)
        if not growable:
            exhausted = True
            break
        best = max(growable, key=lambda k: sides[k].gain_per_cost(sizes[k]))
        sizes[best] = min(2 * sizes[best], sides[best].limit)
    sizes = sizes if exhausted else _trimmed(sides, sizes, target)
    needed = sum(side.unit_cost * size for side, size in zip(sides, sizes, strict=True))
    # Extrapolating far is unreliable, so a small round is run first, only to inform the next plan.
    decisive = all(size <= _MAX_GROWTH * side.size for side, size in zip(sides, sizes, strict=True))
    if not decisive:
        sizes = list(map(_step_towards, sides, sizes))
    return Plan(tuple(sizes), decisive, exhausted and decisive, needed)


def measured_rate(before: tuple[int, float] | None, now: tuple[int, float], least: float) -> float:
    """How fast a width has fallen between two (size, width) pairs, within what is plausible."""
    if before is None or before[0] >= now[0] or min(before[1], now[1]) <= 0:
        return least
    return min(max(math.log(before[1] / now[1]) / math.log(now[0] / before[0]), least), 0.9)


def _trimmed(sides: list[Side], sizes: list[int], target: float) -> list[int]:
    """Take back half of a side's last doubling where the target allows, the dearest side first."""
    for k in sorted(range(len(sides)), key=lambda k: -sides[k].unit_cost * sizes[k]):
        trial = [*sizes[:k], sizes[k] // 4 * 3, *sizes[k + 1 :]]
        is_met = (
            trial[k] > sides[k].size
            and sum(map(Side.width_at, sides, trial)) <= _TRIMMED_MARGIN * target
        )
        sizes = trial if is_met and sides[k].takes_any_size else sizes
    return sizes


def _step_towards(side: Side, wanted: int) -> int:
    eighth = 1 << max(wanted // 8 - 1, 0).bit_length()
    return min(max(eighth, side.size), _MAX_GROWTH * side.size)


def _worth_growing(sides: list[Side], sizes: list[int]) -> list[int]:
    widths = list(map(Side.width_at, sides, sizes))
    at_limit = [size >= side.limit for side, size in zip(sides, sizes, strict=True)]
    stuck = sum(width for width, full in zip(widths, at_limit, strict=True) if full)
    return [k for k, width in enumerate(widths) if not at_limit[k] and width * _LOPSIDED > stuck]
