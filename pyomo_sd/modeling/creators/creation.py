"""Calling a scenario creator, once for each scenario, and making a program of what it gives."""

import dis
import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import (
    CreatorError,
    FileError,
    ModelError,
    Signal,
    UnsupportedError,
    suggestion,
)
from pyomo_sd.modeling.components import require_concrete
from pyomo_sd.modeling.creators.mixture import are_alike, mixture
from pyomo_sd.modeling.creators.nodes import (
    TreePosition,
    check_tree,
    paths_of,
    position_of,
    stage_variables,
)
from pyomo_sd.modeling.creators.parallel import Built, ParallelBuilder
from pyomo_sd.modeling.creators.reader import ScenarioReader
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.modeling.extraction import extract
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.problem.staging import settle_helpers, settle_stages
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.distributions import Factor, JointDistribution, Table
from pyomo_sd.uncertainty.probabilities import checked_probabilities, with_zeros_kept
from pyomo_sd.uncertainty.process import Process

MAX_DIFFERING_NUMBERS = 2**26
# Creators seed NumPy with a name's number plus an offset, and that sum must fit 32 bits.
_NAME_NUMBERS = 2**31
_INITIAL_SAMPLE, _MOST_ALIKE = 64, 1024
_WAVE = 4096
_REMEMBERED_NUMBERS = 2**24


class StructureChanged(Signal):
    """A sampled scenario differs in a new place, so the program must be made again."""


class _DeclaredLater(ModelError):
    """A scenario after the first declares distributions."""


