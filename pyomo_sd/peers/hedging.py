"""The `ph` method: mpi-sppy's progressive hedging, watched for bounds on both sides."""

import math
from typing import Any

import numpy as np

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.integer_problem import problem_on
from pyomo_sd.methods.finding import Finding, as_estimate, certain, user_sides
from pyomo_sd.methods.options import PhOptions
from pyomo_sd.peers.sample import Sample
from pyomo_sd.peers.session import options_for, own_rank, quietly, solver_for
from pyomo_sd.program.arrays import Floats
from pyomo_sd.program.errors import Signal
from pyomo_sd.program.solution import Status
from pyomo_sd.runtime.budget import Stopped

_GAPS = (1e-6, 1e-3)
_ITERATIONS = 300
# An outer bound costs as much as an iteration.
_BOUND_EVERY = 5
_REPAIRS = 200
_RHO_SHARE = 0.5
# Multipliers that overshoot can leave a scenario unbounded. Any share of them gives a valid bound.
_SHARES = (1.0, 0.9999, 0.999, 0.99, 0.95, 0.8, 0.5)
# The proximal term's tangents lie no closer than this share of the least variable's scale.
_TANGENT_SPACING = 1e-6


class _Finished(Signal):
    pass


def search(context: Context, options: PhOptions) -> Finding:
    """R. T. Rockafellar and R. Wets, Scenarios and policy aggregation in optimization under
    uncertainty, 1991. The outer bound is that of Gade and others, 2016.
    """
    program = context.form.program
    solver, sample = solver_for(program, options.solver), Sample(context, options, _GAPS)
    watch = _Watch(context, sample, options.rho)
    settings = {
        "solver_name": solver,
        "PHIterLimit": options.iterations or _ITERATIONS,
        "defaultPHrho": 1.0,
        "convthresh": -1.0,
        "verbose": False,
        "display_progress": False,
        "linearize_proximal_terms": not program.hessian.nnz,
        "proximal_linearization_tolerance": (_TANGENT_SPACING * context.form.units.decision.min())
        ** 2,
    }
    status: Status = "iteration_limit"
    try:
        with quietly(solver):
            from mpisppy.opt.ph import PH

            hooks = watch.extension(options_for(solver, sample.default_gap))
            PH(settings, sample.names, sample.create, mpicomm=own_rank(), extensions=hooks).ph_main(
                False
            )
    except _Finished:
        status = "converged"
    except Stopped as stop:
        if watch.inner.point is None:
            raise
        status = stop.status
    assert watch.inner.point is not None
    return sample.finding(status, watch.inner.point, watch.outer, watch.iterations)


