"""Decisions under uncertainty for Pyomo, with honest bounds on how good they are.

Importing the package registers its solvers with `SolverFactory`, and silences mpi-sppy's banner.
The names in `__all__` are the public interface; the submodules are not.
"""

from pyomo_sd.runtime.garbage import uncollected as _uncollected

with _uncollected():  # which saves a tenth of the time
    from pyomo_sd.analysis import frontier, study, value_of_information
    from pyomo_sd.api import as_scenario_creator, evaluate, recourse, solve
    from pyomo_sd.comparing import compare
    from pyomo_sd.modeling.declarations import first_stage, stages, uncertain
    from pyomo_sd.modeling.discrete import Discrete
    from pyomo_sd.modeling.notices import silence_mpisppy as _silence_mpisppy
    from pyomo_sd.modeling.pysp import read_pysp
    from pyomo_sd.modeling.scenarios import Scenarios
    from pyomo_sd.plugins.solver import register_solvers as _register_solvers
    from pyomo_sd.program.comparison import Comparison, Information, Study
    from pyomo_sd.program.errors import DataWarning, Error
    from pyomo_sd.program.evaluation import Evaluation, Recourse
    from pyomo_sd.program.frontier import Frontier
    from pyomo_sd.program.risk import CVaR, ExcessProbability, ExpectedExcess, SemiDeviation
    from pyomo_sd.program.simulation import Simulation
    from pyomo_sd.program.solution import Bound, Solution
    from pyomo_sd.program.storage import load
    from pyomo_sd.runtime.ranks import end_all_ranks_on_error as _end_all_ranks_on_error
    from pyomo_sd.simulating import simulate
    from pyomo_sd.smps.reader import read_smps

__all__ = [
    "Bound",
    "CVaR",
    "Comparison",
    "DataWarning",
    "Discrete",
    "Error",
    "Evaluation",
    "ExcessProbability",
    "ExpectedExcess",
    "Frontier",
    "Information",
    "Recourse",
    "Scenarios",
    "SemiDeviation",
    "Simulation",
    "Solution",
    "Study",
    "as_scenario_creator",
    "compare",
    "evaluate",
    "first_stage",
    "frontier",
    "load",
    "read_pysp",
    "read_smps",
    "recourse",
    "simulate",
    "solve",
    "stages",
    "study",
    "uncertain",
    "value_of_information",
]

_register_solvers()
_silence_mpisppy()
_end_all_ranks_on_error()
