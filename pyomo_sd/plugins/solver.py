"""One `SolverFactory` entry for each method."""

from importlib import metadata
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.opt import SolverFactory, SolverResults

from pyomo_sd import api
from pyomo_sd.plugins.results import solver_results
from pyomo_sd.program.errors import OptionError
from pyomo_sd.registry import AUTO, METHODS


class Solver:
    """Options given to `solve` override those on `options`, for that call alone."""

    name: str
    _method: str

    def __init__(self, **options: Any) -> None:
        self.options = Bunch(**api.flattened(options))

    def solve(
        self, problem: Any, *, tee: bool = False, load_solutions: bool = True, **options: Any
    ) -> SolverResults:
        given = api.flattened(self.options) | api.flattened(options)
        if "method" in given:
            raise OptionError("A solver has no option method. Its name chooses the method.")
        given = {"tee": tee, "load_solutions": load_solutions} | given
        solution = api.solve(problem, self._method, **given)
        return solver_results(solution, self.name, with_values=not given["load_solutions"])

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in metadata.version("pyomo-sd").split(".")[:3])

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to release."""


def register_solvers() -> None:
    entries = [(method.name, method.solver, method.summary) for method in METHODS.values()]
    for method, name, summary in [(AUTO, "sd_auto", "The method that suits the problem"), *entries]:
        solver = type("Solver", (Solver,), {"name": name, "_method": method})
        SolverFactory.register(name, doc=summary)(solver)
