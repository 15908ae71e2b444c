"""Checkpoints and policies serve under another scaling or presolve, and are never misread."""

import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.utils.sputils import attach_root_node
from newsvendors import best_profit, encloses, newsvendor
from stored_runs import NOISE, RUNS, SAMPLED, mill, three_stalls

import pyomo_sd as sd
from pyomo_sd.api import solving
from pyomo_sd.engine.exact.choice import sample_solver
from pyomo_sd.engine.forms import standard_form
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.scaling import Units
from pyomo_sd.engine.kernel.stagewise.layout import INTERCEPT, SLOPES, WEIGHT
from pyomo_sd.methods import migration
from pyomo_sd.methods.replicated import enumeration
from pyomo_sd.methods.sddp import method as sddp_method
from pyomo_sd.methods.sddp.training import iterations
from pyomo_sd.problem.multistage import program_of
from pyomo_sd.runtime import checkpoint
from pyomo_sd.runtime.worker_pool import WorkerPool
from pyomo_sd.storage.archive import pack, unpack

DATA = Path(__file__).parent / "data"


def solve(model, method="auto", **options):
    return sd.solve(model, method, workers=1, load_solutions=False, **options)


def is_optimum(found, best):
    sides = [found.lower.value, found.upper.value]
    return found.status == "converged" and sides == pytest.approx([best, best], rel=2e-6)


@pytest.fixture(scope="module")
def best():
    """By the extensive form."""
    models = {name: RUNS[name][0] for name in ("finite", "sddp")}
    return {name: solve(model(), "ef").objective.value for name, model in models.items()}


@pytest.fixture
def rescale(monkeypatch):
    """When called, it gives each row and column, and the cost, another power of two."""
    standardize = standard_form.standardize

    def rescaled(program, parameters, weights, scaling, *others):
        def other(*given):
            cost, *arrays = vars(scaling(*given)).values()
            return Units(cost / 8, *(own * 2.0 ** (1 + np.arange(len(own)) % 3) for own in arrays))

        is_frozen = getattr(scaling, "func", None) is migration._by_means
        return standardize(program, parameters, weights, scaling if is_frozen else other, *others)

    return lambda: monkeypatch.setattr(standard_form, "standardize", rescaled)


@pytest.fixture
def remade(monkeypatch):
    """For each earlier training that is taken over, how many of its trials get new cuts."""
    counts, take_over = [], iterations.take_over

    def counting(*given):
        if (found := take_over(*given)) is not None:
            counts.append(sum(len(trials.nodes) for trials in found))
        return found

    monkeypatch.setattr(iterations, "take_over", counting)
    return counts


def test_an_enumerations_cuts_serve_under_another_scaling(tmp_path, rescale, best):
    first = solve(three_stalls(), checkpoint=(path := tmp_path / "run"))
    (handed_on,) = unpack(path.read_bytes(), 2)[1]["handed_on"].values()
    values = np.array(list(first.decision.values()))
    heights = handed_on["enumeration"]["rows"]["cuts"] @ [1, *values]
    assert heights.min() == pytest.approx(best["finite"])  # in the user's units and sense
    rescale()
    with mock.patch.object(enumeration, "sample_solver", wraps=sample_solver) as made:
        assert is_optimum(solve(three_stalls(), checkpoint=path), best["finite"])
    ((context, _, _, _, cuts),) = (call.args for call in made.call_args_list)
    height = (cuts @ context.form.point(values)).max() * context.form.units.cost
    assert height == pytest.approx(best["finite"])


