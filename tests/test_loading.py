"""What a model holds after a solve, and the ways to look at a decision."""

import dataclasses
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import assume, given
from hypothesis import strategies as st
from inventories import guessing
from newsvendors import lognormal, newsvendor
from pyomo.gdp import Disjunction
from random_programs import declared_model, extensive_form, random_program

import pyomo_sd as sd
from pyomo_sd.report.text import solution_text


def three_days(money=1.0):
    return newsvendor(sd.Discrete([50, 100, 150]), money)


def priced(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


@pytest.mark.parametrize(("demand", "profit"), [(70, 50), (130, 200)])
def test_the_objective_is_that_of_the_current_outcome(demand, profit):
    model = three_days()
    model.demand, model.spare = demand, pyo.Var(initialize=1)
    results = pyo.SolverFactory("sd_auto").solve(model)
    assert pyo.value(model.profit) == pytest.approx(profit)
    assert results.sd.objective.value == pytest.approx(350 / 3)
    assert (model.demand.value, model.sold.stale, model.spare.stale) == (demand, False, True)
    model.solutions.store_to(results)
    assert results.solution.variable["sold"]["Value"] == pytest.approx(min(demand, 100))


def test_the_recourse_can_be_left_out():
    sd.solve(model := three_days(), load_recourse=False)
    assert (model.order.value, model.sold.value) == (pytest.approx(100), None)


def test_an_integer_recourse_is_loaded_whole():
    model = three_days()
    model.sold.domain, model.demand = pyo.NonNegativeIntegers, 70.6
    sd.solve(model)
    assert model.sold.value == 70


def test_later_stages_get_no_values_that_foresee_the_current_path():
    model = guessing(sd.Discrete([1, 2, 6]))
    model.draw[2] = 5
    model.guess[2] = 4
    sd.solve(model)
    assert (model.guess[1].value, model.guess[2].value) == (pytest.approx(2), None)


def test_an_outcome_with_no_recourse_is_noted_and_leaves_no_old_values():
    sd.solve(model := three_days())
    model.demand = -1
    found = sd.solve(model)
    assert found.status == "converged"
    assert "recourse is infeasible" in found.notes[-1]
    assert (model.order.value, model.sold.value) == (pytest.approx(100), None)


def test_a_parameter_with_no_value_is_noted():
    model = pyo.ConcreteModel()
    model.need, model.x, model.y = pyo.Param(mutable=True), pyo.Var(bounds=(0, 1)), pyo.Var()
    model.met = pyo.Constraint(expr=model.x + model.y >= model.need)
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    sd.first_stage(model, model.x)
    sd.uncertain(model.need, sd.Discrete([1, 2]))
    assert "no value for need" in sd.solve(model).notes[-1]
    assert (model.x.value, model.y.value) == (1, None)


@pytest.mark.parametrize("method", ["compromise", "ef", "bounding"])
def test_prices_are_in_the_models_own_sense_and_units(method):
    """One more unit sells on two days of three, and so earns 10/3 - 3."""
    model = priced(three_days(money=1e4))
    model.cap = pyo.Constraint(expr=500 * model.order <= 500 * 80)
    sd.solve(model, method)
    assert dict(model.dual) == {model.cap: pytest.approx(1e4 / 3 / 500)}
    assert model.rc[model.order] == pytest.approx(0, abs=1e-6)
    model.order.setub(70)
    sd.solve(model, method)
    assert [model.dual[model.cap], model.rc[model.order]] == pytest.approx([0, 1e4 / 3])


def test_a_quadratic_cost_counts_in_the_price():
    model = priced(three_days())
    model.profit.set_value(model.profit.expr - model.order**2 / 1000)
    model.cap = pyo.Constraint(expr=model.order <= 80)
    sd.solve(model)
    assert model.dual[model.cap] == pytest.approx(1 / 3 - 2 * 80 / 1000, rel=1e-4)


def test_prices_from_a_sample_are_called_estimates():
    model = priced(newsvendor())
    model.cap = pyo.Constraint(expr=model.order <= 80)
    found = sd.solve(model, gap=0.01)
    assert model.dual[model.cap] == pytest.approx(5 * lognormal(0.3).sf(80) - 3, abs=0.02)
    assert "estimates" in found.notes[-1]


@pytest.mark.parametrize("risk", [None, sd.CVaR(0.5, 0.5)])
@pytest.mark.parametrize("stages", [2, 4])
def test_prices_are_the_slopes_of_the_optimum(stages, risk):
    def solved(least):
        model = priced(guessing(sd.Discrete([10, 20, 60]), stages - 1))
        model.cost.set_value(-7 * model.cost.expr)
        model.cost.sense = pyo.maximize
        model.least = pyo.Constraint(expr=300 * model.guess[1] >= least)
        return model, sd.solve(model, "ef", risk=risk).objective.value

    (model, before), (_, after) = solved(17_000), solved(17_001)
    assert model.dual[model.least] == pytest.approx(after - before, rel=1e-4)
    model.guess[1].setlb(17_000 / 300)
    model.least.set_value(model.guess[1] >= 0)
    sd.solve(model, "ef", risk=risk)
    assert model.rc[model.guess[1]] == pytest.approx(300 * (after - before), rel=1e-4)


@examples(20)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(["maximize", "technology", "cost", "recourse", "slack"])),
)
def test_prices_are_optimal_duals_of_the_extensive_form(seed, features):
    """Duals need not be unique. Any optimal ones leave the optimum as it is when they replace the
    first stage's rows and bounds."""
    p = random_program(seed, features | {"rhs"})
    status, optimum = extensive_form(p)
    assume(status == "converged")
    model = priced(declared_model(p))
    model.loose = pyo.Constraint(expr=model.v[0] <= 1e4)
    sd.solve(model)
    fields = ("cost", "constant", "row_lower", "row_upper", "lower", "upper")
    q = dataclasses.replace(p, **{name: getattr(p, name).copy() for name in fields})

    def relax(price, coefficients, lower, upper):
        if abs(price) > 1e-4:
            q.cost[:] -= price * coefficients
            q.constant[:] += price * (lower[0] if p.sign * price > 0 else upper[0])
        lower[:], upper[:] = np.maximum(lower - 1, -1e3), np.minimum(upper + 1, 1e3)

    for i, row in enumerate(model.rows.values()):
        if row in model.dual:
            relax(model.dual[row], p.matrix[0, i], q.row_lower[:, i], q.row_upper[:, i])
    for j in range(p.early):
        relax(model.rc[model.v[j]], np.eye(len(model.v))[j], q.lower[:, j], q.upper[:, j])
    assert extensive_form(q)[1] == pytest.approx(optimum, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda m: setattr(m.order, "domain", pyo.NonNegativeIntegers), "integer"),
        (lambda m: m.order.setlb(90), "infeasible"),
        (lambda m: m.cap.deactivate(), "nothing to price"),
    ],
)
def test_a_suffix_that_stays_empty_says_why(change, reason):
    model = three_days()
    model.dual, model.cap = pyo.Suffix(direction="IMPORT"), pyo.Constraint(expr=model.order <= 80)
    sd.solve(model)
    change(model)
    with pytest.warns(sd.DataWarning, match=f"dual stays empty.*{reason}"):
        sd.solve(model)
    assert not model.dual


