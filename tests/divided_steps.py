"""Small problems on which a team of MPI ranks is made to divide every step that it can."""

import collections
import contextlib

import facility_location
import microgrid
import nominations
import pytest
import transshipment
from reservoir import reservoir_model

import pyomo_sd as sd
from pyomo_sd.runtime.ranks import Ranks

ALWAYS = {
    "runtime.rows.WORTH_DIVIDING": 0,
    "engine.tasks.WORTH_SHARING": 0,
    "engine.recourse.oracle._WORTH_SENDING": 0,
    "engine.exact.pdhg._LEAST_WORK": 1,
    "methods.sddp.policy.subproblems._CHUNK": 64,
    "methods.sddp.bounds.simulation._WORTH_SHARING": 0,
}
LARGE = {
    "engine.recourse.oracle.DENSE_ROWS": 0,
    "engine.exact.choice._QUICK": -1,
    "engine.exact.start._ESTIMATING_STEPS": 20,
}
MANY_DIMENSIONS = {"engine.forms.standard_form._FEW_DIMENSIONS": -1}


def named(creator, count, **sizes):
    return lambda: sd.Scenarios(creator, [f"scen{k}" for k in range(count)], sizes)


# Each with its options, and what is changed to lead it to the path of a large problem.
CASES = {
    "replications": (
        transshipment.scenario_creator,
        {"method": "saa", "samples": 2048, "replications": 3, "evaluation_samples": 256},
        {},
    ),
    "integer": (
        facility_location.scenario_creator,
        {"method": "saa", "samples": 8, "replications": 3, "evaluation_samples": 64},
        {"engine.recourse.dense_simplex._OUTCOMES_PER_ENTRY": 10**6},
    ),
    "level method": (named(microgrid.scenario_creator, 32, hours=4), {"gap": 0.01}, LARGE),
    "primal-dual method": (
        named(nominations.scenario_creator, 40, hours=6),
        {"gap": 0.005},
        LARGE | MANY_DIMENSIONS,
    ),
    "sddp": (lambda: reservoir_model(6), {"gap": 0.05}, {}),
}


@contextlib.contextmanager
def counting_parts():
    """Counts the parts of divided steps: all that there were, and those that this rank took."""
    counts, in_step = collections.Counter(), Ranks.in_step

    def counted(pool, label, task, count, budget):
        def own(index):
            counts["own"] += 1
            return task(index)

        counts["all"] += count
        return in_step(pool, label, own, count, budget)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Ranks, "in_step", counted)
        yield counts


def solved(name, **more):
    problem, options, changes = CASES[name]
    with pytest.MonkeyPatch.context() as patch:
        for constant, value in (ALWAYS | changes).items():
            patch.setattr(f"pyomo_sd.{constant}", value)
        return sd.solve(problem(), **options, **more)