@pytest.mark.parametrize("is_presolved_first", [True, False])
def test_only_the_decision_serves_under_another_presolve(is_presolved_first, tmp_path, best):
    model, path = three_stalls(), tmp_path / "run"
    model.rented = pyo.Var(within=pyo.Binary)
    model.affordable = pyo.Constraint(expr=model.rented <= 0.5)
    model.profit.expr += model.rented
    sd.first_stage(model, model.rented)
    for is_presolved in (is_presolved_first, not is_presolved_first):
        presolve = solving.presolve if is_presolved else lambda own, _: solving.Presolved(own, own)
        with (
            mock.patch.object(solving, "presolve", presolve),
            mock.patch.object(enumeration, "sample_solver", wraps=sample_solver) as made,
        ):
            assert is_optimum(found := solve(model, checkpoint=path), best["finite"])
        context, _, _, _, cuts = made.call_args_list[0].args
        assert (len(context.form.program.first.columns), cuts) == (4 - is_presolved, None)
    assert context.warm_start["order[1]"] == pytest.approx(found.decision["order[1]"], abs=1)


@pytest.mark.parametrize(
    "options", [{"gap": 0.01}, {"method": "sd"}, {"method": "bounding", "gap": 0.01}], ids=str
)
def test_a_sampled_or_bounded_run_is_valid_under_another_scaling(options, tmp_path, rescale):
    first = solve(newsvendor(), checkpoint=tmp_path / "run", **options)
    shutil.copy(tmp_path / "run", tmp_path / "copy")
    rescale()
    again = solve(newsvendor(), checkpoint=tmp_path / "run", **options)
    assert again.objective.value == pytest.approx(best_profit(0.3), rel=0.02)
    assert again.decision["order"] == pytest.approx(first.decision["order"], rel=0.15)
    assert solve(newsvendor(), checkpoint=tmp_path / "run", **options) == again
    assert solve(newsvendor(), checkpoint=tmp_path / "copy", **options) == again


def test_a_trees_bounds_serve_under_another_scaling(tmp_path, rescale, best):
    first = solve(mill(), "bounding", checkpoint=tmp_path / "run")
    rescale()
    again = solve(mill(), "bounding", checkpoint=tmp_path / "run")
    assert is_optimum(again, best["sddp"])
    assert (again.decision, len(again.history)) == (first.decision, 0)


@pytest.mark.parametrize("source", ["checkpoint", "policy"])
def test_sddps_cuts_serve_under_another_scaling(source, tmp_path, rescale, remade, best):
    first = solve(mill(), "sddp", checkpoint=tmp_path / "checkpoint")
    first.policy.save(tmp_path / "policy")
    rescale()
    assert not is_optimum(solve(mill(), "sddp", iterations=1), best["sddp"])
    again = solve(mill(), "sddp", iterations=1, **{source: tmp_path / source})
    assert is_optimum(again, best["sddp"])
    assert (remade, again.details.iterations) == ([0], first.details.iterations + 1)
    with pytest.raises(sd.Error, match="another problem"):
        solve(mill(price=91), "sddp", **{source: tmp_path / source})


@pytest.mark.parametrize("source", ["checkpoint", "policy"])
def test_sddp_makes_its_cuts_again_under_another_presolve(
    source, tmp_path, monkeypatch, remade, best
):
    """The earlier one left fewer decisions, so its cuts lie below the profit."""

    def narrowed(own, *others):
        model = own.program.linear_model
        columns = model.columns | {"extra[4]": replace(model.columns["extra[4]"], upper=1.0)}
        program = program_of(replace(model, columns=columns), own.program.distribution)
        return build_graph(Periods(program), *others)

    build_graph = sddp_method.build_graph
    with monkeypatch.context() as patch:
        patch.setattr(sddp_method, "build_graph", narrowed)
        first = solve(mill(), "sddp", checkpoint=tmp_path / "checkpoint")
    monkeypatch.setattr(checkpoint, "_code_digest", lambda: "another release")
    first.policy.save(tmp_path / "policy")
    assert first.upper.value < best["sddp"] - 1
    assert is_optimum(solve(mill(), "sddp", **{source: tmp_path / source}), best["sddp"])
    assert remade[0] > 0


