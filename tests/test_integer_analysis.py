"""`recourse`, `study` and `value_of_information` on integer recourse, against HiGHS."""

import dataclasses

import numpy as np
import pyomo.environ as pyo
import pytest
from depth import examples
from hypothesis import assume, given
from hypothesis import strategies as st
from newsvendors import newsvendor
from random_programs import declared_model, random_program, scenarios
from scipy import optimize, stats

import pyomo_sd as sd
from pyomo_sd.engine.exact.integer_recourse import boxes, search

LAYERED = ("cost", "constant", "matrix", "row_lower", "row_upper", "lower", "upper")
FEATURES = ["technology", "recourse", "cost", "maximize", "integer", "binary", "slack"]
programs = st.builds(
    lambda seed, features: random_program(seed, {"integer_recourse", "rhs", *features}),
    st.integers(0, 10**6),
    st.sets(st.sampled_from(FEATURES)),
)


def optimum(p, decision=None):
    """Of the extensive form, with whole numbers in both stages. None if it is infeasible."""
    (count, rows, width), early = p.matrix.shape, p.early
    matrix = np.zeros((count, rows, early + count * (width - early)))
    for s in range(count):
        matrix[s, :, :early] = p.matrix[s, :, :early]
        matrix[s, :, early + s * (width - early) :][:, : width - early] = p.matrix[s, :, early:]
    weighted = p.probabilities[:, None] * p.cost
    cost = p.sign * np.append(weighted[:, :early].sum(axis=0), weighted[:, early:])
    integer = np.append(p.integer[:early], np.tile(p.integer[early:], count))
    lower, upper = (np.append(side[0, :early], side[:, early:]) for side in (p.lower, p.upper))
    if decision is not None:
        lower[:early] = upper[:early] = [decision[f"v[{j}]"] for j in range(early)]
    limits = matrix.reshape(-1, len(cost)), p.row_lower.ravel(), p.row_upper.ravel()
    found = optimize.milp(
        cost,
        integrality=integer,
        bounds=(lower, upper),
        constraints=limits,
        options={"presolve": False, "mip_rel_gap": 0},
    )
    return p.sign * found.fun + p.probabilities @ p.constant[:, 0] if found.success else None


def each_scenario(program):
    for s in range(len(program.probabilities)):
        layers = {name: getattr(program, name)[s : s + 1] for name in LAYERED}
        yield dataclasses.replace(program, probabilities=np.ones(1), **layers)


def whole_sales(demand):
    model = newsvendor(demand)
    model.sold.domain = pyo.NonNegativeIntegers
    return model


def close(value):
    return pytest.approx(value, rel=1e-5, abs=1e-4)


@examples(12)
@given(programs)
def test_a_recourse_is_the_optimum_of_its_scenario(program):
    x = np.clip(1.0, program.lower[0], program.upper[0])[: program.early]
    first = program.matrix[0, 0, : program.early] @ x
    assume(program.row_lower[0, 0] <= first <= program.row_upper[0, 0])
    decision, problem = {f"v[{j}]": value for j, value in enumerate(x)}, scenarios(program)
    for name, alone in zip(problem.names, each_scenario(program), strict=True):
        try:
            found = sd.recourse(problem, decision, name)
        except sd.Error as error:  # the decision breaks a row that has no recourse in it
            assert "meets the first stage" in str(error)  # noqa: PT017
            found = sd.Recourse("infeasible")
        if (best := optimum(alone, decision)) is None:
            assert found.status == "infeasible"
        else:
            assert (found.objective, found.duals) == (close(best), {})


def test_whole_numbers_have_no_duals_and_a_note_says_so():
    found = sd.recourse(whole_sales(stats.uniform(0, 9)), {"order": 8}, {"demand": 6.5})
    assert (found.variables, found.duals, found.objective) == ({"sold": 6}, {}, close(6))
    assert "no duals" in found.notes[0]


@pytest.mark.parametrize("has_endless_gain", [False, True])
def test_a_recourse_that_only_fractions_meet_is_infeasible(has_endless_gain):
    model = whole_sales(stats.uniform(0, 9))
    model.served = pyo.Constraint(expr=model.sold >= model.demand)
    model.gain = pyo.Var(bounds=(0, None if has_endless_gain else 1))
    model.profit.expr += model.gain
    found = sd.recourse(model, {"order": 8}, {"demand": 6.5})
    assert (found.status, "whole numbers" in found.notes[0]) == ("infeasible", True)
    found = sd.recourse(model, {"order": 8}, {"demand": 6})
    assert found.status == ("unbounded" if has_endless_gain else "converged")


@examples(8)
@given(programs)
def test_the_values_of_information_match_extensive_forms(program):
    assume((best := optimum(program)) is not None)
    count = len(program.probabilities)
    found = sd.value_of_information(declared_model(program), evaluation_samples=count, workers=1)
    foreseen = program.probabilities @ list(map(optimum, each_scenario(program)))
    assert (found.wait_and_see.value, found.evpi.kind) == (close(foreseen), "deterministic")
    assert abs(found.evpi.value - abs(best - foreseen)) <= found.evpi.half_width + 1e-4
    if found.vss is not None:
        usual = optimum(program, found.mean_value_decision)
        assert abs(found.vss.value - abs(usual - best)) <= found.vss.half_width + 1e-4


def test_the_values_of_whole_sales_cover_their_closed_forms():
    """Demand is uniform up to 9, so sale number k is made with probability 1 - k / 9."""
    profit = np.cumsum(5 * (1 - np.arange(1, 10) / 9) - 3)
    found = sd.value_of_information(
        whole_sales(stats.uniform(0, 9)), {"order": 3}, samples=8, replications=4, workers=1
    )
    assert found.mean_value_decision == close({"order": 4})
    assert abs(found.vss.value - (profit[2] - profit[3])) <= found.vss.half_width
    assert abs(found.evpi.value - (2 * 4 - profit[2])) <= found.evpi.half_width


def test_a_study_solves_its_samples_in_whole_numbers():
    """A Latin hypercube of four has each outcome once. With fractions the optimum is 4.25."""
    model = whole_sales(sd.Discrete([1.5, 3.5, 5.5, 7.5]))
    (trial,) = sd.study(model, sizes=[4], samplings=["lhs"], replications=3, workers=1).trials
    best = 5 * (1 + 3 + 3 + 3) / 4 - 3 * 3
    assert (trial.perceived.value, trial.actual.value) == (close(best), close(best))


def test_a_sample_whose_gap_stays_open_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(search, "most_outcomes", lambda linear_model: 0)
    monkeypatch.setattr(boxes, "_MOST_LINKED", 0)
    model = whole_sales(sd.Discrete([1.5, 3.5, 5.5, 7.5]))
    model.bought = pyo.Var(within=pyo.NonNegativeIntegers)
    model.least = pyo.Constraint(expr=model.bought + model.order >= 1.1 * model.demand)
    model.profit.expr -= 4 * model.bought
    with pytest.raises(sd.Error, match="could not be solved to optimality"):
        sd.study(model, sizes=[4], samplings=["lhs"], replications=2, workers=1)


@pytest.mark.parametrize("function", [sd.study, sd.value_of_information])
def test_a_quadratic_cost_beside_integer_recourse_is_refused(function):
    model = whole_sales(sd.Discrete([1.5, 3.5]))
    model.profit.expr -= model.order**2
    with pytest.raises(sd.Error, match="integer recourse with a quadratic cost"):
        function(model)
