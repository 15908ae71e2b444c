"""Pyomo's modelling constructs in a bakery, against its cost worked out by hand."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port
from random_programs import mps_optimum
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.api.calls import inspect
from pyomo_sd.api.converting import convert

DEMANDS = (10, 30, 80, 120)


def bakery(construct, demand=None, most=150):
    """With a number as `demand`, it is one scenario. The construct gives the cost of baking."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand if isinstance(demand, int) else 25, mutable=True)
    m.baked, m.sold = pyo.Var(bounds=(0, most)), pyo.Var(within=pyo.NonNegativeReals)
    m.shelf, m.queue = (
        pyo.Constraint(expr=m.sold <= m.baked),
        pyo.Constraint(expr=m.sold <= m.demand),
    )
    sd.first_stage(m, m.baked)
    m.cost = pyo.Objective(expr=construct(m) - 4 * m.sold)
    if not isinstance(demand, int):
        sd.uncertain(m.demand, demand or sd.Discrete(DEMANDS))
    return m


def bakeries(construct):
    return sd.Scenarios(lambda name: bakery(construct, int(name)), list(map(str, DEMANDS)))


def revenue(baked):
    return 4 * np.minimum(baked, DEMANDS).mean()


def tariff(m):
    points, values = [0, 40, 150], [0, 130, 180]
    m.bill = pyo.Var()
    m.tariff = pyo.Piecewise(m.bill, m.baked, pw_pts=points, f_rule=values, pw_constr_type="EQ")
    sd.first_stage(m, m.bill)
    return m.bill


def one_oven(m):
    m.oven = pyo.Var(["old", "new"], bounds=(0, 50))
    m.both = pyo.Constraint(expr=m.baked == sum(m.oven.values()))
    m.single = pyo.SOSConstraint(var=m.oven, sos=1)
    sd.first_stage(m, m.oven)
    return 1.5 * m.oven["old"] + m.oven["new"]


def shifts(m):
    m.day, m.night = Disjunct(), Disjunct()
    m.day.limit, m.night.limit = (
        pyo.Constraint(expr=m.baked <= 20),
        pyo.Constraint(expr=m.baked >= 90),
    )
    m.shift = Disjunction(expr=[m.day, m.night])
    return 1.2 * m.baked + 7 * m.night.binary_indicator_var


def permit(m):
    cost, m.permit = shifts(m), pyo.BooleanVar()
    m.law = pyo.LogicalConstraint(expr=m.night.indicator_var.implies(m.permit))
    sd.first_stage(m, m.permit, m.night.indicator_var)
    return cost


def conveyor(m):
    m.mixed = pyo.Var(bounds=(0, 45))
    m.mixer, m.tray = Port(initialize={"dough": m.mixed}), Port(initialize={"dough": m.baked})
    m.belt = Arc(source=m.mixer, destination=m.tray)
    sd.first_stage(m, m.mixed)
    return m.mixed


def trays(m):
    m.baked.domain = pyo.RangeSet(0, 150, 35)
    return 1.2 * m.baked


def habit(m):
    return m.baked + 0.5 * abs(m.baked - 60) + 0.25 * abs(m.baked - m.demand)


# The best number to bake, and what baking it costs.
BEST = {
    tariff: (120, 130 + 80 * 50 / 110),
    one_oven: (50, 50),
    shifts: (90, 115),
    permit: (90, 115),
    conveyor: (45, 45),
    trays: (105, 126),
    habit: (80, 100),
}
each_construct = pytest.mark.parametrize("construct", BEST, ids=lambda one: one.__name__)


def best_cost(construct):
    return pytest.approx(BEST[construct][1] - revenue(BEST[construct][0]), abs=1e-4)


