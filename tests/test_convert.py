"""Writing SMPS and MPS."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
import supply_chain
from newsvendors import newsvendor
from random_programs import mps_optimum
from scipy import stats

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.smps.writer import targets


def written(problem, stem, **options):
    convert(problem, targets(str(stem), overwrite=False), **options)
    return sd.read_smps(stem)


def test_every_public_instance_is_read_and_written_back_unchanged(instances, instance, tmp_path):
    for folder in sorted(path for path in instances.iterdir() if list(path.glob("*.cor"))):
        stochs = sorted(folder.glob("*.sto"))
        if stochs and (section := re.search(r"^(CHANCE|ICC)\b", stochs[0].read_text(), re.M)):
            with pytest.raises(sd.Error, match=f"section {section[1]}"):
                instance(stochs[0])
            continue
        before = instance(stochs[0] if len(stochs) > 1 else folder)  # of a collection, the first
        after = written(before, tmp_path / folder.name)
        assert (after.linear_model.stages, after.distribution.count) == (
            before.linear_model.stages,
            before.distribution.count,
        )
        assert list(after.linear_model.columns) == list(before.linear_model.columns)
        if before.linear_model.stages == 2:
            assert_same_arrays(before, after)


def assert_same_arrays(before, after):
    assert (before.technology != after.technology).nnz == 0
    for old, new in ((before.first, after.first), (before.second, after.second)):
        assert (old.matrix != new.matrix).nnz == 0
        for field in ("rows", "cost", "lower", "upper", "integer", "rhs", "row_lower", "row_upper"):
            assert np.array_equal(getattr(old, field), getattr(new, field))
    assert list(map(before.describe, before.entries)) == list(map(after.describe, after.entries))
    assert mean_entries(after) == pytest.approx(mean_entries(before))


def mean_entries(program):
    """Each entry at the mean of every factor, over a fine grid of its quantiles."""
    grid = (np.arange(999)[:, None] + 0.5) / 999
    means = [
        f.probabilities @ f.values if hasattr(f, "values") else f.draw(grid, None).mean(axis=0)
        for f in program.distribution.factors
    ]
    return program.entry_values(np.concatenate([[], *means])[None])


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("stocfor2", -39772.44771),
        ("fxm3_6", 18615.42901),
        ("pltexpA3", -13.969368),
        ("sgpf5y3", -3027.6035),
    ],
)
def test_extensive_forms_have_their_known_values(instance, tmp_path, name, optimum):
    for number, problem in enumerate([instance(name), written(instance(name), tmp_path / name)]):
        convert(problem, [tmp_path / f"{number}.mps"])
        assert mps_optimum(tmp_path / f"{number}.mps") == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    "demand",
    [
        stats.lognorm(0.3, scale=90),
        stats.gamma(9, scale=11),
        stats.uniform(20, 100),
        stats.Normal(mu=99, sigma=4),
    ],
)
def test_continuous_distributions_keep_their_family(demand, tmp_path):
    model = newsvendor(demand)
    model.market.set_value(model.sold <= 1.5 * model.demand)
    before, after = (
        sd.evaluate(one, {"order": 130}) for one in (model, written(model, tmp_path / "p"))
    )
    assert after.objective.value == pytest.approx(before.objective.value, rel=1e-9)


def test_what_smps_cannot_express_is_refused_or_sampled(tmp_path):
    model = supply_chain.scenario_creator()
    with pytest.raises(sd.Error, match=r"fuel_price\[north\].*--samples"):
        written(model, tmp_path / "p")
    assert not list(tmp_path.iterdir())
    sampled = sd.solve(written(model, tmp_path / "p", samples=64, seed=1))
    same = sd.solve(sd.Scenarios(*sd.as_scenario_creator(model, 64, seed=1)))
    assert sampled.objective.value == pytest.approx(same.objective.value)


def test_awkward_names_survive(tmp_path):
    model = newsvendor(sd.Discrete([50, 150]))
    model.RHS, model.extra = pyo.Var(bounds=(0, 1)), pyo.Var(["a b", "a_b", "*"], bounds=(0, 1))
    model.profit.expr += model.RHS + sum(model.extra.values())
    assert sd.solve(written(model, tmp_path / "p")).objective.value == pytest.approx(104)


def test_files_are_not_replaced_unasked(tmp_path):
    (tmp_path / "p.sto").write_text("mine")
    with pytest.raises(sd.Error, match="--force"):
        written(newsvendor(), tmp_path / "p")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
