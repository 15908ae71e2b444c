"""The control variate and the aligned Sobol points, against the closed form of pooled stock."""

import numpy as np
import pyomo.environ as pyo
import pytest
from newsvendors import encloses
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.alignment import main_axis
from pyomo_sd.engine.evaluation.control import Control
from pyomo_sd.engine.evaluation.control_design import distinct_rows
from pyomo_sd.engine.evaluation.expected_costs import sampled_costs
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.inference.planning import Side, plan
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Purpose, Streams
from pyomo_sd.uncertainty.sobol import ScrambledSobol

SPREADS = np.linspace(1, 3, 24)
TOTAL = stats.norm(0, np.linalg.norm(SPREADS))


def shops(is_pooled=True):
    """Each unit that is left over costs 1, and each that is short 4."""
    m, each = pyo.ConcreteModel(), range(len(SPREADS))
    m.demand = pyo.Param(each, mutable=True, initialize=0)
    m.stock, m.gap = pyo.Var(bounds=(-99, 99)), pyo.Var(each)
    m.cost = pyo.Var(each, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for k in each:
        m.rows.add(m.gap[k] == m.stock / len(each) - m.demand[k])
    for k, gap in enumerate([sum(m.gap.values())] if is_pooled else m.gap.values()):
        m.rows.add(m.cost[k] >= gap)
        m.rows.add(m.cost[k] >= -4 * gap)
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    sd.first_stage(m, m.stock)
    sd.uncertain(m.demand, stats.norm(0, SPREADS))
    return m


def pooled_cost(stock):
    return stock + 5 * (TOTAL.var() * TOTAL.pdf(stock) - stock * TOTAL.sf(stock))


def context_of(model, sampling, seed=0):
    program = compile_declared(model)
    streams = Streams(program.distribution, sampling, seed)
    return Context(centred_form(program, streams), streams, Run())


def test_the_axis_is_the_pooled_sum_and_separate_shops_have_none():
    pooled, apart = (context_of(shops(is_pooled), "sobol") for is_pooled in (True, False))
    origin = np.array([1.0, 0.0])
    assert main_axis(pooled, origin) == pytest.approx(SPREADS / TOTAL.std())
    assert main_axis(apart, origin) is None


def test_aligned_points_keep_their_distribution_and_are_even_along_the_axis():
    distribution = compile_declared(shops()).distribution
    streams = Streams(distribution, "sobol", 0, axis=SPREADS / TOTAL.std())
    drawn = streams.open(Purpose.REPLICATION, 0).draw(4096)
    assert np.cov((drawn / SPREADS).T) == pytest.approx(np.eye(len(SPREADS)), abs=0.05)
    assert stats.kstest((drawn / SPREADS).ravel(), "norm").statistic < 0.005
    assert sorted((TOTAL.cdf(drawn[:64].sum(axis=1)) * 64).astype(int)) == list(range(64))
    assert np.array_equal(next(streams.replay()), drawn)


def test_a_pooled_model_needs_few_outcomes_and_its_bounds_hold():
    found = [sd.solve(shops(), gap=0.02, confidence=0.999, seed=k, workers=1) for k in range(3)]
    assert all(encloses(one, pooled_cost(TOTAL.ppf(0.8))) for one in found)
    assert max(one.details.evaluation_samples for one in found) <= 2**14


def test_the_control_is_honest_at_each_of_two_decisions(monkeypatch):
    stocks = 0.0, 12.0

    def bounds(seed):
        context = context_of(shops(), "iid", seed)
        points = [context.form.point(np.array([stock])) for stock in stocks]
        found = [own.bound(0.01, context) for own in sampled_costs(context, points, 16, 3, 0)]
        return np.array([(one.value, one.half_width) for one in found]) * context.form.units.cost

    with monkeypatch.context() as patch:
        patch.setattr("pyomo_sd.engine.evaluation.expected_costs.may_pay", lambda *_: False)
        plain = bounds(0)
    monkeypatch.setattr("pyomo_sd.engine.evaluation.control_design._COLUMN", 300)
    for found in map(bounds, range(3)):
        assert (found[:, 1] < plain[:, 1] / 2).all()
        assert (np.abs(found[:, 0] - [pooled_cost(stock) for stock in stocks]) <= found[:, 1]).all()


@pytest.mark.parametrize("density", [0.05, 0.9])
def test_the_control_is_the_highest_dual_whether_they_are_sparse_or_not(density):
    rng = np.random.default_rng(0)
    responses = rng.normal(size=(40, 600)) * (rng.random((40, 600)) < density) + np.c_[:40] / 40
    offsets, deviations = rng.normal(size=(2, 600)), rng.normal(size=(300, 40))
    control = Control(7.0, offsets.astype(np.float32), responses.astype(np.float32), 4)
    assert (control.products < responses.size) == (density < 0.5)
    highest = 7 + (deviations @ responses + offsets[:, None]).max(axis=2)
    assert control.values(deviations, 2) == pytest.approx(highest, abs=1e-4)


@pytest.mark.parametrize(("takes_any_size", "size"), [(False, 512), (True, 384)])
def test_a_size_lies_between_powers_of_two_only_where_that_is_allowed(takes_any_size, size):
    side = Side(64, 2**20, width=4.2, rate=1.0, unit_cost=1.0, takes_any_size=takes_any_size)
    assert plan([side], target=1.0).sizes == (size,)


@pytest.mark.parametrize("dimension", [1, 7, 90])
def test_sobol_points_are_a_net_however_they_are_divided(dimension):
    whole, parts = (ScrambledSobol(dimension, np.random.default_rng(dimension)) for _ in range(2))
    drawn = np.vstack([parts(count) for count in (0, 1, 2, 0, 13, 1000, 1032)])
    assert np.array_equal(drawn, whole(2048))
    assert (np.arange(2048) == np.sort((drawn * 2048).astype(int), axis=0).T).all()
    # Scrambling keeps the number of boxes that each pair of coordinates fills.
    plain = stats.qmc.Sobol(dimension, scramble=False).random(2048)
    for k in range(dimension - 1):
        boxes = ((one[:, k : k + 2] * [32, 64]).astype(int) @ [64, 1] for one in (drawn, plain))
        assert len({len(np.unique(one)) for one in boxes}) == 1


def test_each_sobol_point_is_uniform_and_a_pair_is_scrambled():
    pairs = np.array([ScrambledSobol(2, np.random.default_rng(k))(4)[2:, 1] for k in range(900)])
    assert stats.kstest(pairs[:, 0], "uniform").pvalue > 0.01
    assert abs(np.corrcoef((pairs * 8 % 1).T)[0, 1]) < 0.2  # a shift alone would leave these equal


def test_a_control_keeps_each_dual_once_whatever_the_sign_of_its_zeros():
    duals = np.random.default_rng(0).choice(np.float32([-0.0, 0.0, 1.0]), (200, 3))
    assert sorted(distinct_rows(duals).tolist()) == np.unique(duals, axis=0).tolist()