def printed(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


@each_construct
@pytest.mark.parametrize("make", [bakery, bakeries])
def test_the_optimum_and_its_price(construct, make):
    solution = sd.solve(problem := make(construct))
    assert solution.decision["baked"] == pytest.approx(BEST[construct][0])
    assert solution.objective.value == best_cost(construct)
    assert sd.evaluate(problem, solution).objective.value == best_cost(construct)


@each_construct
def test_the_model_stays_as_it_was(construct):
    before = printed(model := bakery(construct))
    sd.solve(model, load_solutions=False)
    assert printed(model) == before


@each_construct
@pytest.mark.parametrize("make", [bakery, bakeries])
def test_an_exported_scenario_is_linear_and_keeps_its_variables(construct, make):
    from mpisppy.utils.sputils import create_EF

    creator, names = sd.as_scenario_creator(make(construct))
    whole = create_EF(names, creator)
    pyo.SolverFactory("appsi_highs").solve(whole)
    assert pyo.value(whole.EF_Obj) == best_cost(construct)
    assert whole.scen0.baked.value == pytest.approx(BEST[construct][0])


def test_files_and_peers_get_the_linear_form(tmp_path):
    convert(bakery(tariff), [tmp_path / "whole.mps"])
    assert mps_optimum(tmp_path / "whole.mps") == best_cost(tariff)
    assert sd.solve(bakery(shifts), "ef").objective.value == best_cost(shifts)


def test_a_decision_needs_no_helpers_nor_what_follows_from_it():
    model = bakery(tariff)
    assert list(sd.solve(model).decision) == ["baked", "bill"]
    assert sd.evaluate(model, {"baked": 20}).objective.value == pytest.approx(65 - revenue(20))
    found = sd.evaluate(bakery(shifts), {"baked": 100}).objective.value
    assert found == pytest.approx(127 - revenue(100))


@pytest.mark.parametrize(
    ("construct", "decision", "message"),
    [
        (shifts, {"baked": 50}, r"\(baked = 50\) cannot meet shift"),
        (trays, {"baked": 50}, "cannot meet baked.domain"),
        (tariff, {"baked": 40, "bill": 100}, "cannot meet tariff"),
        (one_oven, {"baked": 30}, r"no value for oven\[old\]"),
        (shifts, {"baked": 500}, "puts baked at 500"),
    ],
)
def test_a_faulty_decision_is_refused(construct, decision, message):
    with pytest.raises(sd.Error, match=message):
        sd.evaluate(bakery(construct), decision)


def test_boolean_variables_of_the_first_stage_get_their_values():
    solution = sd.solve(model := bakery(permit))
    assert solution.decision == pytest.approx({"baked": 90, "permit": 1, "night.indicator_var": 1})
    assert (model.permit.value, model.night.indicator_var.value) == (True, True)
    assert model.night.binary_indicator_var.value == 1


def test_an_indicator_of_the_first_stage_gets_its_value_without_being_named():
    solution = sd.solve(model := bakery(shifts), load_recourse=False)
    assert list(solution.decision) == ["baked"]
    assert (model.day.indicator_var.value, model.night.indicator_var.value) == (False, True)


def test_a_piecewise_function_in_a_disjunct():
    def either(m):
        m.bill, m.flat, m.bulk = pyo.Var(bounds=(0, 500)), Disjunct(), Disjunct()
        m.flat.rate = pyo.Constraint(expr=m.bill == 3 * m.baked)
        given = {"pw_pts": [0, 40, 150], "f_rule": [0, 130, 180], "pw_constr_type": "EQ"}
        m.bulk.rate = pyo.Piecewise(m.bill, m.baked, **given)
        m.contract = Disjunction(expr=[m.flat, m.bulk])
        return m.bill

    model = bakery(either)
    assert sd.solve(model).objective.value == best_cost(tariff)
    assert sd.evaluate(model, {"baked": 20}).objective.value == pytest.approx(60 - revenue(20))


def test_a_fixed_or_deactivated_disjunct_needs_no_bound():
    model = bakery(shifts, most=None)
    model.day.deactivate()
    assert sd.solve(model).objective.value == best_cost(shifts)


def stages_of_helpers(problem):
    columns = inspect(problem, lambda program: program.linear_model.columns.values())
    return {column.stage for column in columns if column.is_helper}


@pytest.mark.parametrize("make", [bakery, bakeries])
def test_data_that_vary_move_a_helper_to_the_second_stage(make):
    def steep(m):
        return m.baked + 2 * abs(m.baked - m.demand)

    assert stages_of_helpers(make(tariff)) == {1}
    assert stages_of_helpers(make(steep)) == {2}
    assert sd.solve(make(steep)).objective.value == pytest.approx(80 + 80 - revenue(80))


def test_a_piecewise_function_follows_an_uncertain_value():
    def dear(m):
        m.bill = pyo.Var()
        given = {"pw_pts": [0, 40, 150], "f_rule": [0, 90 + m.demand / 5, 90 + 0.75 * m.demand]}
        m.tariff = pyo.Piecewise(m.bill, m.baked, pw_constr_type="EQ", **given)
        return m.bill

    assert sd.solve(bakery(dear)).objective.value == pytest.approx(90 + 36 - revenue(120))


def all_or_few(m):
    m.service = Disjunction(expr=[[m.sold >= m.demand], [m.sold <= 5]])
    return m.baked


def test_a_big_m_holds_beyond_the_present_value_of_a_parameter():
    assert sd.evaluate(bakery(all_or_few), {"baked": 30}).objective.value == pytest.approx(-20)


def test_a_big_m_follows_a_parameter_that_has_no_bound():
    model = bakery(all_or_few, stats.expon(scale=50), most=None)
    assert sd.recourse(model, {"baked": 30}, {"demand": 9000}).objective == pytest.approx(10)
    assert sd.recourse(model, {"baked": 9000}, {"demand": 8000}).objective == pytest.approx(-23000)


def with_part(component):
    def construct(m):
        m.culprit = component(m)
        return m.baked

    return construct


def with_domain(m):
    m.zero, m.many = pyo.Set(initialize=[0]), pyo.RangeSet(5, None, 0)
    m.extra = pyo.Var(within=m.zero | m.many)
    return m.extra


def with_uncertain_rule(m):
    m.bill = pyo.Var()
    given = {"pw_pts": [0, 40, 150], "f_rule": lambda m, x: m.demand * x**0.5}
    return pyo.Piecewise(m.bill, m.baked, pw_constr_type="EQ", **given)


def with_lone_disjunct(m):
    m.lone = Disjunct()
    m.lone.limit = pyo.Constraint(expr=m.baked <= 1)
    return m.baked


def with_comparison(m):
    m.flag = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=m.flag.implies(m.baked >= 5))


