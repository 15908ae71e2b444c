"""The gallery's pictures of planners' problems. Each takes the names of its example's run."""

from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, SKY, YELLOW, canvas
from water import draw_fan

import pyomo_sd as sd

HEIGHT = 3.6


def bakery(run: SimpleNamespace) -> Figure:
    figure = canvas(HEIGHT)
    panels = figure.subplots(1, len(run.PRODUCTS), sharey=True)
    for axes, product, orders in zip(panels, run.PRODUCTS, np.transpose(run.past), strict=True):
        baked = run.solution.decision[f"baked[{product}]"]
        axes.hist(orders, 16, color=SKY, rwidth=0.9, label="past orders")
        axes.axvline(orders.mean(), color=INK, linestyle="--", linewidth=1.3, label="their average")
        axes.axvline(baked, color=ORANGE, linewidth=2.5, label="the amount to bake")
        axes.set(title=f"Bake {baked:,.0f} {product}", xlabel="Ordered in a day")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(nbins=4)
    panels[0].set_ylabel("Days")
    legend_below(figure, panels[0])
    return figure


def supply_chain(run: SimpleNamespace) -> Figure:
    figure, plants = canvas(HEIGHT), list(run.CAPACITY_COST)
    capacity, tail = figure.subplots(1, 2, width_ratios=[2, 3])
    plans = (
        ("planning for the averages", run.information.mean_value_decision, ORANGE, "--", -0.2),
        ("planning for the uncertainty", run.solution.decision, BLUE, "-", 0.2),
    )
    for label, plan, colour, dashes, shift in plans:
        sizes = [plan[f"capacity[{plant}]"] for plant in plants]
        bars = capacity.bar(np.arange(len(plants)) + shift, sizes, 0.38, color=colour)
        capacity.bar_label(bars, fmt="{:.0f}", padding=2)
        costs = sd.evaluate(run.model, plan, variables=run.model.bought).outcomes.objective
        budgets = np.linspace(*np.quantile(costs, [0.3, 0.997]), 80)
        chances = (costs > budgets[:, None]).mean(axis=1)
        tail.semilogy(budgets, chances, dashes, color=colour, label=label)
    capacity.set_xticks(range(len(plants)), plants)
    capacity.set(title="Capacity to contract", ylabel="Units", xlabel="Plant", ymargin=0.1)
    tail.set(title="Chance of going over a budget", xlabel="Budget", ylabel="Estimated chance")
    tail.set_yticks(ticks := [0.005, 0.02, 0.1, 0.5], [f"{100 * tick:g}%" for tick in ticks])
    tail.minorticks_off()
    tail.xaxis.set_major_formatter("{x:,.0f}")
    tail.grid(axis="y")
    legend_below(figure, tail)
    return figure


def microgrid(run: SimpleNamespace) -> Figure:
    figure, model = canvas(HEIGHT), run.scenario_creator("scen0")
    built, hours = figure.subplots(1, 2, width_ratios=[2, 3.6])
    kinds = [kind for kind in run.RENT if kind != "tank"]
    sizes = [sum(run.solution.decision[x.name] for x in model.plant[:, kind]) for kind in kinds]
    built.bar_label(built.barh(kinds, np.array(sizes) / 1000, color=GREY), fmt="{:.1f}", padding=3)
    built.set(title="What to build", xlabel="MW, on all islands", xmargin=0.18)
    built.invert_yaxis()

    outcomes = sd.evaluate(run.problem, run.solution, variables=["run"]).outcomes
    dearest = outcomes.objective.argmax()

    def total(use: str) -> list[float]:
        names = ([x.name for x in model.run[:, use, t]] for t in model.hours)
        return [sum(outcomes.variables[name][dearest] for name in own) / 1000 for own in names]

    sources = {"diesel": INK, "fuel cell": GREEN, "wind and sun": SKY, "blackout": ORANGE}
    sources = {use: colour for use, colour in sources.items() if max(total(use)) > 0.01}
    clock = list(model.hours)
    hours.stackplot(clock, *map(total, sources), labels=list(sources), colors=sources.values())
    stored = -np.array(total("electrolyser"))
    hours.fill_between(clock, stored, color=YELLOW, linewidth=0, label="into hydrogen")
    hours.set(title="How it runs in the costliest scenario", xlabel="Hour", ylabel="MW", xmargin=0)
    hours.set_xticks(clock[::24])
    legend_below(figure, hours)
    return figure