def test_a_run_that_changes_its_units_takes_nothing_along(tmp_path):
    def opened():
        journal = checkpoint.Checkpoint(tmp_path / "run", WorkerPool())
        journal.begin("problem", {"method": "any"}, {}, None)
        return journal

    journal = opened()
    journal.results("first", "job")[0] = 1.0
    journal.keep("first", "state", 2.0)
    journal.hand_on("first", "cuts", 3.0)
    journal.save()
    assert opened().received("second", "cuts") == 3.0
    found = journal.results("second", "job"), journal.kept("second", "state")
    assert (*found, journal.received("second", "cuts")) == ({}, None, None)


def test_a_policy_is_saved_in_the_users_units_and_decides_exactly_alike(tmp_path, rescale, best):
    rescale()
    found = solve(mill(), "sddp")
    found.policy.save(path := tmp_path / "policy")
    data = unpack(path.read_bytes(), 2)[1]
    assert data["stages"][0]["lp"]["upper"][0] == 0.6
    assert data["origin"]["cost_unit"] < 0
    (table,), (count,), *_ = data["cuts"][0]
    state = [found.decision[name] for name in data["states"][0]]
    heights = (table[INTERCEPT] + state @ table[SLOPES : SLOPES + len(state)])[:count]
    made, stock, extra = (found.decision[f"{name}[1]"] for name in ("made", "stock", "extra"))
    later = best["sddp"] - (90 * extra - 49e3 * made - 11 * stock)
    assert heights[table[WEIGHT, :count] == 1].min() == pytest.approx(later)
    assert plan(sd.load(path)) == plan(found.policy)


def plan(policy, noise=(0, 311.7, 140.1, 399.0, 222.2)):
    known = {}
    for week, drawn in enumerate(noise, start=1):
        known |= {**policy.decide(week, known, {f"noise[{week}]": drawn}), f"noise[{week}]": drawn}
    return known


@pytest.mark.parametrize("name", ["1-finite", "2-finite", "1-sddp", "2-sddp"])
def test_each_formats_checkpoint_leads_to_the_optimum(name, tmp_path, rescale, remade, best):
    path, run = shutil.copy(DATA / f"checkpoint-format-{name}", tmp_path / "run"), name[2:]
    model, options = RUNS[run]
    rescale()
    assert is_optimum(solve(model(), checkpoint=path, **options), best[run])
    assert len(remade) == (run == "sddp")
    assert name != "1-sddp" or remade[0] > 0
    assert unpack(path.read_bytes(), 2)[0] == 2


@pytest.mark.parametrize("name", ["sampled", "quadratic"])
def test_format_1_gives_its_decision_in_the_users_units(name, tmp_path, rescale):
    path = shutil.copy(DATA / f"checkpoint-format-1-{name}", tmp_path / "run")
    model, options = RUNS[name]
    rescale()
    found = solve(model(), checkpoint=path, **options)
    assert encloses(found, best_profit(0.3)) if name == "sampled" else found.status == "converged"
    (received,) = unpack(path.read_bytes(), 2)[1]["cache"]["received"].values()
    assert received == {"decision": pytest.approx(dict(found.decision), rel=0.1, abs=3)}


@pytest.mark.parametrize(("name", "other"), [("sddp", lambda: mill(91)), ("finite", newsvendor)])
def test_format_1_is_refused_for_another_problem(name, other, tmp_path):
    sample = DATA / f"checkpoint-format-1-{name}"
    path = shutil.copy(sample, tmp_path / "run")
    with pytest.raises(sd.Error, match="another problem"):
        solve(other(), checkpoint=path, **RUNS[name][1])
    assert path.read_bytes() == sample.read_bytes()