class ScenarioCache:
    """The numbers of all scenarios that one creator has built so far, without their models."""

    def __init__(self, scenarios: Scenarios, run: Run | None) -> None:
        self.run = run  # the call whose view of the creator's data this is
        self._creator, self._kwargs, self._names = (
            scenarios.creator,
            scenarios.kwargs,
            scenarios.names,
        )
        self._records: dict[str, Floats] = {}
        self._positions: dict[str, TreePosition] = {}
        self._program: Program | None = None
        self._first_program: Program | None = None  # if that scenario declares distributions
        self.is_declared = False
        self.declared_model: Any = None  # if one model is the whole problem
        with PauseGC():
            self._read_first(self._names[0] if self._names else "scen0")

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds other scenarios, and needs none of these."""
        dropped = dict.fromkeys(("_program", "_first_program", "run"))
        return vars(self) | {"_records": {}, "_positions": {}} | dropped

    def _read_first(self, name: str) -> None:
        model = self.create(name)
        if declarations_on(model).uncertainties:
            self.is_declared, self.declared_model = True, model
            self._first_program, self._positions[name] = compile_declared(model), position_of(model)
            self.maximize = self._first_program.linear_model.maximize
            return
        self._reader = ScenarioReader(name, model)
        self._note(name, position_of(model))
        self._differences = self._reader.differences
        self._parallel = ParallelBuilder(self._build, self._differences)
        self._records[name] = np.empty(0)
        self.maximize = self._differences.base.maximize

    def program(self, run: Run) -> Program:
        if self._program is None and self._names is not None:
            try:
                build = self._mixed if self.is_declared else self._finite
                self._program = build(self._names, run)
            except _DeclaredLater:
                self.is_declared, self._program = True, self._mixed(self._names, run)
            self._records.clear()
        elif self._program is None and self._first_program:
            self._program = self._only_model(self._first_program, run)
        return self._program or self._sampled(run)

    def scenario(self, name: str) -> Program:
        """One scenario as the creator gives it, with nothing random."""
        if self._names is not None and name not in self._names:
            hint = suggestion(str(name), map(str, self._names))
            raise ModelError(f"The problem has no scenario {name!r}.{hint}")
        if self.is_declared:
            raise ModelError(f"Scenario {name!r} is not one outcome. Give the parameters' values.")
        return program_of(self.linear_model_of(name, self.create(name)), JointDistribution((), ()))

    def linear_model_of(self, name: str, model: Any) -> NamedLinearModel:
        return self._reader.in_full(name, model)

    def _mixed(self, names: tuple[str, ...], run: Run) -> Program:
        """Of named scenarios, some of which declare distributions."""
        programs = {names[0]: self._first_program} if self._first_program else {}
        for name in names[len(programs) :]:
            run.budget.check()
            programs[name] = _program_of_one(model := self.create(name))
            self._positions[name] = position_of(model)
        found = mixture(programs, self._weights(names), self._title)
        if found is not self._first_program:
            self.declared_model = None
        return found

    def _only_model(self, first: Program, run: Run) -> Program:
        """The first scenario declares distributions, and there are no names."""
        if not _reads_name(self._creator):
            return first
        run.budget.check()
        try:
            second = self.create("scen1")
        except CreatorError:  # it knows only the one name
            return first
        if not are_alike(first, _program_of_one(second)):
            raise ModelError(
                "The creator declares distributions, and its scenarios 'scen0' and 'scen1' differ. "
                "Give the names of all scenarios, or declare all that varies."
            )
        return first

    def _finite(self, names: tuple[str, ...], run: Run) -> Program:
        records: list[Floats] = []
        for record in self._all_records(names, run):
            records.append(record)
            run.progress.activity(f"built {len(records):,} scenarios of {len(names):,}")
            if len(records[-1]) * len(names) > MAX_DIFFERING_NUMBERS:
                raise UnsupportedError(
                    f"{len(names):,} scenarios that differ in {len(records[-1]):,} numbers exceed "
                    f"the limit of {MAX_DIFFERING_NUMBERS:,} in all. Give no names, to sample them."
                )
        if self._reader.take_outdated():
            self._records = {names[0]: np.empty(0)}
            return self._finite(names, run)
        weights = self._weights(names)
        check_tree(self._positions, dict(zip(names, weights.tolist(), strict=True)))
        paths = paths_of({name: self._positions[name] for name in names})
        return self._assembled(Table(self._differences.parameters(records), weights, paths))

    def _sampled(self, run: Run) -> Program:
        differences = self._differences
        for count in (_INITIAL_SAMPLE, _MOST_ALIKE):  # they may differ only in a rare event
            names = [f"scen{number}" for number in range(count)]
            list(self._all_records(names, run))
            if differences.names():
                break
        else:
            raise ModelError(
                f"The creator's first {_MOST_ALIKE:,} scenarios are all alike. Seed its random "
                "numbers from the name, or declare what varies: uncertain(model.demand, "
                "distribution). If nothing does, give one name (--scenarios 1)."
            )
        if self._reader.take_outdated():
            self._records = {"scen0": np.empty(0)}
            return self._sampled(run)
        version = differences.version

        def draw(rng: np.random.Generator, count: int) -> Floats:
            records = list(self._all_records(fresh_names(rng, count), run))
            if differences.version != version:
                raise StructureChanged
            return differences.parameters(records)

        return self._assembled(_SampledScenarios(draw, len(differences.names())))

    @property
    def _title(self) -> str:
        return getattr(self._creator, "__module__", None) or "scenarios"

    @gc_paused()
    def _assembled(self, factor: Factor) -> Program:
        linear_model = replace(self._differences.common_model(), name=self._title)
        names, is_costly = self._differences.names(), self._names is None
        distribution = JointDistribution([factor], names, is_costly=is_costly)
        settle_helpers(linear_model, distribution)
        if linear_model.stages > 2:
            settle_stages(linear_model, Process(distribution, linear_model.stages))
        return program_of(linear_model, distribution)

    def _all_records(self, names: Sequence[str], run: Run) -> Iterator[Floats]:
        """Each scenario's record. The first few show where they differ; workers build the rest."""
        here = self._parallel.built_first * (len(self._records) < self._parallel.built_first)
        for start, stop in itertools.pairwise([0, *range(here, len(names), _WAVE), len(names)]):
            fresh = [name for name in names[start:stop] if name not in self._records]
            built = self._parallel.build(fresh, self._records, run)
            for name in names[start:stop]:
                yield self._record(name, run, built.get(name))

    def _record(self, name: str, run: Run, built: Built | None = None) -> Floats:
        record = self._records.get(name)
        if record is None:
            run.budget.check()
            with PauseGC():  # the model is then collected once, as a whole, while it is young
                found, position = built or self._build(name)
                record = self._reader.record(name, found)
            self._note(name, position)
            if self._names or len(self._records) * (len(record) + 32) < _REMEMBERED_NUMBERS:
                self._records[name] = record
        return record

    def _build(self, name: str) -> Built:
        model = self.create(name)
        if declarations_on(model).uncertainties:
            raise _DeclaredLater(
                f"Scenario {name!r} declares distributions, and the first does not. Give the names "
                "of all scenarios, or declare all that varies in one model."
            )
        return self._reader.read(name, model), position_of(model)

    def create(self, name: str) -> Any:
        try:
            model = self._creator(name, **self._kwargs)
        except FileError:  # it names the place better than the scenario does
            raise
        except Exception as error:
            explain_missing_mpi(error)
            if isinstance(error, TypeError) and error.__traceback__.tb_next is None:  # type: ignore[union-attr]
                raise CreatorError(
                    f"The scenario creator cannot be called: {error}. Define it as "
                    "scenario_creator(name), with any keywords that it is given."
                ) from None
            hint = "" if self._names else " With no names given, it must take any scenN."
            raise CreatorError(
                f"The scenario creator raised {error!r} for scenario {name!r}.{hint}"
            ) from error
        require_concrete(model, f"What the scenario creator returned for {name!r}")
        return model

    def _note(self, name: str, position: TreePosition) -> None:
        if self._names:
            self._positions[name] = position
        elif position.nodes:
            raise ModelError(
                f"Scenario {name!r} is one of a tree of {len(position.nodes) + 2} stages, which "
                "cannot be sampled. Give the names of all its scenarios (--scenarios N)."
            )
        elif position != self._positions.setdefault("", position):
            raise ModelError(
                f"Scenario {name!r} has a probability of its own, but a sampler's scenarios count "
                "equally. Give the names of all scenarios."
            )

    def _weights(self, names: tuple[str, ...]) -> Floats:
        given = [self._positions[name].probability for name in names]
        if all(one is None or one == "uniform" for one in given):
            return np.full(len(names), 1 / len(names))
        for name, one in zip(names, given, strict=True):
            if not isinstance(one, numbers.Real):
                raise ModelError(
                    f"Scenario {name!r} has no number as its _mpisppy_probability. Give every "
                    "scenario one, or leave them all uniform."
                )
        return with_zeros_kept(checked_probabilities(np.array(given, dtype=float), "the scenarios"))


