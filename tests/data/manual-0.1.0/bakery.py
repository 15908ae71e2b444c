"""How much a wholesale bakery should bake each night, from a spreadsheet of past orders.

The orders in `bakery_synthetic.csv` are synthetic. Run it with `python examples/bakery.py`.
"""

import csv
import re
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_sd as sd

HISTORY = Path(__file__).with_name("bakery_synthetic.csv")
DATE_FORMAT = "%m/%d/%Y"  # 1/2/2025 is the second of January
PRODUCTS = ["rolls", "loaves", "pastries"]
PRICE = {"rolls": 0.6, "loaves": 3.2, "pastries": 1.8}
COST = {"rolls": 0.12, "loaves": 1.1, "pastries": 1.3}
OVEN_SPACE = {"rolls": 1, "loaves": 6, "pastries": 2}
OVEN = 12_200


def read_orders(path: Path) -> dict[date, list[int]]:
    """Each day's orders for the products. Whatever is in doubt is an error, and not a guess."""
    try:
        lines = path.read_text("utf-8-sig").splitlines() or [""]  # which drops the byte-order mark
    except UnicodeDecodeError:
        raise ValueError(f'{path} is not in UTF-8. Save it as "CSV UTF-8".') from None
    rows = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count), strict=True)
    orders = {}
    try:
        header = [name.strip().lower() for name in next(rows)]
        for name in ["date", *PRODUCTS]:
            if header.count(name) != 1:
                raise ValueError(f"the first line must name one column {name!r}, but has {header}")
        for row in rows:
            if not "".join(row).strip():
                continue
            if len(row) != len(header):
                raise ValueError(f"there are {len(row)} cells for {len(header)} columns")
            cells = dict(zip(header, map(str.strip, row), strict=True))
            day = datetime.strptime(cells["date"], DATE_FORMAT).date()
            if day in orders:
                raise ValueError(f"{day} is there twice")
            orders[day] = [whole_number(cells[product]) for product in PRODUCTS]
        if not orders:
            raise ValueError("there are no days under the header")
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {rows.line_num}: {error}.") from None
    return orders


def whole_number(cell: str) -> int:
    if not re.fullmatch(r"\d+|\d{1,3}(,\d{3})+", cell):
        raise ValueError(f"{cell!r} is not a count such as 950 or 4,210")
    return int(cell.replace(",", ""))


def bakery_model(days: list[list[int]]) -> pyo.ConcreteModel:
    """Tomorrow is taken to be like one of these days, each as likely as any other."""
    m = pyo.ConcreteModel(name="bakery")
    m.orders = pyo.Param(PRODUCTS, initialize=0, mutable=True)
    m.baked = pyo.Var(PRODUCTS, within=pyo.NonNegativeReals)
    m.sold = pyo.Var(PRODUCTS, within=pyo.NonNegativeReals)

    m.oven = pyo.Constraint(expr=pyo.sum_product(OVEN_SPACE, m.baked) <= OVEN)
    m.supply = pyo.Constraint(PRODUCTS, rule=lambda m, p: m.sold[p] <= m.baked[p])
    m.demand = pyo.Constraint(PRODUCTS, rule=lambda m, p: m.sold[p] <= m.orders[p])
    m.profit = pyo.Objective(
        expr=pyo.sum_product(PRICE, m.sold) - pyo.sum_product(COST, m.baked), sense=pyo.maximize
    )

    sd.first_stage(m, m.baked)
    sd.uncertain(m.orders, sd.Discrete(days))
    return m


def scenario_creator(name: str = "bakery") -> pyo.ConcreteModel:
    """For `pyomo-sd solve examples/bakery.py`, which plans on the whole history."""
    return bakery_model(list(read_orders(HISTORY).values()))


if __name__ == "__main__":
    orders = read_orders(HISTORY)
    past = [counts for day, counts in orders.items() if day < date(2025, 10, 1)]
    later = [counts for day, counts in orders.items() if day >= date(2025, 10, 1)]
    solution = sd.solve(bakery_model(past))
    print(solution)

    average = {"baked": dict(zip(PRODUCTS, np.mean(past, axis=0), strict=True))}
    print(f"Profit a day on the {len(later)} days that the plan has not seen:")
    for label, plan in [("this plan", solution), ("baking the average", average)]:
        print(f"  {label:<20}{sd.evaluate(bakery_model(later), plan).objective.value:.2f}")
