"""Before the kernels are compiled: the same optima without them, and how they come to be."""

import importlib
import math
import os
import sys
import time
from collections import Counter
from contextlib import contextmanager

import numba
import numpy as np
import pytest
import test_integer_recourse as integer
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from newsvendors import with_shortage_cost
from random_graphs import MORE_FEATURES, random_graph_program
from random_programs import declared_model, random_program
from test_oracle import form_of, without_kernel
from test_properties import FEATURES, check_exact
from test_sddp_properties import assert_solves

import pyomo_sd as sd
from pyomo_sd.api.compiling import KINDS
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.solvers.polyhedron import Unbounded
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.runtime.compiling import background, entry_point
from pyomo_sd.runtime.compiling.entry_point import ENTRY_POINTS, SETTING, EntryPoint, using_kernels
from pyomo_sd.runtime.compiling.locks import locked
from pyomo_sd.runtime.run import Run

SEEDS = st.integers(0, 2**32)


class Compiles(BaseException):
    """No handler in the product catches it."""


@contextmanager
def uncompiled():
    """As with an empty cache and no end to the allowances. Gives each entry point's calls."""
    calls, call = Counter(), EntryPoint.__call__

    def counted(entry, *arguments):
        calls[entry.py_func.__name__] += 1
        return call(entry, *arguments)

    def load(entry, signature):
        raise Compiles(entry.py_func.__name__)

    with pytest.MonkeyPatch.context() as patch:
        patch.delenv(SETTING)
        patch.setattr(EntryPoint, "__call__", counted)
        patch.setattr(EntryPoint, "load", load)
        patch.setattr(entry_point, "_compile_in_background", lambda: None)
        for entry in ENTRY_POINTS:
            state = {"is_loaded": False, "folder": None, "request": None, "_allowance": math.inf}
            for name, value in state.items():
                patch.setitem(vars(entry), name, value)
        yield calls


@examples(15)
@given(SEEDS, st.sets(st.sampled_from(["slack", "cost", "ranges"])))
def test_outcomes_in_lockstep_get_the_values_of_highs_and_valid_cuts(seed, more):
    features = {"rhs", "technology", "bounds", *more}
    form = form_of(compile_declared(declared_model(random_program(seed, features))))
    rng = np.random.default_rng(seed)
    deviations = rng.integers(-2, 3, (12, len(form.entry_row))) / 2
    points = [np.append(1, rng.normal(size=len(form.first.lower))) for _ in range(2)]
    with uncompiled():
        try:
            expected = [without_kernel(form).values(point, deviations) for point in points]
        except Unbounded:
            return
        oracle = Oracle(form, Run())
        bases, left, by_kernel = oracle.new_bases(12), [], oracle._simplex._by_kernel
        oracle._simplex._by_kernel = lambda rest: left.append(len(rest.values)) or by_kernel(rest)
        for here, there in ((0, 1), (1, 0)):
            values, minorants = oracle.solve(points[here], deviations, bases)
            assert values == pytest.approx(expected[here], abs=1e-6)
            cuts, solved = oracle.duality.cuts(minorants, deviations), np.isfinite(values)
            assert cuts[solved] @ points[here] == pytest.approx(values[solved], abs=1e-6)
            assert (cuts @ points[there] <= expected[there] + 1e-6)[solved].all()
    assert sum(left) == np.isinf(expected).sum()


@examples(6)
@given(SEEDS, st.sets(st.sampled_from(FEATURES), min_size=2))
def test_two_stages_match_the_extensive_form(seed, features):
    program = random_program(seed, features)
    with uncompiled():
        check_exact(program, declared_model(program))


@examples(2)
@given(SEEDS, integer.features)
def test_an_integer_recourse_matches_the_extensive_form(seed, features):
    with uncompiled():
        integer.check(integer.feasible_program(seed, features), integer.NEUTRAL)


@examples(2)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(sorted({*MORE_FEATURES} - {"general"}))))
def test_more_stages_match_the_extensive_form(seed, features):
    with uncompiled():
        assert_solves(random_graph_program(seed, features))


def test_a_sampled_answer_is_that_of_the_compiled_kernel():
    def figures():
        found = sd.solve(with_shortage_cost(0.5)[0], gap=0.01, seed=1, workers=1)
        return [found.lower.value, found.upper.value, *found.decision.values()]

    with uncompiled():
        first = figures()
    assert first == pytest.approx(figures(), rel=1e-6)


