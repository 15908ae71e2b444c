"""Calling a scenario creator, once for each scenario, and making a program of what it gives."""

import itertools
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
    some_of,
    suggestion,
    warn,
)
from pyomo_sd.modeling.components import require_concrete
from pyomo_sd.modeling.creators.nodes import TreePosition, check_tree, position_of
from pyomo_sd.modeling.creators.parallel import Built, ParallelBuilder
from pyomo_sd.modeling.creators.reader import ScenarioReader
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.declared.compilation import compile_declared
from pyomo_sd.modeling.declared.declarations import declarations_on
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.problem.staging import anticipations, settle_helpers, settle_stages
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.distributions import (
    Factor,
    JointDistribution,
    Table,
    checked_probabilities,
)
from pyomo_sd.uncertainty.process import Process

MAX_DIFFERING_NUMBERS = 2**26
# Creators seed NumPy with a name's number plus an offset, and that sum must fit 32 bits.
_NAME_NUMBERS = 2**31
_INITIAL_SAMPLE = 64
_WAVE = 4096
_REMEMBERED_NUMBERS = 2**24


class StructureChanged(Signal):
    """A sampled scenario differs in a new place, so the program must be made again."""


class ScenarioCache:
    """The numbers of all scenarios that one creator has built so far, without their models."""

    def __init__(self, scenarios: Scenarios) -> None:
        self._creator, self._kwargs, self._names = (
            scenarios.creator,
            scenarios.kwargs,
            scenarios.names,
        )
        self._records: dict[str, Floats] = {}
        self._positions: dict[str, TreePosition] = {}
        self._program: Program | None = None
        self.declared_model: Any = None
        with PauseGC():
            self._read_first(self._names[0] if self._names else "scen0")

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds other scenarios, and needs none of these."""
        return vars(self) | {"_records": {}, "_positions": {}, "_program": None}

    def _read_first(self, name: str) -> None:
        model = self.create(name)
        if declarations_on(model).uncertainties:
            _check_single(model, self._names)
            self.declared_model, self._program = model, compile_declared(model)
            self.maximize = self._program.linear_model.maximize
            return
        self._reader = ScenarioReader(name, model)
        self._note(name, position_of(model))
        self._differences = self._reader.differences
        self._parallel = ParallelBuilder(self._build, self._differences)
        self._records[name] = np.empty(0)
        self.maximize = self._differences.base.maximize

    def program(self, run: Run) -> Program:
        if self._program is None and self._names is not None:
            self._program = self._finite(self._names, run)
            self._records.clear()
        return self._program or self._sampled(run)

    def scenario(self, name: str) -> Program:
        """One scenario as the creator gives it, with nothing random."""
        if self._names is not None and name not in self._names:
            hint = suggestion(str(name), map(str, self._names))
            raise ModelError(f"The problem has no scenario {name!r}.{hint}")
        return program_of(self.linear_model_of(name, self.create(name)), JointDistribution((), ()))

    def linear_model_of(self, name: str, model: Any) -> NamedLinearModel:
        return self._reader.in_full(name, model)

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
        weights = self._weights(names)
        check_tree(self._positions, dict(zip(names, weights.tolist(), strict=True)))
        paths = [(*dict(self._positions[name].nodes), name) for name in names]
        return self._assembled(Table(self._differences.parameters(records), weights, paths))

    def _sampled(self, run: Run) -> Program:
        list(self._all_records([f"scen{number}" for number in range(_INITIAL_SAMPLE)], run))
        differences, version = self._differences, self._differences.version
        if not differences.names():
            warn(
                f"The first {_INITIAL_SAMPLE} scenarios are all alike. If the creator returns one "
                "model for all, declare what varies: uncertain(model.demand, distribution)."
            )

        def draw(rng: np.random.Generator, count: int) -> Floats:
            records = list(self._all_records(fresh_names(rng, count), run))
            if differences.version != version:
                raise StructureChanged
            return differences.parameters(records)

        return self._assembled(_SampledScenarios(draw, len(differences.names())))

    @gc_paused()
    def _assembled(self, factor: Factor) -> Program:
        name = getattr(self._creator, "__module__", None) or "scenarios"
        linear_model = replace(self._differences.common_model(), name=name)
        names, is_costly = self._differences.names(), self._names is None
        distribution = JointDistribution([factor], names, is_costly=is_costly)
        settle_helpers(linear_model, distribution)
        if linear_model.stages > 2:
            settle_stages(linear_model, process := Process(distribution, linear_model.stages))
            for anticipation in itertools.islice(anticipations(linear_model, process), 1):
                warn(f"{anticipation} It must hold in every scenario of its node, as in mpi-sppy.")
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
        weights = checked_probabilities(np.array(given, dtype=float), "the scenarios")
        if impossible := [repr(name) for name, one in zip(names, given, strict=True) if one == 0]:
            warn(f"Scenario {some_of(impossible)} has probability zero and is left out.")
        return weights


@dataclass(frozen=True)
class _SampledScenarios:
    """A creator without a list of names, as a factor of the joint distribution."""

    function: Callable[[np.random.Generator, int], Floats]
    size: int
    dimension = 0

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        return self.function(rng, len(uniforms))


_CACHES: WeakKeyDictionary[Scenarios, ScenarioCache] = WeakKeyDictionary()


def _check_single(model: Any, names: tuple[str, ...] | None) -> None:
    """A model with distributions is the whole problem, so other scenarios would be lost."""
    if not names or len(names) == 1:
        return
    lost = f"Scenario {names[0]!r} declares distributions, so the other scenarios are not built."
    if getattr(model, "_mpisppy_probability", None) not in (None, "uniform", 1):
        raise ModelError(f"{lost} Declare all that varies with uncertain, or nothing.")
    warn(f"{lost} If they differ from it, declare that with uncertain too.")


def fresh_names(rng: np.random.Generator, count: int) -> list[str]:
    return [f"scen{number}" for number in rng.integers(_NAME_NUMBERS, size=count)]


def cache_of(scenarios: Scenarios) -> ScenarioCache:
    if scenarios not in _CACHES:
        _CACHES[scenarios] = ScenarioCache(scenarios)
    return _CACHES[scenarios]
