"""A solve leaves the user's process as it found it, whichever thread it ran in."""

import gc
import logging
import os
import random
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_sd as sd
from pyomo_sd.runtime.forks import forked
from pyomo_sd.runtime.run import Progress, running


def shortage():
    m = pyo.ConcreteModel()
    m.d, m.fee = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.x, m.y = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.fee.fix(2)
    m.met = pyo.Constraint(expr=m.x + m.y >= m.d)
    m.cost = pyo.Objective(expr=m.x + 3 * m.y + m.fee)
    sd.first_stage(m, m.x)
    sd.uncertain(m.d, sd.Discrete([4, 8]))
    return m


def state():
    return {
        "streams": (sys.stdout, sys.stderr, os.fstat(1).st_ino, os.fstat(2).st_ino),
        "logging": (logging.root.manager.disable, logging.root.level, [*logging.root.handlers]),
        "warnings": [*warnings.filters],
        "blas": {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"},
        "signals": [signal.getsignal(one) for one in (signal.SIGINT, signal.SIGTERM)],
        "random": (random.getstate(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "rest": (gc.isenabled(), np.geterr(), os.getcwd(), dict(os.environ), [*sys.path]),
    }


def test_the_user_may_still_choose_the_threads_of_highs():
    model = shortage()
    calls = [
        lambda: sd.solve(model),
        lambda: sd.recourse(model, {"x": 1}, {"d": 5}),
        lambda: sd.solve(model, "sddp").policy.decide(2, {"x": 1}, {"d": 5}),
    ]
    for count, call in enumerate(calls, start=3):
        call()
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", count)
        assert own.run() == highspy.HighsStatus.kOk
        highspy.Highs.resetGlobalScheduler(True)


def test_solves_in_threads_agree_and_leave_no_trace():
    methods = ["ef", "ef", "ph", "lshaped"]

    def solve(method):
        return sd.solve(shortage(), method, workers=1).objective.value

    list(map(solve, set(methods)))  # imports may set what they like
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(len(methods)) as pool:
        before = state()
        assert list(pool.map(solve, methods)) == pytest.approx([10] * len(methods))
        assert state() == before


def test_the_run_that_began_first_may_end_first():
    first, second = (running(None, 1, Progress(), None) for _ in range(2))
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other_thread:
        before = state()
        with first:
            other_thread.submit(second.__enter__).result()
            with forked(1, print) as workers:
                assert not workers.idle
        other_thread.submit(second.__exit__, None, None, None).result()
        assert state() == before


def test_a_fixed_variable_has_its_value_in_the_results():
    model = shortage()
    loader = SolverFactory("sd_auto").solve(model, load_solutions=False).solution_loader
    assert list(loader.get_vars(iter([model.fee, model.x])).values()) == pytest.approx([2, 8])
