"""Random models with each of Pyomo's constructs agree with an extensive form written by cases."""

import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_constructs import CONSTRUCTS, Design, created, declared, optimum

import pyomo_sd as sd


@pytest.mark.parametrize("construct", CONSTRUCTS)
@examples(1)
@given(st.integers(0, 2**32))
def test_a_construct_in_every_stage(construct, seed):
    seed += list(CONSTRUCTS).index(construct)  # so that even the first examples are of all kinds
    design = Design(construct, seed, stages=2 + (seed % 5 == 3), maximize=seed % 3 == 0)
    problem, best = (created if seed % 2 else declared)(design), optimum(design)
    solution = sd.solve(problem, gap=1e-7)
    assert solution.objective.value == pytest.approx(best, abs=1e-4)
    assert list(solution.decision) == [f"stage[1].x[{k}]" for k in range(3)]
    if design.stages == 2:
        priced = sd.evaluate(problem, solution).objective.value
    else:
        priced = optimum(design, list(solution.decision.values()))
    assert priced == pytest.approx(best, abs=1e-4)
