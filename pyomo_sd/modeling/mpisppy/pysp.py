"""A PySP folder as a problem. mpi-sppy's reader builds the tree and the instances."""

import os
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core.base import Block, Expression, Objective, Var

from pyomo_sd.errors import CreatorError, Error, FileError, OptionError, suggestion
from pyomo_sd.modeling.creators.scenarios import Scenarios
from pyomo_sd.modeling.mpisppy.pysp_files import Files, locate, require_data_syntax
from pyomo_sd.modeling.mpisppy.pysp_imports import pysp_importable
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.storage.inputs import protect
from pyomo_sd.uncertainty.probabilities import probability_fault


def read_pysp(
    folder: str | os.PathLike[str], *, model: str | os.PathLike[str] | None = None
) -> Scenarios:
    """Read a PySP model with its `ScenarioStructure.dat`, and data by scenario or by node.

    `folder` holds that file, or holds the one folder that does. `ReferenceModel.py` is looked for
    beside it and in `models/`, unless `model` names it. That file is code, and is run.
    """
    if not isinstance(folder, str | os.PathLike) or not isinstance(model, str | os.PathLike | None):
        raise OptionError("read_pysp takes the path of a folder, and of a model if one is named.")
    files = locate(Path(folder), None if model is None else Path(model))
    with _reading(files.structure or files.model, files.model):
        reader = _Reader(files)
    protect(files.model, *(files.structure or files.model).parent.glob("*.dat"))
    names = list(reader.scenarios)

    def scenario_creator(name: str, **_: Any) -> Any:
        with _reading(reader.data_of(name), files.model):
            return reader.create(name)

    scenario_creator(names[0])  # a fault that all scenarios share is then told now
    scenario_creator.__module__ = Path(folder).resolve().stem  # which names the problem
    return Scenarios(scenario_creator, names)