def test_prices_and_the_recourse_can_be_loaded_later():
    model = priced(three_days())
    model.cap = pyo.Constraint(expr=model.order <= 80)
    model.off = pyo.Block()
    model.off.extra = pyo.Var(bounds=(0, 2))
    model.off.deactivate()
    model.profit.set_value(model.profit.expr + model.off.extra)
    results = pyo.SolverFactory("sd_auto").solve(model, load_solutions=False)
    assert (len(model.dual), model.sold.value) == (0, None)
    model.solutions.load_from(results)
    assert [model.dual[model.cap], pyo.value(model.profit)] == pytest.approx([1 / 3, 162])


@pytest.mark.parametrize("is_loaded_later", [False, True])
def test_disjuncts_and_booleans_get_their_values(is_loaded_later):
    m = three_days()
    m.order.setub(200)
    m.sold.setub(200)
    m.size = Disjunction(expr=[[m.order <= 20], [m.order >= 120]])
    m.trade = Disjunction(expr=[[m.sold <= 60], [m.sold >= 90]])
    m.is_busy = pyo.BooleanVar()
    m.busy = pyo.LogicalConstraint(expr=m.is_busy.equivalent_to(m.trade.disjuncts[1].indicator_var))
    results = pyo.SolverFactory("sd_auto").solve(m, load_solutions=not is_loaded_later)
    if is_loaded_later:
        m.solutions.load_from(results)
    assert pyo.value(m.profit) == pytest.approx(5 * 100 - 3 * 120)
    disjuncts = [*m.size.disjuncts, *m.trade.disjuncts]
    assert [one.indicator_var.value for one in disjuncts] == [False, True, False, True]
    assert m.is_busy.value is True


def with_decision(values):
    return sd.Solution("ef", "converged", "minimize", 0.95, values, None, None, 0, 0.0)


PARTS = st.integers() | st.floats(-1e30, 1e30) | st.text("a1 ,.'\"[]()\\-e", min_size=1, max_size=4)


@examples(40)
@given(PARTS | st.tuples(PARTS, PARTS), PARTS)
def test_a_frame_is_by_component_and_index(index, outer):
    pytest.importorskip("pandas")
    m = pyo.ConcreteModel()
    m.b, m.y = pyo.Block([outer]), pyo.Var()
    x = m.b[outer].x = pyo.Var([index])
    frame = with_decision({x[index].name: 1.5, "y": 2.0}).to_frame()
    assert frame["value"].to_dict() == {(x.name, index): 1.5, ("y", ""): 2.0}
    assert frame.loc[x.name, "value"].to_dict() == {index: 1.5}


def test_a_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sd.Error, match="pip install pandas"):
        with_decision({}).to_frame()


def test_the_command_shortens_a_long_decision():
    text = solution_text(with_decision({f"x[{k}]": float(k % 2) for k in range(1000)}))
    assert text.count("x[") == 20
    for words in ("500 variables at zero", "480 more", "all 1,000", "--csv", "--json"):
        assert words in text
    assert "--csv" not in solution_text(with_decision({"x": 0.0, "y": 1.0}))