def test_compiling_ahead_reaches_every_entry_point_and_each_can_be_interpreted():
    with uncompiled() as calls:
        for solve in KINDS.values():
            solve()
        with pytest.raises(Compiles):
            sd.compile_kernels("linear")
    assert set(calls) == {entry.py_func.__name__ for entry in ENTRY_POINTS}
    with pytest.raises(sd.Error, match="Did you mean 'integer'"):
        sd.compile_kernels("integers")


def test_a_run_with_a_checkpoint_waits_for_the_compiler(tmp_path):
    with uncompiled(), pytest.raises(Compiles):
        sd.solve(with_shortage_cost(0.5)[0], gap=0.01, checkpoint=tmp_path / "run")


def test_spawned_workers_are_told_to_wait_too(monkeypatch):
    monkeypatch.delenv(SETTING)
    with using_kernels(lambda seconds: None, must_wait=True):
        assert os.environ[SETTING] == "wait"
    assert SETTING not in os.environ


def test_an_unknown_setting_is_named():
    with uncompiled(), pytest.MonkeyPatch.context() as patch:
        patch.setenv(SETTING, "later")
        with pytest.raises(sd.Error, match="PYOMO_SD_COMPILE is 'later'"):
            sd.solve(with_shortage_cost(0.5)[0])


KERNEL = """
import numpy as np
from pyomo_sd.engine.kernel.jit import compiled

@compiled
def count_up(counts, rounds, less):
    for _ in range(rounds):
        for k in range(len(counts)):
            counts[k] += 1
    return np.uint32(counts[0]) - less
"""


@pytest.fixture
def count_up(tmp_path, monkeypatch):
    """An entry point that has never been compiled."""
    (tmp_path / "small_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv(SETTING)
    monkeypatch.setattr(entry_point, "ENTRY_POINTS", [])
    monkeypatch.setattr(entry_point, "_started", [])
    yield importlib.import_module("small_kernel").count_up
    del sys.modules["small_kernel"]


@pytest.mark.parametrize(("rounds", "less"), [(10**6, 0), (2, 5)], ids=["long", "unsigned"])
def test_a_call_that_python_cannot_finish_is_undone_and_compiled(count_up, rounds, less):
    counts, refunds = np.zeros(2, np.uint32), []
    count_up._allowance = 0.01
    with using_kernels(refunds.append, must_wait=False):
        assert count_up(counts, rounds, less) == rounds - less
    assert counts.tolist() == [rounds, rounds]
    assert count_up.signatures
    assert sum(refunds) > 0
    assert not entry_point._started


def test_one_background_process_fills_the_cache_for_a_later_run(count_up, monkeypatch):
    # At low priority it would starve on a busy machine.
    monkeypatch.setattr(background, "_PROGRAM", background._PROGRAM.replace("nice(10)", "nice(0)"))

    def run():
        with using_kernels(lambda seconds: None, must_wait=False):
            assert count_up(np.zeros(2), 3, 1) == 2

    with locked(count_up.folder / "background.lock") as is_taken:
        run()
    assert is_taken
    assert not entry_point._started
    run()
    (process,) = entry_point._started
    run()
    assert not count_up.signatures
    assert entry_point._started == [process]
    assert process.wait(300) == 0
    run()
    assert sum(count_up.stats.cache_hits.values()) == 1
    assert not count_up.stats.cache_misses


def test_with_no_folder_for_a_cache_no_process_starts(count_up):
    entry_point.ENTRY_POINTS.clear()
    uncached = EntryPoint(numba.njit(count_up.py_func))
    with using_kernels(lambda seconds: None, must_wait=False):
        assert uncached(np.zeros(2), 3, 1) == 2
    assert not uncached.signatures
    assert not entry_point._started


def test_a_lock_is_waited_for_only_so_long(tmp_path):
    with locked(tmp_path / "lock") as first:
        started = time.monotonic()
        with locked(tmp_path / "lock", 0.05) as second:
            assert time.monotonic() - started >= 0.05
    with locked(tmp_path / "lock") as third, locked(tmp_path / "absent" / "lock") as fourth:
        assert (first, second, third, fourth) == (True, False, True, False)
