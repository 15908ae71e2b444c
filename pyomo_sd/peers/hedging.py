"""mpi-sppy's progressive hedging, watched for bounds on both sides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.errors import Signal
from pyomo_sd.methods.option_rules import POSITIVE, option
from pyomo_sd.methods.options import IteratingOptions
from pyomo_sd.methods.result import as_estimate, certain, certain_sides, user_sides
from pyomo_sd.peers.options import EfOptions
from pyomo_sd.peers.rescaling import Rescaling
from pyomo_sd.peers.session import heeding, options_for, own_rank, quietly, solver_for
from pyomo_sd.results.solution import Bound, Status
from pyomo_sd.runtime.budget import Stopped
from pyomo_sd.runtime.run import Run

GAPS = (1e-6, 1e-3)  # on all outcomes, and on some
_ITERATIONS = 300
# An outer bound costs as much as an iteration.
_BOUND_EVERY = 5
# Multipliers that overshoot can leave a scenario unbounded. Any share of them gives a valid bound.
_SHARES = (1.0, 0.9999, 0.999, 0.99, 0.95, 0.8, 0.5)
# The proximal term's tangents lie no closer than this share of the least variable's scale.
_TANGENT_SPACING = 1e-6


@dataclass(frozen=True)
class PhOptions(EfOptions, IteratingOptions):
    rho: float | None = option(None, POSITIVE, "the proximal weight; by default chosen")


class _Finished(Signal):
    pass


class Hedging(ABC):
    """Progressive hedging that stops on a gap between an inner and an outer bound.

    R. T. Rockafellar and R. Wets, Scenarios and policy aggregation in optimization under
    uncertainty, 1991. `outer` is the best Lagrangian bound, that of Gade and others, 2016.
    """

    def __init__(
        self, form: StandardForm, run: Run, options: PhOptions, has_all_outcomes: bool
    ) -> None:
        self.outer, self.iterations = -math.inf, 0
        self._bounds: list[tuple[int, float, float]] = []  # by iteration
        self._form, self._run, self._options, self._has_all_outcomes = (
            form,
            run,
            options,
            has_all_outcomes,
        )
        self.rescaling = Rescaling(form)
        self._share = 0  # where in `_SHARES` the last outer bound was found

    @property
    @abstractmethod
    def inner(self) -> float:
        """The cost of the best feasible decision."""

    @abstractmethod
    def try_decisions(self, scenarios: list[Any]) -> None:
        """Make feasible decisions of the scenarios' own."""

    @abstractmethod
    def rhos(self, scenarios: list[Any]) -> Floats:
        """The proximal weight of each nonanticipative variable, in the user's units."""

    @abstractmethod
    def explain(self, failure: str) -> None:
        """Raises the verdict on the problem, or else says that this method failed."""

    def run(self, names: list[str], create: Callable[[str], Any], nodes: list[str]) -> Status:
        program, options = self._form.program, self._options
        solver = solver_for(program, options.solver, self._run.budget)
        scales = self._form.units.decision / [
            self.rescaling.units[x] for x in program.first.columns
        ]
        settings = {
            "solver_name": solver,
            "PHIterLimit": options.iterations or _ITERATIONS,
            "defaultPHrho": 1.0,
            "convthresh": -1.0,
            "verbose": False,
            "display_progress": False,
            "linearize_proximal_terms": not program.hessian.nnz,
            "proximal_linearization_tolerance": (_TANGENT_SPACING * scales.min()) ** 2,
        }
        try:
            with quietly(solver, self._run.budget):
                from mpisppy.opt.ph import PH

                hooks = self._extension(options_for(solver, GAPS[not self._has_all_outcomes]))
                given = {"all_nodenames": nodes, "mpicomm": own_rank(), "extensions": hooks}
                PH(settings, names, create, **given).ph_main(False)
        except _Finished:
            return "converged"
        except Stopped as stop:
            if math.isinf(self.inner):
                raise
            return stop.status
        return "iteration_limit"

    def history(self, confirmed: float) -> list[tuple[int, Bound | None, Bound | None]]:
        """The bounds as they closed. No outer one counts for more than was `confirmed`."""
        found = [
            (k, *certain_sides(min(outer, confirmed), inner, self._form))
            for k, outer, inner in self._bounds
        ]
        if self._has_all_outcomes:
            return found
        return [(k, low and as_estimate(low), up and as_estimate(up)) for k, low, up in found]

    def _extension(self, solver_options: dict[str, float]) -> type:
        from mpisppy.extensions.extension import Extension

        watch, budget, program = self, self._run.budget, self._form.program
        is_linear = not (program.first.integer.any() or program.second.integer.any())

        class Hooks(Extension):
            def iter0_post_solver_creation(self) -> None:
                for scenario in self.opt.local_scenarios.values():
                    for name, value in solver_options.items():
                        scenario._solver_plugin.options[name] = value
                    heeding(scenario._solver_plugin, budget, is_linear)

            def post_solve_loop(self) -> None:
                if not self.opt._PHIter:
                    watch._begin(self.opt)

            def miditer(self) -> None:
                watch._look(self.opt)

        return Hooks

    def _begin(self, hedging: Any) -> None:
        """Set the first bounds and rho, after each scenario has been solved on its own."""
        if not _all_solved(hedging):
            self.explain("Progressive hedging needs an optimum in each scenario on its own")
        self.try_decisions(scenarios := list(hedging.local_scenarios.values()))
        self._tighten(hedging)
        rhos = self.rhos(scenarios)
        for scenario in scenarios:
            variables = scenario._mpisppy_data.nonant_indices
            for (index, variable), rho in zip(variables.items(), rhos, strict=True):
                own = self.rescaling.rho(variable.index(), self._options.rho or rho)
                scenario._mpisppy_model.rho[index] = own

    def _look(self, hedging: Any) -> None:
        """Update the bounds just after the multipliers, when those average zero."""
        self.iterations, scenarios = hedging._PHIter, list(hedging.local_scenarios.values())
        self._run.progress.activity(f"iteration {self.iterations} of progressive hedging")
        self.try_decisions(scenarios)
        if self.iterations % _BOUND_EVERY and self.iterations < hedging.options["PHIterLimit"]:
            return
        variables = [x for one in scenarios for x in one._mpisppy_data.nonant_indices.values()]
        values = [variable.value for variable in variables]
        self._share = max(self._share - 1, 0)
        while not _solved_without_prox(hedging, _SHARES[self._share]):
            if self._share == len(_SHARES) - 1:
                break
            self._share += 1
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)  # the next tangents go here
        self._tighten(hedging)

    def _tighten(self, hedging: Any) -> None:
        options, unit, inner = self._options, self._form.units.cost, self.inner
        if _all_solved(hedging):
            self.outer = max(self.outer, self.rescaling.cost(hedging.Ebound()))
        self._bounds.append((self.iterations, self.outer, inner))
        low, up = (side and as_estimate(side) for side in map(certain, (self.outer, inner)))
        lower, upper = user_sides(low, up, self._form)
        self._run.progress.milestone(f"Iteration {self.iterations}: {lower} to {upper}")
        if inner - self.outer <= options.allowed_gap(inner, unit, GAPS[not self._has_all_outcomes]):
            raise _Finished


def _all_solved(hedging: Any) -> bool:
    known = [scenario._mpisppy_data for scenario in hedging.local_scenarios.values()]
    return all(one.solution_available and one.outer_bound is not None for one in known)


def _solved_without_prox(hedging: Any, share: float) -> bool:
    """Solve each scenario priced by this share of its multipliers. Did all have an optimum?"""
    multipliers = [
        w for one in hedging.local_scenarios.values() for w in one._mpisppy_model.W.values()
    ]
    values = [multiplier.value for multiplier in multipliers]
    for multiplier, value in zip(multipliers, values, strict=True):
        multiplier.set_value(share * value)
    hedging.solve_loop(dis_prox=True, need_solution=False)
    for multiplier, value in zip(multipliers, values, strict=True):
        multiplier.set_value(value)
    return _all_solved(hedging)
