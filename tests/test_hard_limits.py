"""A decision is called feasible only if it has a recourse in outcomes that were not drawn too."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import encloses, newsvendor
from scipy import optimize, stats
from unusual_outcomes import depot

import pyomo_sd as sd

SOMETIMES = sd.Discrete([0, 4], [0.8, 0.2])


@pytest.mark.parametrize("method", ["saa", "sd", "sqg", "ef"])
def test_every_method_covers_the_worst_outcome(method):
    sizes = {"sqg": {"iterations": 16}, "sd": {"tolerance": "loose"}}.get(method, {"samples": 16})
    found = sd.solve(depot(SOMETIMES), method, workers=1, evaluation_samples=1024, **sizes)
    assert found.decision["size"] == pytest.approx(96)
    assert found.objective.value == pytest.approx(96 + 12 * 0.8, abs=0.4)


@pytest.mark.parametrize(
    ("options", "size"),
    [({}, 72), ({"is_exact": True}, 72), ({"load": 10, "is_exact": True}, 80)],
)
def test_the_bounds_hold_under_uniform_demands(options, size):
    found = sd.solve(depot(stats.uniform(1, 2), **options), gap=0.03, workers=1)
    assert (found.status, found.decision["size"]) == ("converged", pytest.approx(size))
    assert encloses(found, size + 24)


def test_many_demands_that_must_be_met_exactly_are_settled():
    model = depot(stats.uniform(1, 2), count=400, is_exact=True)
    assert sd.evaluate(model, {"size": 1200}, samples=64).status == "converged"


def test_the_rows_of_a_table_are_not_mixed():
    """Each table has one large demand in a row, so the worst total is far below the maxima's."""
    tables = {k: sd.Discrete(np.eye(4) * (k + 1)) for k in range(10)}
    model = depot(SOMETIMES, count=1)
    model.more = pyo.Param(range(40), mutable=True, initialize=0)
    model.extra = pyo.Var(range(40), bounds=(0, None))
    model.need = pyo.Constraint(range(40), rule=lambda m, k: m.extra[k] == m.more[k])
    weighted = sum((1 + k % 4) * model.extra[k] for k in range(40))
    model.hold.set_value(model.loads + weighted <= model.size)
    for k, table in tables.items():
        sd.uncertain([model.more[4 * k + j] for j in range(4)], table)
    found = sd.solve(model, gap=0.01, workers=1)
    assert (found.status, found.decision["size"]) == ("converged", pytest.approx(4 + 4 * 55))


def test_the_worst_coefficients_are_covered():
    model = depot(sd.Discrete([1]), count=20)
    model.bulk = pyo.Param(range(20), mutable=True, initialize=1)
    model.carry.set_value(sum(model.bulk[k] * model.served[k] for k in range(20)) <= model.loads)
    sd.uncertain(model.bulk, stats.uniform(1, 1))
    found = sd.solve(model, gap=0.01, workers=1)
    assert (found.status, found.decision["size"]) == ("converged", pytest.approx(40))


@pytest.mark.parametrize("demand", [stats.lognorm(0.3), lambda rng, n: rng.uniform(1, 2, (n, 2))])
def test_without_a_known_worst_outcome_there_is_no_bound(demand):
    model = depot(demand, count=2)
    model.size.setlb(10)
    found, tried = sd.solve(model, gap=0.01, workers=1), sd.evaluate(model, {"size": 10})
    assert (found.status, found.upper, found.decision["size"]) == ("sample_limit", None, 10)
    assert (tried.status, tried.objective) == ("sample_limit", None)
    assert "chance of failure is at most 0.00016, with 95% confidence" in tried.notes[0]
    assert "chance of failure" in found.notes[0]


def test_an_evaluation_names_a_failure_that_it_did_not_draw():
    found = sd.evaluate(depot(stats.beta(9, 9), count=2), {"size": 1.99})
    assert (found.status, found.objective, found.infeasible_share) == ("infeasible", None, 0)
    assert "demand[0] = 1" in found.notes[0]


@pytest.mark.parametrize("load", [None, 1e-3])
def test_a_shortfall_below_a_solvers_tolerance_is_not_proven_feasible(load):
    model = depot(stats.beta(9, 9), count=2, load=load)
    enough, short = (sd.evaluate(model, {"size": size}, samples=64) for size in (2, 2 - 4e-8))
    assert (enough.status, short.objective) == ("converged", None)


def test_a_limit_that_only_the_worst_outcome_breaks_is_infeasible():
    model = depot(stats.beta(9, 9), count=2)
    model.size.setub(1.99)
    assert sd.solve(model, workers=1).status == "infeasible"