class _Watch:
    """`inner` has the best feasible decision, and `outer` is the best Lagrangian bound."""

    def __init__(self, context: Context, sample: Sample, rho: float | None) -> None:
        self._context, self._sample, self._rho = context, sample, rho
        self._deviations = context.form.deviations(sample.parameters)
        self.inner = problem_on(context, self._deviations, sample.weights)
        self.outer, self.iterations = -math.inf, 0
        self._share = 0  # where in `_SHARES` the last outer bound was found

    def extension(self, solver_options: dict[str, float]) -> type:
        from mpisppy.extensions.extension import Extension

        watch, budget = self, self._context.run.budget

        class Hooks(Extension):
            def iter0_post_solver_creation(self) -> None:
                for scenario in self.opt.local_scenarios.values():
                    for name, value in solver_options.items():
                        scenario._solver_plugin.options[name] = value

            def pre_solve(self, scenario: Any) -> None:
                budget.check()

            def post_solve_loop(self) -> None:
                if not self.opt._PHIter:
                    watch.begin(self.opt)

            def miditer(self) -> None:
                watch.look(self.opt)

        return Hooks

    def begin(self, hedging: Any) -> None:
        """After each scenario has been solved on its own."""
        if not _all_solved(hedging):
            self._sample.explain("Progressive hedging needs an optimum in each scenario on its own")
        points = self._points(hedging)
        self._try(self._sample.weights @ points)
        self._tighten(hedging)
        rhos = self._chosen_rhos(points)
        for scenario in hedging.local_scenarios.values():
            for index, rho in zip(scenario._mpisppy_data.nonant_indices, rhos, strict=True):
                scenario._mpisppy_model.rho[index] = self._rho or float(rho)

    def look(self, hedging: Any) -> None:
        """After the multipliers' update. They then average zero, as the outer bound needs."""
        self.iterations, points = hedging._PHIter, self._points(hedging)
        self._context.run.progress.activity(f"iteration {self.iterations} of progressive hedging")
        self._try(self._sample.weights @ points)
        if self._context.region.lattice.integer.any():
            self._try(points[self.iterations % len(points)])
        if self.iterations % _BOUND_EVERY and self.iterations < hedging.options["PHIterLimit"]:
            return
        variables = [
            variable
            for scenario in hedging.local_scenarios.values()
            for variable in scenario._mpisppy_data.nonant_indices.values()
        ]
        values = [variable.value for variable in variables]
        self._share = max(self._share - 1, 0)
        while not _solved_without_prox(hedging, _SHARES[self._share]):
            if self._share == len(_SHARES) - 1:
                break
            self._share += 1
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)  # the next tangents go here
        self._tighten(hedging)

    def _points(self, hedging: Any) -> Floats:
        return np.array([self._sample.point_in(one) for one in hedging.local_scenarios.values()])

    def _try(self, point: Floats) -> None:
        """Its nearest decision, moved on by feasibility cuts until every scenario allows it."""
        for _ in range(_REPAIRS):
            point = self._context.region.nearest_decision(point)
            if math.isfinite(self.inner.evaluate(point)):
                return
        if self.inner.point is None:
            self._sample.explain("Progressive hedging found no feasible decision")

    def _tighten(self, hedging: Any) -> None:
        context = self._context
        if _all_solved(hedging):
            self.outer = max(self.outer, self._sample.cost(hedging.Ebound(), -math.inf))
        sides = [certain(min(self.outer, self.inner.value)), certain(self.inner.value)]
        if not self._sample.is_whole:
            sides = [side and as_estimate(side) for side in sides]
        context.history.append((self.iterations, sides[0], sides[1]))
        lower, upper = user_sides(sides[0], sides[1], context.form)
        context.run.progress.milestone(f"Iteration {self.iterations}: {lower} to {upper}")
        if self.inner.value - self.outer <= self._sample.allowed_gap(self.inner.value):
            raise _Finished

    def _chosen_rhos(self, points: Floats) -> Floats:
        """How much the scenarios' marginal costs differ, over how much their decisions do.

        The multipliers must grow to the first, by steps of rho times the second.
        """
        context, weights, point = self._context, self._sample.weights, self.inner.point
        assert point is not None
        slopes = np.vstack(
            [
                context.oracle.duality.cuts(context.oracle.solve(point, own)[1], own)
                for own in map(self._deviations.__getitem__, context.oracle.parts(len(weights)))
            ]
        )
        prices, moves = (weights @ np.abs(a - weights @ a)[:, 1:] for a in (slopes, points))
        is_told = (prices > 1e-9) & (moves > 1e-9)
        rhos = np.divide(prices, moves, out=np.ones(len(moves)), where=is_told)
        typical = float(np.median(rhos[is_told])) if is_told.any() else 1.0
        rhos = np.where(is_told, np.clip(rhos, typical / 10, typical * 10), typical)
        return np.asarray(
            _RHO_SHARE * rhos * abs(context.form.units.cost) / context.form.units.decision**2
        )


def _all_solved(hedging: Any) -> bool:
    known = [scenario._mpisppy_data for scenario in hedging.local_scenarios.values()]
    return all(one.solution_available and one.outer_bound is not None for one in known)


def _solved_without_prox(hedging: Any, share: float) -> bool:
    """Each scenario, priced by this share of its multipliers."""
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
