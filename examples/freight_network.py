"""Network design: which rail links to lease, before the volumes between the terminals are known.

The data are synthetic. Run it with `python examples/freight_network.py`.
"""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

BY_ROAD = 9.0  # for each tonne and unit of distance; by rail it is 1

LINK_CAPACITY, LINKS_PER_TERMINAL = 110, 5


def distances(rng: np.random.Generator, terminals: int) -> dict[tuple[int, int], int]:
    places = rng.uniform(0, 60, (terminals, 2))
    pairs = itertools.permutations(range(terminals), 2)
    return {(a, b): round(math.dist(places[a], places[b])) + 5 for a, b in pairs}


def scenario_creator(
    name: str = "freight", terminals: int = 8, orders: int = 6
) -> pyo.ConcreteModel:
    """Each terminal can be linked to its nearest few."""
    rng = np.random.default_rng(2)
    distance = distances(rng, terminals)
    pairs, links = list(distance), []
    for here in range(terminals):
        leaving = [pair for pair in pairs if pair[0] == here]
        links += sorted(leaving, key=distance.get)[:LINKS_PER_TERMINAL]
    routes = [pairs[k] for k in rng.permutation(len(pairs))[:orders]]  # each order's two ends
    volumes = rng.uniform(20, 45, orders)

    m = pyo.ConcreteModel(name="freight")
    m.orders = pyo.RangeSet(0, orders - 1)
    m.volume = pyo.Param(m.orders, initialize=dict(enumerate(volumes)), mutable=True)
    m.leased = pyo.Var(links, within=pyo.Binary)
    m.by_rail = pyo.Var(m.orders, links, within=pyo.NonNegativeReals)
    m.by_road = pyo.Var(m.orders, within=pyo.NonNegativeReals)

    @m.Constraint(m.orders, range(terminals))
    def conserved(m: pyo.ConcreteModel, k: int, here: int) -> object:
        sent = sum(m.by_rail[k, a, b] for a, b in links if a == here)
        received = sum(m.by_rail[k, a, b] for a, b in links if b == here)
        end = {routes[k][0]: 1, routes[k][1]: -1}.get(here, 0)
        return sent - received + end * m.by_road[k] == end * m.volume[k]

    m.capacity = pyo.Constraint(
        links, rule=lambda m, a, b: sum(m.by_rail[:, a, b]) <= LINK_CAPACITY * m.leased[a, b]
    )
    leases = sum((700 + 30 * distance[link]) * m.leased[link] for link in links)
    rail = sum(distance[a, b] * m.by_rail[k, a, b] for k, a, b in m.by_rail)
    road = sum(BY_ROAD * distance[routes[k]] * m.by_road[k] for k in m.orders)
    m.cost = pyo.Objective(expr=leases + rail + road)

    sd.first_stage(m, m.leased)
    sd.uncertain(m.volume, {k: stats.gamma(8, scale=volumes[k] / 8) for k in m.orders})
    return m


def scenarios(count: int, **sizes: int) -> sd.Scenarios:
    """A sample of the volumes, as a finite set."""
    return sd.Scenarios(*sd.as_scenario_creator(scenario_creator(**sizes), count))


if __name__ == "__main__":
    print(sd.solve(scenarios(16), gap=1e-3))
