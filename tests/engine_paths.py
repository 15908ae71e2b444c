"""Every method and path of the engine, how a small program is forced onto it, and proof of that."""

import contextlib
import functools
import pkgutil
from typing import NamedTuple
from unittest import mock

from big_m_programs import big_m_model, big_m_program

import pyomo_sd as sd

SPARSE = {
    "engine.recourse.oracle.DENSE_ROWS": 0,
    "engine.exact.start._ESTIMATING_STEPS": 30,
    "engine.exact.primal_dual._MOST_STEPS": 1500,
    "engine.exact.branching.branch_and_benders._FIRST_STEPS": 100,
    "engine.exact.branching.branch_and_benders._MOST_STEPS": 500,
    "engine.exact.branching.branch_and_benders._IDLE_NEIGHBOURHOODS": 2,
}
MANY_DIMENSIONS = {"engine.forms.standard_form._FEW_DIMENSIONS": -1}
NO_EXTENSIVE_FORM = {"engine.exact.choice._QUICK": -1, "engine.exact.choice._FIRST_STAGES": 0}
NO_KERNEL = {"methods.sddp.policy.subproblems.MOST_KERNEL_ROWS": 0}
STAGEWISE = {"methods.bounding.multistage.search._FEW_SCENARIOS": 1}


class Path(NamedTuple):
    witness: str  # a function that runs only on this path
    options: dict
    kinds: tuple  # the arguments of the programs that it takes, in turn
    settings: dict = {}  # noqa: RUF012


LINEAR, MIXED, BINARY = (2, 0), (2, 1), (2, 1, True)
RECOURSE, BINARY_RECOURSE = (2, 2), (2, 2, True)
TREE, MIXED_TREE, INTEGER_TREE = (3, 0), (3, 1), (3, 3)
_LEVEL = "engine.exact.level:LevelMethod.solve"
_INTEGER = "engine.exact.integer_recourse"
_BENDERS = "engine.exact.branching.branch_and_benders:BranchAndBenders.solve"
_CUT = "engine.exact.branching.branch_and_cut:BranchAndCut.solve"
_SDDP = "methods.sddp.training.passes:Passes.backward"
_MILP = "engine.solvers.milp:Milp.solve"
PATHS = {
    "level method": Path(_LEVEL, {}, (LINEAR,)),
    "sparse simplex": Path(
        "engine.recourse.sparse_simplex:SparseSimplex.solve",
        {},
        (LINEAR,),
        SPARSE | NO_EXTENSIVE_FORM,
    ),
    "primal-dual method": Path(
        "engine.exact.primal_dual:PrimalDual.solve",
        {},
        (LINEAR,),
        SPARSE | MANY_DIMENSIONS | NO_EXTENSIVE_FORM,
    ),
    "saa's extensive form": Path(_MILP, {"method": "saa", "extensive": True}, (LINEAR,)),
    "branch and cut": Path(_CUT, {}, (MIXED, BINARY)),
    "saa": Path(_CUT, {"method": "saa"}, (MIXED,)),
    "branch and Benders cut": Path(_BENDERS, {}, (MIXED, BINARY), SPARSE),
    "neighbourhoods": Path(_BENDERS, {}, (MIXED, BINARY), SPARSE | MANY_DIMENSIONS),
    "integer recourse": Path(f"{_INTEGER}.search:IntegerRecourseSearch.solve", {}, (RECOURSE,)),
    **{
        f"scheme {scheme}": Path(
            f"{_INTEGER}.search:IntegerRecourseSearch.solve", {"scheme": scheme}, (BINARY_RECOURSE,)
        )
        for scheme in ("cuts", "lagrangian", "fenchel")
    },
    # The mean of all outcomes, by way of a risk measure.
    "risk": Path(_LEVEL, {"risk": sd.CVaR(0, 1)}, (LINEAR, MIXED)),
    "bounding": Path(
        "methods.bounding.rounds:_Master.solve", {"method": "bounding"}, (LINEAR, MIXED)
    ),
    "bounding a risk": Path(
        "methods.bounding.rounds:_Master.solve",
        {"method": "bounding", "risk": sd.CVaR(0, 1)},
        (LINEAR, MIXED),
    ),
    "bounding a tree": Path(_MILP, {"method": "bounding"}, (TREE, MIXED_TREE)),
    "bounding stagewise": Path(
        "methods.bounding.multistage.search:_Rounds.advance",
        {"method": "bounding"},
        (TREE,),
        STAGEWISE,
    ),
    "sddp": Path(_SDDP, {"method": "sddp"}, (LINEAR, MIXED, TREE, MIXED_TREE)),
    "sddp by HiGHS": Path(
        "methods.sddp.policy.by_highs:ByHighs.solve", {"method": "sddp"}, (MIXED, TREE), NO_KERNEL
    ),
    "sddip": Path(_SDDP, {"method": "sddp"}, (BINARY_RECOURSE,)),
    "ef": Path(_MILP, {"method": "ef"}, (LINEAR, MIXED, RECOURSE)),
    "ef on a tree": Path(_MILP, {}, (TREE, MIXED_TREE, INTEGER_TREE)),
    "sd": Path("methods.sd.decomposition:Decomposition.run", {"method": "sd"}, (LINEAR,)),
    "sqg": Path("methods.sqg.method:_subgradient", {"method": "sqg", "iterations": 200}, (LINEAR,)),
    "ph": Path(
        "peers.hedging:Hedging.run", {"method": "ph", "iterations": 5}, (LINEAR, MIXED, TREE)
    ),
    "lshaped": Path("peers.lshaped:_solve", {"method": "lshaped"}, (LINEAR,)),
}

# These take many times as long as the others.
SLOW = ("sddp by HiGHS", "bounding stagewise", "sd", "sqg", "ph", "lshaped")
# The first two prove no lower bound. Hedging closes only in the limit, and with integers not then.
WITHOUT_PROMISE = ("sd", "sqg", "ph")


@contextlib.contextmanager
def forced(settings):
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(mock.patch(f"pyomo_sd.{name}", value))
        yield


def solve_on(name, seed):
    """The seed's program for this path, its solution, and whether the path ran."""
    path, calls = PATHS[name], []
    program = big_m_program(seed, *path.kinds[seed % len(path.kinds)])
    original = pkgutil.resolve_name(f"pyomo_sd.{path.witness}")

    @functools.wraps(original)
    def watched(*given, **named):
        calls.append(None)
        return original(*given, **named)

    with forced(path.settings | {path.witness.replace(":", "."): watched}):
        solution = sd.solve(big_m_model(program), workers=1, load_solutions=False, **path.options)
    return program, solution, bool(calls)
