"""Solvers that do not look at the clock are held to the time limit all the same."""

import math
import time

import numpy as np
import pytest
from scipy import sparse

from pyomo_sd.engine.solvers import highs
from pyomo_sd.engine.solvers.milp import Milp, Unfinished
from pyomo_sd.engine.solvers.polyhedron import Infeasible, Polyhedron
from pyomo_sd.peers.session import heeding
from pyomo_sd.runtime.budget import Budget, Stopped
from pyomo_sd.runtime.forks import CAN_FORK

needs_fork = pytest.mark.skipif(not CAN_FORK, reason="only a copy of the process can be ended")


def pairs(is_integer, most=3.0, count=2000):
    """Each pair has `2 x + 2 y <= most`, and gains `2 x + y`, with both between zero and one."""
    matrix = sparse.csr_array(sparse.kron(sparse.eye_array(count), [[2.0, 2.0]]))
    ones, limits = np.ones(2 * count), np.full(count, most)
    region = Polyhedron(0 * ones, ones, matrix, limits - np.inf, limits)
    return Milp(np.tile([-2.0, -1.0], count), region, np.full(2 * count, is_integer), ones)


@pytest.fixture
def all_are_huge(monkeypatch):
    monkeypatch.setattr(highs, "_HUGE", 0)


def hang_after(monkeypatch, hangs):
    """HiGHS does its work, and then does not return."""
    run = highs._Highs._run_here

    def hanging(self):
        status = run(self)
        if hangs(self):
            time.sleep(600)
        return status

    monkeypatch.setattr(highs._Highs, "_run_here", hanging)


@pytest.mark.parametrize(("is_integer", "optimum"), [(False, -5000), (True, -4000)])
def test_a_solve_in_another_process_gives_the_optimum(all_are_huge, is_integer, optimum):
    found = pairs(is_integer).solve(Budget(600))
    assert (found.lower, found.value) == pytest.approx((optimum, optimum))
    with pytest.raises(Infeasible):
        pairs(is_integer, most=-1.0).solve(Budget(600))


@needs_fork
def test_a_linear_solve_that_hangs_is_ended(all_are_huge, monkeypatch):
    hang_after(monkeypatch, lambda solver: True)
    with pytest.raises(Stopped):
        pairs(False).solve(Budget(0.3))


@needs_fork
def test_an_integer_search_that_hangs_keeps_its_solution(all_are_huge, monkeypatch):
    hang_after(monkeypatch, lambda solver: len(solver.getLp().integrality_))
    with pytest.raises(Unfinished) as stop:
        (milp := pairs(True, count=20)).solve(Budget(2))
    assert -math.inf < stop.value.lower <= -40 == pytest.approx(milp.cost @ stop.value.x)


def test_a_pyomo_solver_gets_the_time_that_is_left():
    class Slow:
        def solve(self, timelimit):
            time.sleep(timelimit)

    with pytest.raises(Stopped):
        heeding(Slow(), Budget(0.1), is_linear=False).solve()
