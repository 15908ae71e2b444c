"""The PROBLEM argument: SMPS or StochOptFormat files, a PySP folder, or a creator's module."""

import importlib
import importlib.util
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo_sd.errors import CreatorError, Error, FileError, OptionError
from pyomo_sd.modeling.mpisppy.modules import scenarios_of, warn_of_callbacks
from pyomo_sd.modeling.mpisppy.pysp import read_pysp
from pyomo_sd.modeling.mpisppy.pysp_files import is_pysp
from pyomo_sd.runtime.mpi_library import explain_missing_mpi
from pyomo_sd.smps.locate import is_smps
from pyomo_sd.smps.reader import read_smps
from pyomo_sd.sof.document import is_sof
from pyomo_sd.sof.reader import read_sof

_SMPS_OPTIONS = ("core", "time", "stoch", "sense", "normal_parameter")


def is_python(argument: str) -> bool:
    """Whether PROBLEM names a Python file or module. SMPS files of the same name win."""
    path = Path(argument)
    if path.suffix == ".py":
        return True
    if is_sof(path):
        return False
    return (_is_name(argument) or Path(f"{argument}.py").is_file()) and not is_smps(path)


def load_problem(arguments: Namespace) -> Any:
    argument = arguments.problem
    given = {name: value for name in _SMPS_OPTIONS if (value := getattr(arguments, name, None))}
    if is_sof(Path(argument)):
        for name in (*given, *["scenarios"] * (arguments.scenarios is not None)):
            raise OptionError(
                f"--{name.replace('_', '-')} is not for StochOptFormat. Leave it out."
            )
        return read_sof(argument)
    is_module = is_python(argument)
    if Path(argument).suffix.lower() in (".csv", ".xlsx") and not given:
        raise FileError(argument, "is data, and not a model. Give the Python file that reads it.")
    if not is_module and not is_pysp(Path(argument)):
        if arguments.scenarios is not None:
            raise OptionError("--scenarios is for a scenario creator. Use --samples with SMPS.")
        return read_smps(None if argument == given.get("core") else argument, **given)
    for name in given:
        raise OptionError(f"--{name.replace('_', '-')} is for SMPS files. Leave it out.")
    if is_module:
        return _scenarios(arguments)
    if arguments.scenarios is not None:
        raise OptionError("--scenarios is for a scenario creator. A PySP folder lists its own.")
    return read_pysp(argument)


def _scenarios(arguments: Namespace) -> Any:
    with _users_code(arguments.problem):
        module = _imported(arguments.problem)
        problem, source = scenarios_of(module, arguments.module_flags, arguments.scenarios)
    if arguments.command == "solve":
        warn_of_callbacks(source)
    return problem


def _imported(argument: str) -> ModuleType:
    if argument.endswith(".py"):
        return _file(Path(argument))
    return _module(argument) if _is_name(argument) else _file(Path(f"{argument}.py"))


def _is_name(argument: str) -> bool:
    return all(part.isidentifier() for part in argument.split("."))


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
        raise FileError(name, "is neither a path nor a module. Check the name.") from None


@contextmanager
def _users_code(argument: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except Exception as error:
        explain_missing_mpi(error)
        raise CreatorError(f"{argument} raised {error!r} while it was loaded.") from error
