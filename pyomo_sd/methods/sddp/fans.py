"""Each state variable through the stages, with its marginal value, on simulated paths."""

import re
from collections import Counter, defaultdict

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.methods.sddp.policy.approximation import Approximation, start
from pyomo_sd.results.solution import QUANTILES, Fan

_MOST_FANS, _MOST_STAGES = 12, 400
_LEAST_PATHS, _MOST_PATHS, _SOLVES = 20, 200, 20_000
_INDEX, _TOKEN = re.compile(r"\[[^\]]*\]|\d+"), re.compile(r"(\d+|[\[\],.])")


def fans(own: Approximation, cost_unit: float, rng: np.random.Generator) -> tuple[Fan, ...]:
    """Variables form a fan if their names are alike but for an index, and in the same place."""
    stages, every = own.graph.stages, -(-len(own.graph) // _MOST_STAGES)
    paths = int(np.clip(_SOLVES // len(stages), _LEAST_PATHS, _MOST_PATHS))
    found: dict[tuple[str, int], list[tuple[int, str, Floats]]] = defaultdict(list)
    for number, nodes, states in own.walk(start(paths), rng):
        if not number or (number - 1) % every:
            continue
        stage, seen = stages[number - 1], Counter[str]()
        slopes = own.cuts[number - 1].at(nodes, states)[1]
        quantiles = np.quantile([states, -slopes], QUANTILES, axis=1)
        for place, column in enumerate(stage.lp.state.tolist()):
            if column < len(stage.names):
                name, unit = stage.names[column], stage.units[column]
                seen[family := _INDEX.sub("", name)] += 1
                scaled = quantiles[:, :, place] * [unit, abs(cost_unit) / unit] + 0.0
                found[family, seen[family]].append((number, name, scaled))
    longest = sorted(found.values(), key=len, reverse=True)[:_MOST_FANS]
    return tuple(_fan(points) for points in longest if len(points) > 1)


def _fan(points: list[tuple[int, str, Floats]]) -> Fan:
    stages, names, values = zip(*points, strict=True)
    levels, marginal = (tuple(map(tuple, part)) for part in np.transpose(values).tolist())
    return Fan(_common_name(names), stages, levels, marginal)


def _common_name(names: tuple[str, ...]) -> str:
    """The parts that differ become `t`."""
    split = [_TOKEN.split(name) for name in names]
    if len(set(map(len, split))) > 1:
        return f"{names[0]}, ..."
    return "".join(own[0] if len(set(own)) == 1 else "t" for own in zip(*split, strict=True))
