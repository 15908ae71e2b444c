"""A nursery sows in winter, buys seedlings in spring, and buys grown plants in summer."""

import pyomo.environ as pyo

model = pyo.AbstractModel()
model.plants = pyo.Set()
model.seasons = pyo.RangeSet(3)
model.price = pyo.Param(model.seasons)
model.early_orders = pyo.Param(model.plants)
model.late_orders = pyo.Param(model.plants)
model.added = pyo.Var(model.plants, model.seasons, within=pyo.NonNegativeReals)


@model.Constraint(model.plants)
def early(m, plant):
    return m.added[plant, 1] + m.added[plant, 2] >= m.early_orders[plant]


@model.Constraint(model.plants)
def late(m, plant):
    return sum(m.added[plant, :]) >= m.early_orders[plant] + m.late_orders[plant]


@model.Expression(model.seasons)
def cost(m, season):
    return m.price[season] * sum(m.added[:, season])
