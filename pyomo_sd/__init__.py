"""Decisions under uncertainty for Pyomo, with honest bounds on how good they are.

Importing the package registers its solvers with `SolverFactory`, and silences mpi-sppy's banner.
The names in `__all__` are the public interface; the submodules are not.
"""

from pyomo_sd.runtime.garbage import gc_paused as _uncollected

with _uncollected():  # which saves a tenth of the time
    from pyomo_sd.api.analyses import frontier, study, value_of_information
    from pyomo_sd.api.comparing import compare
    from pyomo_sd.api.compiling import compile_kernels
    from pyomo_sd.api.converting import as_scenario_creator
    from pyomo_sd.api.evaluating import evaluate, recourse
    from pyomo_sd.api.opening import load
    from pyomo_sd.api.simulating import simulate
    from pyomo_sd.api.solving import solve
    from pyomo_sd.errors import DataWarning, Error
    from pyomo_sd.methods.sddp.policy.policy import Policy
    from pyomo_sd.modeling.creators.scenarios import Scenarios
    from pyomo_sd.modeling.declared.declarations import first_stage, stages, uncertain
    from pyomo_sd.modeling.declared.discrete import Discrete
    from pyomo_sd.modeling.declared.markov import Markov
    from pyomo_sd.modeling.mpisppy.notices import silence_mpisppy as _silence_mpisppy
    from pyomo_sd.modeling.mpisppy.pysp import read_pysp
    from pyomo_sd.plugins.solver import register_solvers as _register_solvers
    from pyomo_sd.problem.risk import CVaR, ExcessProbability, ExpectedExcess, SemiDeviation
    from pyomo_sd.report.page import register_renderer as _register_renderer
    from pyomo_sd.results.comparison import Comparison, Information, Study
    from pyomo_sd.results.evaluation import Evaluation, Recourse
    from pyomo_sd.results.frontier import Frontier
    from pyomo_sd.results.simulation import Simulation
    from pyomo_sd.results.solution import Bound, Solution
    from pyomo_sd.runtime.launcher import end_all_ranks_together as _end_all_ranks_together
    from pyomo_sd.smps.reader import read_smps
    from pyomo_sd.sof.reader import read_sof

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
    "Markov",
    "Policy",
    "Recourse",
    "Scenarios",
    "SemiDeviation",
    "Simulation",
    "Solution",
    "Study",
    "as_scenario_creator",
    "compare",
    "compile_kernels",
    "evaluate",
    "first_stage",
    "frontier",
    "load",
    "read_pysp",
    "read_smps",
    "read_sof",
    "recourse",
    "simulate",
    "solve",
    "stages",
    "study",
    "uncertain",
    "value_of_information",
]

_register_solvers()
_register_renderer()
_silence_mpisppy()
_end_all_ranks_together()
