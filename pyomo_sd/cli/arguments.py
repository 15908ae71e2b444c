"""From the words of a command line to its arguments, with a model's own flags set apart."""

import argparse
import itertools
import sys
from collections.abc import Mapping
from pathlib import Path

from pyomo_sd.cli.parsers import OPTION, Parser, parsers
from pyomo_sd.cli.problems import is_python
from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.modeling.mpisppy.module_flags import Flags

_SMPS_FLAGS = {"--core", "--time", "--stoch", "--sense"}

# The arguments, the words that are left over, and the command's flags.
_Parsed = tuple[argparse.Namespace, list[str], Mapping[str, argparse.Action]]


def parse(argv: list[str] | None) -> argparse.Namespace:
    """The arguments, with `options` for the method and `module_flags` for a model's own module."""
    words, for_module = _split(sys.argv[1:] if argv is None else argv)
    words = _with_module_name(words)
    arguments, rest, flags = _parsed_for_module(words) or _parsed_for_files(words)
    rest += for_module
    is_module = "problem" in arguments and is_python(arguments.problem)
    if rest and not is_module:
        raise OptionError(f"Unknown argument {rest[0]}.{suggestion(rest[0], flags)}")
    given = vars(arguments).items()
    options = {k.removeprefix(OPTION): v for k, v in given if k.startswith(OPTION)}
    if is_module and options.get("abs_gap") == 0:  # how mpi-sppy's command lines turn it off
        del options["abs_gap"]
    module_flags = Flags(rest, _taken(words, flags), list(flags))
    return argparse.Namespace(**vars(arguments), options=options, module_flags=module_flags)


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """The command's words, and those after `--`, which are for the module alone."""
    for at, (word, following) in enumerate(itertools.pairwise(words)):
        if word == "--" and following.startswith("--"):
            return words[:at], words[at + 1 :]
    return words, []


def _with_module_name(words: list[str]) -> list[str]:
    """The words, with mpi-sppy's `--module-name NAME` put in the place of PROBLEM."""
    finder = Parser("pyomo-sd", add_help=False, allow_abbrev=False)
    finder.add_argument("--module-name")
    found, rest = finder.parse_known_args(words)
    if not (name := found.module_name) or not rest or not words[1].startswith("-"):
        return words
    return [*rest[:1], f"{name}.py" if Path(f"{name}.py").is_file() else name, *rest[1:]]


def _parsed_for_module(words: list[str]) -> _Parsed | None:
    """The arguments if PROBLEM is a module, whose own flags may be named as the SMPS ones are."""
    if _SMPS_FLAGS.isdisjoint(word.split("=")[0] for word in words) or {"-h", "--help"} & {*words}:
        return None
    try:
        parsed = _parsed(words, for_smps=False)
    except OptionError:
        return None
    problem = getattr(parsed[0], "problem", None)
    if problem is None or not is_python(problem):
        return None
    is_value = words[words.index(problem) - 1] in _SMPS_FLAGS and not problem.endswith(".py")
    return None if is_value else parsed


def _parsed_for_files(words: list[str]) -> _Parsed:
    try:
        return _parsed(words)
    except OptionError:
        if not {"--core", "--time", "--stoch"} <= {word.split("=")[0] for word in words}:
            raise
    # The three files stand in for PROBLEM. An optional positional would misread convert's OUTPUT.
    parsed = _parsed([words[0], ".", *words[1:]])
    parsed[0].problem = getattr(parsed[0], "core", None)
    return parsed


def _parsed(words: list[str], for_smps: bool = True) -> _Parsed:
    parser, commands = parsers(for_smps)
    arguments, rest = parser.parse_known_args(words)
    return arguments, rest, commands[arguments.command]._option_string_actions


def _taken(words: list[str], flags: Mapping[str, argparse.Action]) -> dict[str, list[str]]:
    """The command's own flags that were given, each with its value if it has one."""
    taken = {}
    for at, word in enumerate(words):
        flag, *value = word.split("=", 1)
        if flag in flags:
            taken[flag] = [flag, *(value or words[at + 1 : at + 1 + (flags[flag].nargs != 0)])]
    return taken