class _Reader:
    """A PySP tree. A node's variables add to its stage's; in `PySPModel` they replace them."""

    def __init__(self, files: Files) -> None:
        from mpisppy.utils.pysp_model.instance_factory import ScenarioTreeInstanceFactory

        self._source = files.structure or files.model
        structure = str(files.structure.absolute()) if files.structure else None
        self._factory = ScenarioTreeInstanceFactory(str(files.model.absolute()), structure)
        self._tree = self._factory.generate_scenario_tree()
        self.scenarios = {str(one.name): one for one in self._tree.scenarios}
        self._check_tree()
        self._check_data(files.model)

    def create(self, name: str) -> Any:
        scenario = self.scenarios[name]
        model = self._factory.construct_scenario_instance(scenario.name, self._tree)
        model._mpisppy_probability = scenario.probability
        model._mpisppy_node_list = [self._node(model, node) for node in scenario.node_list[:-1]]
        if not list(model.component_data_objects(Objective, active=True)):
            total = sum(self._cost(model, node) for node in scenario.node_list)
            model.add_component("_sum_of_stage_costs", Objective(expr=total))
        return model

    def data_of(self, name: str) -> Path:
        """The file to blame if that scenario cannot be built."""
        file = self._source.with_name(f"{name}.dat")
        return file if self._tree._scenario_based_data and file.is_file() else self._source.parent

    def _check_tree(self) -> None:
        if not self.scenarios:
            raise FileError(self._source, "has no scenarios. List them in the set Scenarios.")
        for name, scenario in self.scenarios.items():
            if [node.stage for node in scenario.node_list] != list(self._tree.stages):
                raise FileError(
                    self._source,
                    f"scenario {name!r} does not pass through one node of each stage, in order. "
                    "Check NodeStage, Children and ScenarioLeafNode.",
                )
        if len({scenario.node_list[0].name for scenario in self.scenarios.values()}) > 1:
            raise FileError(self._source, "has several roots. Give the first stage one node.")
        for node in self._tree.nodes:
            chances = np.array([child.conditional_probability for child in node.children], float)
            if node.children and (fault := probability_fault(chances)):
                raise FileError(
                    self._source,
                    f"the children of {node.name!r} have a ConditionalProbability each, which "
                    f"{fault}.",
                )

    def _check_data(self, model_file: Path) -> None:
        model = self._factory._model_object
        if model is None:  # a callback finds its own data
            return
        if model.is_constructed():
            has_data = any(
                self._source.with_name(f"{name}.dat").exists() for name in self.scenarios
            )
            if has_data or len(self.scenarios) > 1:
                raise FileError(
                    model_file,
                    "has a concrete model, which takes no data from the scenarios' files. Write "
                    "model = AbstractModel(), or define pysp_instance_creation_callback.",
                )
            return
        by_scenario = self._tree._scenario_based_data
        for owner in self._tree.scenarios if by_scenario else self._tree.nodes:
            file = self._source.with_name(f"{owner.name}.dat")
            if not (file.is_file() or (by_scenario and file.with_suffix(".yaml").is_file())):
                kind = "scenario" if by_scenario else "node"
                raise FileError(file, f"does not exist. Each {kind} needs its file of data.")

    def _node(self, model: Any, node: Any) -> Any:
        from mpisppy.scenario_tree import ScenarioNode

        own = self._variables(model, node.stage._variable_templates, node._variable_templates)
        derived = self._variables(
            model, node.stage._derived_variable_templates, node._derived_variable_templates
        )
        return ScenarioNode(
            _name_of(node),
            node.conditional_probability,
            self._tree.stages.index(node.stage) + 1,
            self._cost(model, node),
            list(own.values()),
            model,
            nonant_ef_suppl_list=[one for key, one in derived.items() if key not in own],
            parent_name=_name_of(node.parent) if node.parent else None,
        )

    def _variables(self, model: Any, *groups: Mapping[str, list[Any]]) -> dict[int, Any]:
        """The variables that templates such as `x[*,1]` match, each once, by identity."""
        templates = ((n, index) for group in groups for n in group for index in group[n])
        return {id(one): one for each in templates for one in self._variables_in(model, *each)}

    def _variables_in(self, model: Any, name: str, index: Any) -> list[Any]:
        matches, kind = self._matches(model, name, index), model.find_component(name).ctype
        if kind is Block:
            return [one for b in matches for one in b.component_data_objects(Var, active=True)]
        if kind not in (Var, Expression, Objective):
            raise FileError(self._source, f"lists {name}, which is no variable. Remove it.")
        return matches if kind is Var else []  # an expression follows from its variables

    def _cost(self, model: Any, node: Any) -> Any:
        name, index = node._cost_variable
        return sum(self._matches(model, name, index))

    def _matches(self, model: Any, name: str, index: Any) -> list[Any]:
        if (component := model.find_component(name)) is None:
            hint = suggestion(name, (one.name for one in model.component_objects()))
            raise FileError(self._source, f"names {name!r}, which the model lacks.{hint}")
        if index in (None, "", "*"):
            return list(component.values()) if component.is_indexed() else [component]
        parts = index if isinstance(index, tuple) else (index,)
        try:
            found = component[tuple(slice(None) if part == "*" else part for part in parts)]
            matches = list(found) if "*" in parts else [found]
        except (LookupError, TypeError):
            matches = []
        if not matches and len(component):
            template = f"{name}[{','.join(map(str, parts))}]"
            raise FileError(self._source, f"{template} matches nothing. Check its indices.")
        return matches


def _name_of(node: Any) -> str:
    """As mpi-sppy names nodes: `ROOT`, `ROOT_0`, `ROOT_0_2`."""
    parent = node.parent
    return f"{_name_of(parent)}_{parent.children.index(node)}" if parent else "ROOT"


@contextmanager
def _reading(data: Path, model: Path) -> Iterator[None]:
    """Blame the model's code if the exception came through it, and otherwise the data."""
    try:
        with pysp_importable():
            yield
    except Error:
        raise
    except Exception as error:
        explain_missing_mpi(error)
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_name == "parse_data_commands" and frame.f_locals.get("filename"):
                require_data_syntax(Path(frame.f_locals["filename"]))
        frames = traceback.extract_tb(error.__traceback__)
        sources = [getattr(error, "filename", None), *(frame.filename for frame in frames)]
        if os.path.abspath(model) in sources:
            raise CreatorError(f"{model} raised {error!r}.") from error
        reason = " ".join(str(error).split()) or "each stage needs a StageCost"
        raise FileError(data, f"cannot be read as PySP data: {reason}") from error