@pytest.mark.parametrize("demand", [stats.norm(100, 15), lambda rng, n: rng.gamma(9, 10, n)])
def test_a_demand_that_is_never_negative_in_practice_is_taken_so(demand):
    found = sd.solve(newsvendor(demand), gap=0.01, workers=1)
    assert (found.status, found.notes) == ("converged", ())


def test_a_bound_far_beyond_every_demand_is_no_hard_limit():
    model = depot(stats.gamma(9), count=2)
    model.size.setlb(1000)
    assert sd.solve(model, gap=0.01, workers=1).status == "converged"


def test_a_sampler_may_keep_a_balance():
    """All that two shops need leaves the plant, along either route."""
    m = pyo.ConcreteModel()
    m.net = pyo.Param(range(3), mutable=True, initialize=0)
    m.x, m.flow = pyo.Var(bounds=(0, 1)), pyo.Var(range(2), bounds=(0, None))
    m.plant = pyo.Constraint(expr=m.flow[0] + m.flow[1] == m.net[2])
    m.shop = pyo.Constraint(range(2), rule=lambda m, k: -m.flow[k] == m.net[k])
    m.cost = pyo.Objective(expr=m.x + m.flow[0] + m.flow[1])
    sd.first_stage(m, m.x)
    sd.uncertain(m.net, lambda rng, n: rng.gamma(4, size=(n, 2)) @ [[-1, 0, 1], [0, -1, 1]])
    found = sd.evaluate(m, {"x": 0}, samples=1024).objective
    assert found.value == pytest.approx(8, abs=2 * found.half_width)


def test_a_problem_without_a_whole_recourse_is_not_unbounded():
    m = pyo.ConcreteModel()
    m.socks, m.pairs = pyo.Param(mutable=True, initialize=2), pyo.Var(within=pyo.Integers)
    m.gain = pyo.Var(bounds=(0, None))
    m.pair, m.cost = pyo.Constraint(expr=2 * m.pairs == m.socks), pyo.Objective(expr=-m.gain)
    sd.first_stage(m, m.gain)
    sd.uncertain(m.socks, sd.Discrete([4, 7]))
    assert sd.solve(m).status == "infeasible"


def random_limits(seed):
    """Rows of every sense over a few variables, whose sides are sums of uniform parameters."""
    rng, rows, columns, count = np.random.default_rng(seed), 4, 5, 4
    matrix, effects = (
        rng.integers(-2, 3, (rows, n)) * (rng.random((rows, n)) < 0.5) for n in (columns, count)
    )
    matrix[:, :rows] += np.diag(~matrix.any(axis=1))
    lower, upper = rng.choice([0, -6, -np.inf], columns), rng.choice([6, np.inf], columns)
    senses, sides = rng.integers(-1, 2, rows), matrix @ np.full(columns, 2)
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(range(count), mutable=True, initialize=0), pyo.Var(bounds=(0, 1))
    m.y, m.rows = (
        pyo.Var(range(columns), bounds=lambda m, j: (lower[j], upper[j])),
        pyo.ConstraintList(),
    )
    for a, b, sense, side in zip(
        matrix.tolist(), effects.tolist(), senses, sides.tolist(), strict=True
    ):
        left = sum(a[j] * m.y[j] for j in range(columns))
        right = side + sum(b[k] * m.p[k] for k in range(count))
        m.rows.add(left == right if sense == 0 else left <= right if sense < 0 else left >= right)
    m.cost = pyo.Objective(expr=m.x + m.p[0])
    sd.first_stage(m, m.x)
    reach = rng.uniform(0.5, 3)
    sd.uncertain(m.p, stats.beta(30, 30, -reach, 2 * reach))

    def has_recourse(corner):
        at = sides + effects @ corner
        limits = np.where(senses < 0, -np.inf, at), np.where(senses > 0, np.inf, at)
        return optimize.milp(
            np.zeros(columns), bounds=(lower, upper), constraints=(matrix, *limits)
        ).success

    return m, all(map(has_recourse, itertools.product((-reach, reach), repeat=count)))


@pytest.mark.filterwarnings("ignore::pyomo_sd.DataWarning")
@pytest.mark.parametrize("seed", range(8))
def test_the_verdict_agrees_with_trying_every_corner(seed):
    model, is_feasible = random_limits(seed)
    found = sd.evaluate(model, {"x": 0}, samples=64, workers=1)
    assert found.status == ("converged" if is_feasible else "infeasible")