@dataclass(frozen=True)
class _SampledScenarios:
    """A creator without a list of names, as a factor of the joint distribution."""

    function: Callable[[np.random.Generator, int], Floats]
    size: int
    dimension = 0

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        return self.function(rng, len(uniforms))


_CACHES: WeakKeyDictionary[Scenarios, ScenarioCache] = WeakKeyDictionary()


def _program_of_one(model: Any) -> Program:
    if declarations_on(model).uncertainties:
        return compile_declared(model)
    linear_model = extract(model, stage_variables(model))
    settle_helpers(linear_model, nothing := JointDistribution((), ()))
    return program_of(linear_model, nothing)


def _reads_name(creator: Any) -> bool:
    """False for a function that never looks at its first argument, and so need not be tried."""
    code = creator.__code__ if isinstance(creator, FunctionType) else None
    if code is None or not code.co_argcount:
        return True
    name, steps = code.co_varnames[0], dis.get_instructions(code)
    used = (one.argval if isinstance(one.argval, tuple) else (one.argval,) for one in steps)
    return any(name in own for own in used)


def fresh_names(rng: np.random.Generator, count: int) -> list[str]:
    return [f"scen{number}" for number in rng.integers(_NAME_NUMBERS, size=count)]


def cache_of(scenarios: Scenarios, run: Run | None = None) -> ScenarioCache:
    """What the creator has built. A new run starts afresh, since its data may have changed."""
    known = _CACHES.get(scenarios)
    if known is None or (run is not None and (known.run is None or known.run.is_closed)):
        known = _CACHES[scenarios] = ScenarioCache(scenarios, run)
    return known