def day_ahead(run: SimpleNamespace) -> Figure:
    figure, model = canvas(HEIGHT), run.scenario_creator()
    plants, edges = run.fleet(len(model.plants)), np.arange(len(model.hours) + 1)
    is_on = np.array(
        [[run.solution.decision[x.name] > 0.5 for x in model.running[p, :]] for p in model.plants]
    )
    schedule, cover = figure.subplots(1, 2, sharex=True)
    order = sorted(model.plants, key=lambda p: plants[p].fuel_cost)
    for row, p in enumerate(order):
        colours = np.where(is_on[p], BLUE, PALE)
        schedule.barh(row, 0.88, 0.7, edges[:-1] + 0.06, color=colours)
    schedule.set_yticks(range(len(order)), [plants[p].kind for p in order])
    schedule.set(title="When each plant runs", xlabel="Hour", xlim=edges[[0, -1]])
    schedule.invert_yaxis()
    schedule.spines["left"].set_visible(False)
    schedule.tick_params(axis="y", length=0)

    least, most = np.transpose([(plant.least, plant.most) for plant in plants]) @ is_on
    band = {"fill": True, "color": SKY, "alpha": 0.45, "label": "what the running plants can make"}
    cover.stairs(most, edges, baseline=least, **band)
    days = [run.problem.creator(name) for name in run.problem.names]
    demands = [[day.demand[t].value for day in days] for t in model.hours]
    lines = cover.plot(edges[:-1] + 0.5, demands, color=INK, linewidth=0.7)
    lines[0].set_label("the demand in each scenario")
    cover.set(title="The room that this leaves", xlabel="Hour", ylabel="MW", ylim=(0, None))
    cover.set_xticks(edges[::6])
    cover.yaxis.set_major_formatter("{x:,.0f}")
    legend_below(figure, cover)
    return figure


def reservoir(run: SimpleNamespace) -> Figure:
    figure = canvas(HEIGHT)
    level, value = figure.subplots(1, 2)
    fan = next(fan for fan in run.solution.training.fans if "upper" in fan.name)
    draw_fan(level, fan.stages, fan.levels, BLUE)
    draw_fan(value, fan.stages, fan.marginal_values, ORANGE)
    level.set(title="Water in the upper dam", ylabel="Level at the end of the month")
    value.set(title="What that water is worth", ylabel="Saving from one more unit")
    legend_below(figure, level)
    return figure


def portfolio(run: SimpleNamespace) -> Figure:
    figure, points = canvas(HEIGHT), run.frontier.points
    curve, holdings = figure.subplots(1, 2)
    losses, gains = np.transpose([(-point.risk.value, point.expected.value) for point in points])
    curve.plot(losses, gains, "o-", color=BLUE)
    for point, *place in zip(points, losses, gains, strict=True):
        label = f"weight {point.weight:g}"
        curve.annotate(label, place, (2, -15), textcoords="offset points", color=GREY, size=9.5)
    curve.set(title="What safety costs", xlabel="Average loss in the worst 5% of years")
    curve.set(ylabel="Average gain", ylim=(0, 1.1 * gains.max()), xlim=(-1, 1.25 * losses.max()))

    weights, below = [f"{point.weight:g}" for point in points], np.zeros(len(points))
    for asset, colour in zip(run.ASSETS, (GREY, BLUE, GREEN, PINK, YELLOW), strict=True):
        held = np.array([point.decision[f"held[{asset}]"] for point in points])
        bars = holdings.bar(weights, held, 0.92, below, color=colour, edgecolor="white")
        names = [asset * bool(amount > 9) for amount in held]
        ink = "white" if colour in (GREY, BLUE, GREEN) else INK
        holdings.bar_label(bars, names, label_type="center", color=ink, size=9.5)
        below += held
    holdings.set(title="What to hold", xlabel="Weight on the worst years", xmargin=0.01)
    return figure


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), columnspacing=1.4)
