"""What programs may rely on in the installed package, as a flat dict that JSON can hold.

Run as a script, it prints that. A release keeps the output in `tests/data`.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import typing
from unittest import mock

from pyomo.opt import SolverFactory

import pyomo_sd as sd
from pyomo_sd.analysis.evaluation import EvaluationOptions
from pyomo_sd.analysis.frontier import FrontierOptions
from pyomo_sd.analysis.information import InformationOptions
from pyomo_sd.analysis.ranking import ComparisonOptions
from pyomo_sd.analysis.simulation import SimulationOptions
from pyomo_sd.analysis.study import StudyOptions
from pyomo_sd.api.registry import METHODS
from pyomo_sd.cli.main import main

OPTIONS_OF_FUNCTIONS = {
    "compare": ComparisonOptions,
    "evaluate": EvaluationOptions,
    "frontier": FrontierOptions,
    "simulate": SimulationOptions,
    "study": StudyOptions,
    "value_of_information": InformationOptions,
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def surface():
    found = dict([*_names(), *_solvers(), *_options(), *_commands()])
    return dict(sorted(found.items()))


def _names():
    for name in sd.__all__:
        own = getattr(sd, name)
        yield f"sd.{name}", {"kind": "class" if inspect.isclass(own) else "function"}
        if not (inspect.isclass(own) and issubclass(own, Exception)):
            yield from _parameters(f"sd.{name}", own)
        if inspect.isclass(own):
            yield from _members(f"sd.{name}", own)
    for made in (sd.Scenarios(print, ["one"]), sd.Discrete([1])):
        public = (name for name in dir(made) if not name.startswith("_"))
        yield from ((f"sd.{type(made).__name__}.{name}", {}) for name in public)


def _parameters(path, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"{path}({'*' if one.kind is one.VAR_POSITIONAL else '**'})", {}
        elif one.name != "self":
            facts = {"is_required": True} if one.default is one.empty else _default(one.default)
            where = {"position": position} if one.kind.name in BY_POSITION else {}
            yield f"{path}({one.name})", facts | where


def _default(value):
    """A result's own fields are listed elsewhere, and may grow."""
    return {"default": type(value).__name__ if dataclasses.is_dataclass(value) else repr(value)}


def _members(path, kind):
    """Its public attributes, and those of the results that it holds."""
    for base in kind.__mro__[1:-1]:
        if base.__module__ == "builtins":
            yield f"{path} is a {base.__name__}", {}
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        if not name.startswith("_") and owner.__module__.startswith("pyomo_sd"):
            yield f"{path}.{name}", {}
            if inspect.isfunction(member := getattr(kind, name)):
                yield from _parameters(f"{path}.{name}", member)
    for name, hint in typing.get_type_hints(kind).items():
        if not name.startswith("_"):
            yield f"{path}.{name}", {}
            for held in _own_classes(hint):
                yield from _members(f"{path}.{name}", held)


def _own_classes(hint):
    for part in typing.get_args(hint):
        yield from _own_classes(part)
    is_own = inspect.isclass(hint) and hint.__module__.startswith("pyomo_sd")
    if is_own and hint.__name__ not in sd.__all__:
        yield hint


def _solvers():
    for name in (name for name in SolverFactory if name.split("_")[0] == "sd"):
        solver = SolverFactory(name)
        for member in ("__enter__", *(one for one in dir(solver) if not one.startswith("_"))):
            yield f"solver {name}.{member}", {}
            if inspect.ismethod(method := getattr(solver, member, None)):
                yield from _parameters(f"solver {name}.{member}", method)


def _options():
    kinds = {f"method {name}": method.options for name, method in METHODS.items()}
    for owner, kind in (kinds | {f"sd.{k}": v for k, v in OPTIONS_OF_FUNCTIONS.items()}).items():
        for field in dataclasses.fields(kind):
            yield f"{owner}: option {field.name}", _default(field.default)


def _commands():
    parser = _parser()
    (commands,) = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
    for name, own in {"pyomo-sd": parser, **commands.choices}.items():
        positionals = [action for action in own._actions if not action.option_strings]
        for position, action in enumerate(positionals):
            yield f"command {name}(argument {position})", {"nargs": action.nargs}
        for action in own._actions:
            for flag in action.option_strings:
                facts = {"is_required": True} if action.required else _default(action.default)
                yield f"command {name}({flag})", facts | {"nargs": action.nargs}
                yield from ((f"command {name}({flag} {one})", {}) for one in action.choices or ())


def _parser():
    """The one that the command builds, caught as it is about to print its help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        contextlib.suppress(SystemExit),
    ):
        main(["--help"])
    return print_help.call_args.args[0]


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
