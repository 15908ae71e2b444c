"""The PROBLEM argument: an SMPS path, or a Python file or module with a `scenario_creator`."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo_sd.modeling.scenarios import MAX_SCENARIOS, Scenarios
from pyomo_sd.peers.module_flags import creator_arguments
from pyomo_sd.program.errors import CreatorError, Error, FileError, OptionError
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.smps.locate import is_smps
from pyomo_sd.smps.reader import read_smps


def is_python(argument: str) -> bool:
    """A path that exists wins over a module of the same name."""
    path = Path(argument)
    if path.suffix == ".py":
        return True
    is_name = all(part.isidentifier() for part in argument.split("."))
    return is_name and not is_smps(path)


def load_problem(
    argument: str, count: int | None, normal_parameter: str | None, module_flags: list[str]
) -> Any:
    if not is_python(argument):
        if count is not None:
            raise OptionError("--scenarios is for a scenario creator. Use --samples with SMPS.")
        return read_smps(argument, normal_parameter=normal_parameter or "variance")
    if normal_parameter:
        raise OptionError("--normal-parameter is for SMPS files. Leave it out.")
    with _users_code(argument):
        module = _file(Path(argument)) if argument.endswith(".py") else _module(argument)
        if not callable(getattr(module, "scenario_creator", None)):
            raise FileError(argument, "has no scenario_creator. Define scenario_creator(name).")
        kwargs: dict[str, Any] = {}
        if hasattr(module, "inparser_adder") or hasattr(module, "kw_creator"):
            kwargs, count = creator_arguments(module, module_flags, count)
        elif module_flags:
            raise OptionError(f"Unknown arguments: {' '.join(module_flags)}. See --help.")
        return Scenarios(module.scenario_creator, _names(module, count), kwargs)


def _names(module: ModuleType, count: int | None) -> list[str] | None:
    namer = getattr(module, "scenario_names_creator", None)
    if count is not None:
        if not 1 <= count <= MAX_SCENARIOS:
            raise OptionError(f"The number of scenarios must be from 1 to {MAX_SCENARIOS:,}.")
        return namer(count) if namer else [f"scen{number}" for number in range(count)]
    try:
        return namer(None) if namer else None  # a module with a fixed set then lists it all
    except (TypeError, ValueError, RuntimeError, AssertionError):
        return None


def _file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise FileError(path, "does not exist. Check the path.")
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs the file
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(spec.name, module)
    spec.loader.exec_module(module)
    return module


def _module(name: str) -> ModuleType:
    sys.path.insert(0, str(Path.cwd()))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise FileError(name, "is neither an SMPS path nor a module. Check the name.") from None


@contextmanager
def _users_code(argument: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except Exception as error:
        explain_missing_mpi(error)
        raise CreatorError(f"{argument} raised {error!r} while it was loaded.") from error
