"""A factory with capped work in process, random yield, waiting orders and perishable stock.

The model is that of A. Gose, Sequential Bounding Methods for Stochastic Programming Models of
Production Planning, PhD thesis, 2013, section 4.4. The thesis does not give the shelf life, nor the
row that ties deliveries to withdrawals from stock. Run it with `python examples/semiconductor.py`.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

LEAD_TIME = PATIENCE = SHELF_LIFE = 2
MARGIN, DISCOUNT = 10.0, 0.99
DEMANDS = {
    "U": stats.uniform(1, 499),
    "N500": stats.truncnorm(-5, 6, 500, 100),
    "N1000": stats.truncnorm(-4, 6, 1000, 250),
}


def scenario_creator(
    name: str = "semiconductor",
    periods: int = 5,
    demand: str = "U",
    capacity: float = 1000,
    scrapping: float = 5,
    waiting: float = 1,
) -> pyo.ConcreteModel:
    """Period 0 only starts production. Period `t` is stage `t + 1`."""
    later, waits, ages = range(1, periods + 1), range(PATIENCE + 1), range(SHELF_LIFE + 1)
    m = pyo.ConcreteModel(name="semiconductor")
    m.demand = pyo.Param(later, initialize=0, mutable=True)
    m.passing = pyo.Param(range(LEAD_TIME, periods + 1), initialize=1, mutable=True)

    m.started = pyo.Var(range(periods - LEAD_TIME + 1), within=pyo.NonNegativeReals)
    m.delivered = pyo.Var(later, waits, within=pyo.NonNegativeReals)
    m.unmet = pyo.Var(later, waits, within=pyo.NonNegativeReals)
    m.taken = pyo.Var(later, ages, within=pyo.NonNegativeReals)
    m.stock = pyo.Var(later, ages, within=pyo.NonNegativeReals)

    def orders(m: pyo.ConcreteModel, t: int, wait: int) -> object:
        waited = m.unmet[t - 1, wait - 1] if wait and t > 1 else 0
        due = m.demand[t] if wait == 0 else waited
        return m.delivered[t, wait] + m.unmet[t, wait] == due

    def goods(m: pyo.ConcreteModel, t: int, age: int) -> object:
        new = m.passing[t] * m.started[t - LEAD_TIME] if t >= LEAD_TIME else 0
        kept = m.stock[t - 1, age - 1] if age and t > 1 else 0
        return m.taken[t, age] + m.stock[t, age] == (new if age == 0 else kept)

    def in_process(m: pyo.ConcreteModel, t: int) -> object:
        return sum(m.started[t - k] for k in range(min(LEAD_TIME, t + 1))) <= capacity

    m.orders = pyo.Constraint(later, waits, rule=orders)
    m.goods = pyo.Constraint(later, ages, rule=goods)
    m.in_process = pyo.Constraint(m.started.index_set(), rule=in_process)
    m.shipping = pyo.Constraint(
        later, rule=lambda m, t: sum(m.delivered[t, :]) == sum(m.taken[t, :])
    )
    m.profit = pyo.Objective(
        expr=sum(
            DISCOUNT**t
            * (
                MARGIN * sum(m.delivered[t, :])
                - waiting * sum(m.unmet[t, :])
                - scrapping * m.stock[t, SHELF_LIFE]
            )
            for t in later
        ),
        sense=pyo.maximize,
    )
    m.fill_rate = pyo.Expression(expr=sum(m.delivered.values()) / sum(m.demand.values()))

    own = [[m.delivered[t, :], m.unmet[t, :], m.taken[t, :], m.stock[t, :]] for t in later]
    sd.stages(m, [], *own)
    sd.stages(m, *m.started.values())
    for t in later:
        sd.uncertain(m.demand[t], DEMANDS[demand], stage=t + 1)
    for t in m.passing:
        sd.uncertain(m.passing[t], stats.uniform(0.95, 0.05), stage=t + 1)
    return m


if __name__ == "__main__":
    model = scenario_creator()
    print(sd.solve(model, "bounding", gap=0.02))
    policies = {"mean": "mean", "tree": {"tree": "moments", "branching": [5, 3]}}
    simulation = sd.simulate(model, policies, track=model.fill_rate, replications=30)
    print(simulation)