@pytest.mark.parametrize(
    ("construct", "message"),
    [
        (lambda m: -abs(m.baked - 3), r"cost has the nonlinear term abs\(baked - 3\) where it is"),
        (lambda m: MinExpression((m.baked, 3)), "min.* can only be maximised"),
        (lambda m: abs(abs(m.baked - 9) - 3), r"abs\(baked - 9\) where it is not convex"),
        (lambda m: (m.demand - 20) * abs(m.sold), "some values of its uncertain coefficient"),
        (lambda m: abs(m.baked - 3) ** 2, "in a product"),
        (with_part(lambda m: pyo.Constraint(expr=abs(m.sold) >= 1)), "culprit .* not convex"),
        (
            with_part(lambda m: pyo.Constraint(expr=MaxExpression((m.sold, 1)) == m.baked)),
            "culprit",
        ),
        (with_part(with_comparison), "logical constraint culprit"),
        (with_part(with_uncertain_rule), "culprit has uncertain values"),
        (with_domain, "extra has gaps in its domain, and no upper bound"),
        (with_lone_disjunct, "lone is a Disjunct of no active Disjunction"),
    ],
)
def test_what_has_no_linear_form_is_refused_by_name(construct, message):
    with pytest.raises(sd.Error, match=message):
        sd.solve(bakery(construct))


def test_a_missing_bound_is_named():
    with pytest.raises(sd.Error, match=r"day\.limit needs .* baked has no upper bound"):
        sd.solve(bakery(shifts, most=None))


def test_a_huge_bound_is_no_big_m_unless_a_constraint_tightens_it():
    model = bakery(shifts, most=1e12)
    with pytest.raises(sd.Error, match="upper bound of baked is so large"):
        sd.solve(model)
    model.flour = pyo.Constraint(expr=2 * model.baked + model.sold <= 900)
    assert sd.solve(model).objective.value == best_cost(shifts)


def test_a_negation_in_a_disjunct_is_not_reused_outside_it():
    def closed(m):
        cost, m.open = shifts(m), pyo.BooleanVar()
        m.day.rest = pyo.LogicalConstraint(expr=~m.open)
        m.night.rest = pyo.LogicalConstraint(expr=~m.open)
        m.work = pyo.LogicalConstraint(expr=m.open.equivalent_to(m.night.indicator_var))
        return cost

    assert sd.solve(bakery(closed)).decision["baked"] == pytest.approx(20)


def test_units_are_converted_where_the_model_says():
    pytest.importorskip("pint")
    units, m = pyo.units, pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1, mutable=True, units=units.g)
    m.baked = pyo.Var(bounds=(0, 150_000 * units.g), units=units.kg)
    m.sold = pyo.Var(bounds=(0, None), units=units.kg)
    m.shelf = pyo.Constraint(expr=m.sold <= m.baked)
    m.queue = pyo.Constraint(expr=m.sold <= units.convert(m.demand, units.kg))
    m.shift = Disjunction(expr=[[m.baked <= 20 * units.kg], [m.baked >= 90 * units.kg]])
    m.cost = pyo.Objective(expr=(1.2 * m.baked - 4 * m.sold) / units.kg)
    sd.first_stage(m, m.baked)
    sd.uncertain(m.demand, sd.Discrete([1000 * one for one in DEMANDS]))
    assert sd.solve(m).objective.value == pytest.approx(108 - revenue(90))
