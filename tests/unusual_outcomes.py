"""Models that turn on outcomes which a plain sample would miss."""

import pyomo.environ as pyo
from scipy import stats

import pyomo_sd as sd

STOCKING = 37.5  # the least expected cost of the stock alone


def stocked(demand=None):
    """Stock costs 1, and a shortage 2. By default the demand is uniform up to 50."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=1)
    m.stock, m.short = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.stock + m.short >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + 2 * m.short)
    sd.first_stage(m, m.stock)
    sd.uncertain(m.demand, demand or stats.uniform(0, 50))
    return m


def with_machines(failure, premiums, damage=1e8):
    """Each machine can be insured, at its premium, against the damage that a failure does."""
    m, machines = stocked(), range(len(premiums))
    m.fails = pyo.Param(machines, mutable=True, initialize=0)
    m.insured, m.paid = pyo.Var(machines, bounds=(0, 1)), pyo.Var(machines, bounds=(0, None))
    m.pay = pyo.Constraint(
        machines, rule=lambda m, k: m.paid[k] >= damage * m.fails[k] * (1 - m.insured[k])
    )
    m.cost.expr += sum(premiums[k] * m.insured[k] + m.paid[k] for k in machines)
    sd.first_stage(m, m.insured)
    sd.uncertain(m.fails, failure)
    return m


OUTAGE = sd.Discrete([0, 1], [1 - 1e-7, 1e-7])  # which costs 10 on average


def depot(demand, count=24, is_exact=False, load=None, within=pyo.NonNegativeReals):
    """Its size costs 1, and must hold all that is served, in whole loads if those are given."""
    m, shops = pyo.ConcreteModel(), range(count)
    m.demand = pyo.Param(shops, mutable=True, initialize=1)
    m.size, m.served = pyo.Var(within=within), pyo.Var(shops, bounds=(0, None))
    m.serve = pyo.Constraint(
        shops,
        rule=lambda m, k: m.served[k] == m.demand[k] if is_exact else m.served[k] >= m.demand[k],
    )
    m.loads = pyo.Var(within=pyo.NonNegativeIntegers if load else pyo.NonNegativeReals)
    m.carry = pyo.Constraint(expr=sum(m.served.values()) <= (load or 1) * m.loads)
    m.hold = pyo.Constraint(expr=(load or 1) * m.loads <= m.size)
    m.cost = pyo.Objective(expr=m.size + 0.5 * sum(m.served.values()))
    sd.first_stage(m, m.size)
    sd.uncertain(m.demand, demand)
    return m
