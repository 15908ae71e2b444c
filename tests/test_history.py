"""Tables of history as planners have them: labels typed loosely, and slips that change answers."""

import io

import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_sd as sd

SHOPS = "day,price,demand[a],demand[b]\nMon,2,1,10\nTue,4,3,30\n"


def shops(indices=("a", "b")):
    """Element `k` of the demand costs `k + 1` times the price. Nothing is worth ordering early."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param(initialize=1, mutable=True)
    m.demand = pyo.Param(indices, initialize=1, mutable=True)
    m.early, m.bought = pyo.Var(bounds=(0, 1)), pyo.Var(indices, bounds=(0, 1000))
    m.met = pyo.Constraint(indices, rule=lambda m, *i: m.bought[i] >= m.demand[i])
    weighted = sum((k + 1) * m.bought[i] for k, i in enumerate(indices))
    m.cost = pyo.Objective(expr=m.early + m.price * weighted)
    sd.first_stage(m, m.early)
    return m


def table(text=SHOPS):
    return pd.read_csv(io.StringIO(text))


def cost(model):
    return sd.solve(model).objective.value


@pytest.mark.parametrize(
    ("indices", "labels"),
    [
        (["east", "north"], ["North", " EAST "]),
        ([1, 2], ["02", "01"]),
        (["101", "7"], ["demand[7]", "demand[101]"]),
        ([("St. Ives", 1), ("Leeds", 1)], ["demand['Leeds', 1]", "demand[St. Ives,1]"]),
        ([("St. Ives", 1), ("Leeds", 1)], ["Leeds,1", "St. Ives,1"]),
    ],
)
def test_a_label_is_matched_however_it_is_typed(indices, labels):
    m = shops(indices)
    sd.uncertain(m.demand, sd.Discrete(pd.DataFrame([[10, 1]], columns=labels)))
    assert cost(m) == pytest.approx(1 + 2 * 10)


def test_exact_labels_win_and_doubtful_ones_are_refused():
    m = shops(["a", "A"])
    sd.uncertain(m.demand, sd.Discrete(table("A,a\n10,1\n")))
    assert cost(m) == pytest.approx(21)
    m = shops()
    with pytest.raises(sd.Error, match="none names an element"):
        sd.uncertain(m.demand, sd.Discrete(table("A,A ,B\n1,2,3\n")))


def test_rows_that_are_split_between_calls_get_a_warning():
    together, apart, on_purpose = shops(), shops(), shops()
    sd.uncertain([together.price, together.demand], sd.Discrete(table()))
    assert cost(together) == pytest.approx((2 * 21 + 4 * 63) / 2)
    for m, prices in ((apart, table()), (on_purpose, table()[["price"]])):
        sd.uncertain(m.price, sd.Discrete(prices))
        sd.uncertain(m.demand, sd.Discrete(table()))
    with pytest.warns(sd.DataWarning, match=r"price and demand\[a\] take one table"):
        assert cost(apart) == pytest.approx(3 * 42)
    assert cost(on_purpose) == pytest.approx(3 * 42)


def test_a_column_for_a_param_that_is_not_uncertain_gets_a_warning():
    sd.uncertain((m := shops()).demand, sd.Discrete(table()))
    with pytest.warns(sd.DataWarning, match="column for price"):
        assert cost(m) == pytest.approx(42)


@pytest.mark.parametrize("last", ["Total,7,1", "All,15,30"])
def test_a_row_of_totals_gets_a_warning(last):
    m, other = shops(), shops()
    days = "day,a,b\n" + "".join(f"d{k},{k},{2 * k}\n" for k in range(1, 6))
    with pytest.warns(sd.DataWarning, match=rf"index 5 \({last.split(',')[0]}\) looks like"):
        sd.uncertain(m.demand, sd.Discrete(table(days + last)))
    sd.uncertain(other.demand, sd.Discrete(table(days + "d6,15,29")))


def test_an_infeasible_day_is_named():
    sd.uncertain((m := shops()).demand, sd.Discrete(table("day,a,b\nMon,5,2000\nTue,1,1\n")))
    found = sd.solve(m)
    assert found.status == "infeasible"
    assert "in the row with index 0 (Mon), where demand[b] = 2000" in found.notes[1]


@pytest.mark.parametrize(
    "derived",
    [
        lambda m: pyo.Param(initialize=2 * m.demand["b"]),
        lambda m: pyo.Param(["a", "b"], initialize=lambda m, i: m.demand[i], mutable=True),
        lambda m: pyo.Param([1, 2], initialize={1: 5, 2: m.demand["b"] + 1}),
        lambda m: pyo.Param(initialize=lambda m: sum(m.demand[i] for i in "ab")),
    ],
)
def test_a_param_that_was_computed_from_an_uncertain_one_gets_a_warning(derived):
    m = shops()
    m.need = derived(m)
    sd.uncertain(m.demand, sd.Discrete([1, 3]))
    with pytest.warns(sd.DataWarning, match=r"Param need was computed once from .* demand\["):
        assert cost(m) == pytest.approx(6)


def test_other_params_are_left_alone():
    m, calls = shops(), []
    m.usual = pyo.Param(["a", "b"], initialize=lambda m, i: pyo.value(m.demand[i]))
    m.dear = pyo.Param(initialize=2 * m.price)
    m.counted = pyo.Param(initialize=lambda m: calls.append(1) or 1)
    sd.uncertain(m.demand, sd.Discrete([1, 3]))
    assert (cost(m), len(calls)) == (pytest.approx(6), 1)
