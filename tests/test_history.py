"""Tables of history as planners have them: labels typed loosely, and slips that change answers."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.modeling.declared.declarations import declarations_on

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


def second(model):
    return model.demand["b"]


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
    with pytest.raises(sd.Error, match="repeats the label"):
        sd.uncertain(m.demand, sd.Discrete(table("A,A ,B\n1,2,3\n")))


def test_rows_that_are_split_between_calls_are_refused():
    together, apart, on_purpose = shops(), shops(), shops()
    sd.uncertain([together.price, together.demand], sd.Discrete(table()))
    assert cost(together) == pytest.approx((2 * 21 + 4 * 63) / 2)
    for m, prices, demands in ((apart, slice(None), slice(None)), (on_purpose, [1], [2, 3])):
        sd.uncertain(m.price, sd.Discrete(table().iloc[:, prices]))
        sd.uncertain(m.demand, sd.Discrete(table().iloc[:, demands]))
    with pytest.raises(sd.Error, match=r"price and demand\[b\] take one table"):
        cost(apart)
    assert cost(on_purpose) == pytest.approx(3 * 42)


def test_a_column_for_another_param_is_refused_unless_it_repeats_its_value():
    sd.uncertain((m := shops()).demand, sd.Discrete(table()))
    with pytest.raises(sd.Error, match="column for price"):
        cost(m)
    sd.uncertain((m := shops()).demand, sd.Discrete(table().assign(price=1)))
    assert cost(m) == pytest.approx(42)
    for label in ("price", "b", "demand[b]"):
        with pytest.raises(sd.Error, match="names something else"):
            sd.uncertain((m := shops()).demand["a"], sd.Discrete(pd.DataFrame({label: [1, 2]})))


def mean_demands(distribution, indices=("a", "b")):
    """The first element's mean, and twice the second's."""
    sd.uncertain((m := shops(indices)).demand, distribution)
    return sd.solve(m, "bounding").lower.value


DAYS = "day,a,b\n" + "".join(f"d{k},{k},{2 * k}\n" for k in range(1, 6))


@pytest.mark.parametrize(
    ("last", "mean"),
    [("Total,15,30", 15), ("All,15,30", 15), ("d6,15,30", 25), ("Total loss,21,0", 16)],
)
def test_only_a_row_that_is_called_a_total_and_adds_up_is_left_out(last, mean):
    by_day = table(DAYS + last).set_index("day")
    for given in (table(DAYS + last), by_day[::-1], by_day.rename({"d1": 1})):
        assert mean_demands(sd.Discrete(given)) == pytest.approx(mean)
    column = by_day["a"]
    assert mean_demands(sd.Discrete(column), ["a"]) == pytest.approx(
        column[: 5 + (mean > 15)].mean()
    )


@pytest.mark.parametrize("last", ["Subtotal,7,1", ",15,30"])
def test_a_row_that_may_be_a_total_is_refused(last):
    with pytest.raises(sd.Error, match=r"index 5 .*a total"):
        mean_demands(sd.Discrete(table(DAYS + last)))


def test_a_column_of_probabilities_weighs_the_rows():
    rows = pd.DataFrame({"a": [10, 20], "b": 0, "Probability": [0.1, 0.9]})
    assert mean_demands(sd.Discrete(rows)) == pytest.approx(19)
    assert mean_demands(sd.Discrete(rows, [0.5, 0.5])) == pytest.approx(15)
    one = rows.drop(columns="b").rename(columns={"a": "sales"})
    assert mean_demands(sd.Discrete(one), ["a"]) == pytest.approx(19)
    for label, weights in (("kans", [0.1, 0.9]), ("count", [1, 9]), ("prob", [10, 90])):
        with pytest.raises(sd.Error, match=label):
            mean_demands(sd.Discrete(rows[["a", "b"]].assign(**{label: weights})))
    shares = pd.Series([20, 10, 20, 20]).value_counts(normalize=True)
    assert mean_demands(sd.Discrete([10, 20], shares), ["a"]) == pytest.approx(17.5)
    assert mean_demands(sd.Discrete(rows.set_index("Probability"))) == pytest.approx(19)
    for series in (shares, shares.rename(None)):
        with pytest.raises(sd.Error, match=r"Discrete\(series.index, series\)"):
            sd.Discrete(series)
    with pytest.raises(sd.Error, match="Label both alike"):
        sd.Discrete([10, 30], shares)
    with pytest.raises(sd.Error, match="Label both alike"):
        sd.Discrete(pd.Series({"wet": 1, "dry": 2}), pd.Series({"dry": 0.1, "damp": 0.9}))


@pytest.mark.parametrize(
    "given",
    [
        sd.Discrete(pd.DataFrame({"b": [10], "a": [1]})),
        sd.Discrete(pd.DataFrame({"demand_b": [10], "Demand a": [1]})),
        sd.Discrete([{"b": 10, "a": 1}]),
        sd.Discrete(np.array([(10, 1)], [("b", float), ("a", float)])),
        stats.uniform(pd.Series({"b": 9, "a": 0}), 2),
        stats.Normal(mu=pd.Series({"b": 10, "a": 1}), sigma=1e-9),
    ],
)
def test_labels_may_leave_out_what_all_elements_share(given):
    assert mean_demands(given, [(2, "a"), (2, "b")]) == pytest.approx(21)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng, n: {"b": np.full(n, 10), "a": np.ones(n)},
        lambda rng, n: (np.ones(n), np.full(n, 10)),
        lambda rng, n: tuple((1, 10) for _ in range(n)),
    ],
)
def test_a_sampler_may_give_columns_or_rows(sampler):
    sd.uncertain((m := shops()).demand, sampler)
    (factor,) = declarations_on(m).uncertainties[0].factors
    for count in (1, 2, 3):
        assert factor.draw(np.empty((count, 0)), None).tolist() == [[1, 10]] * count


def test_masked_values_durations_and_repeated_labels_are_no_outcomes():
    masked = np.ma.masked_equal([[1, 10], [3, -999]], -999)
    assert mean_demands(sd.Discrete(masked[:, 1]), ["a"]) == pytest.approx(10)
    hours = pd.to_timedelta([1, 2], unit="h")
    for values, fault in (
        (masked, "masked"),
        (list(masked), "masked"),
        (hours.to_numpy(), "durations"),
        (pd.Series(hours), "durations"),
        (pd.DataFrame({"a": hours, "b": hours}), "Timedelta"),
        (pd.DataFrame({"a": 1.0, "b": hours}), "Timedelta"),
        (table("a,b,a\n1,2,3"), "repeats the label 'a'"),
        (pd.Series({"b": 1, "a": 2}), "labelled by its elements"),
        (table("x,y\n1,2"), "to_numpy"),
    ):
        with pytest.raises(sd.Error, match=fault):
            mean_demands(sd.Discrete(values))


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
        lambda m: pyo.Param(range(99), initialize=lambda m, k: second(m) if k > 97 else 1),
        lambda m: pyo.Param([1], initialize=lambda _, k, given=m.demand: given["a"] / 2),
        lambda m: pyo.Param([1], default=lambda m, k: m.demand["a"] / 2),
    ],
)
def test_a_param_that_was_computed_from_an_uncertain_one_is_refused(derived):
    m = shops()
    m.need = derived(m)
    sd.uncertain(m.demand, sd.Discrete([1, 3]))
    with pytest.raises(sd.Error, match=r"Param need was computed once from .* demand\["):
        cost(m)


def test_other_params_are_left_alone():
    m, calls = shops(), []
    m.usual = pyo.Param(["a", "b"], initialize=lambda m, i: pyo.value(m.demand[i]))
    m.dear = pyo.Param(initialize=2 * m.price)
    m.counted = pyo.Param(initialize=lambda m: calls.append(1) or 1)
    sd.uncertain(m.demand, sd.Discrete([1, 3]))
    assert (cost(m), len(calls)) == (pytest.approx(6), 1)