@pytest.mark.parametrize("version", [1, 2])
def test_each_formats_policy_decides_as_it_did_and_trains_on(
    version, tmp_path, rescale, remade, best
):
    policy = sd.load(DATA / f"policy-format-{version}-listed")
    made = [value for name, value in plan(policy).items() if name.startswith("made")]
    assert made == pytest.approx([0.6, 0.6, 0.2796125, 0.5985, 0])  # as its writer decided
    policy.save(tmp_path / "again")
    assert plan(again := sd.load(tmp_path / "again")) == plan(policy)
    rescale()
    assert is_optimum(found := solve(mill(), "sddp", policy=again), best["sddp"])
    assert version > 1 or (remade[0] > 0 and "new ones were made" in found.notes[0])
    for other in (mill(price=91), mill(noise=sd.Discrete([130, 250, 400]))):
        with pytest.raises(sd.Error, match="another problem"):
            solve(other, "sddp", policy=policy)


def test_no_bound_rests_on_the_cuts_of_format_1(tmp_path, best):
    data = unpack((DATA / "policy-format-1-listed").read_bytes(), 2)[1]
    for table, *_ in data["cuts"]:
        table[:, INTERCEPT] += 100
    (tmp_path / "policy").write_bytes(pack(1, data))
    assert is_optimum(solve(mill(), "sddp", policy=tmp_path / "policy"), best["sddp"])


def test_a_sampled_policy_of_format_1_trains_on(remade):
    options = {"policy": DATA / "policy-format-1-sampled", **SAMPLED}
    fresh = solve(mill(noise=NOISE), "sddp", **SAMPLED).training.outer.value
    assert solve(mill(noise=NOISE), "sddp", **options).training.outer.value == pytest.approx(fresh)
    assert remade[0] > 0
    with pytest.raises(sd.Error, match="another problem"):
        solve(mill(91, NOISE), "sddp", **options)


def shortfalls(peak, special=()):
    def creator(name):
        m, demand = pyo.ConcreteModel(), 50 + int(name[4:]) % 100
        m.stock, m.short = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, None))
        m.served = pyo.Constraint(expr=m.stock + m.short >= (peak if name in special else demand))
        m.cost = pyo.Objective(expr=m.stock + 3 * m.short)
        attach_root_node(m, m.stock, [m.stock])
        built.append(name)
        return m

    built = []
    return sd.Scenarios(creator), built


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"method": "saa", "replications": 2}, {}),
        ({"method": "saa", "replications": 2, "gap": 0.5}, {"gap": 0.4}),
        ({"method": "sd"}, {}),
    ],
)
def test_one_changed_scenario_of_a_creator_is_noticed(first, second, tmp_path):
    """It is one that the run used, and that the problem's fingerprint does not meet."""
    options = {"checkpoint": (path := tmp_path / "run"), "samples": 8, "evaluation_samples": 32}
    problem, built = shortfalls(150)
    solve(problem, **options, **first)
    saved, changed = path.read_bytes(), shortfalls(1e5, built[-1:])[0]
    with pytest.raises(sd.Error, match="other data"):
        solve(changed, **options, **first | second)
    assert path.read_bytes() == saved
    assert solve(problem, **options, **first | second).decision


def test_a_rare_transition_tells_two_chains_apart(tmp_path):
    def chained(chance):
        m = pyo.ConcreteModel()
        m.need = pyo.Param([2, 3], mutable=True, initialize=0)
        m.bought = pyo.Var([1, 2, 3], bounds=(0, None))
        m.met = pyo.Constraint([2, 3], rule=lambda m, t: m.bought[1] + m.bought[t] >= m.need[t])
        m.cost = pyo.Objective(expr=sum(m.bought.values()))
        sd.stages(m, *([one] for one in m.bought.values()))
        row = [0.5003, chance, 0.4997 - chance]
        sd.uncertain(m.need, sd.Markov([1, 1e4, 2], [row] * 3, row), stage=2)
        return m

    solve(chained(1e-6), "bounding", checkpoint=tmp_path / "run")
    with pytest.raises(sd.Error, match="another problem"):
        solve(chained(1e-4), "bounding", checkpoint=tmp_path / "run")
