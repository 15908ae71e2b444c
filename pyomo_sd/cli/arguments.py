"""The command's arguments. The flags for options derive from the methods' own."""

import argparse
import dataclasses
import itertools
import sys
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from pyomo_sd.analysis.evaluation import EvaluationOptions
from pyomo_sd.analysis.frontier import FrontierOptions
from pyomo_sd.analysis.ranking import ComparisonOptions
from pyomo_sd.analysis.simulation import SimulationOptions
from pyomo_sd.api.converting import ExportOptions
from pyomo_sd.api.registry import METHODS
from pyomo_sd.api.simulating import POLICIES
from pyomo_sd.cli.problems import is_python
from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.options import SamplingOptions
from pyomo_sd.modeling.mpisppy.module_flags import Flags

_OPTION = "option:"
_SMPS_FLAGS = {"--core", "--time", "--stoch", "--sense"}

# The arguments, the words that are left over, and the command's flags.
_Parsed = tuple[argparse.Namespace, list[str], Mapping[str, argparse.Action]]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}. See {self.prog} --help.")


def parse(argv: list[str] | None) -> argparse.Namespace:
    """The arguments, with `options` for the method and `module_flags` for a model's own module."""
    words, for_module = _split(sys.argv[1:] if argv is None else argv)
    words = _with_module_name(words)
    arguments, rest, flags = _parsed_for_module(words) or _parsed_for_files(words)
    rest += for_module
    is_module = arguments.command != "report" and is_python(arguments.problem)
    if rest and not is_module:
        raise OptionError(f"Unknown argument {rest[0]}.{suggestion(rest[0], flags)}")
    given = vars(arguments).items()
    options = {k.removeprefix(_OPTION): v for k, v in given if k.startswith(_OPTION)}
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
    finder = _Parser("pyomo-sd", add_help=False, allow_abbrev=False)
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
    parser, commands = _parsers()
    for name, command in commands.items():
        if for_smps and name != "report":
            _add_smps_flags(command)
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


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser("pyomo-sd", description="Decisions under uncertainty, with honest bounds.")
    parser.add_argument("--version", action="version", version=metadata.version("pyomo-sd"))
    commands = parser.add_subparsers(dest="command", required=True)
    solve = _command(commands, "solve", "find a decision, and bounds on the optimum")
    solve.add_argument(
        "--method", default="auto", help=f"auto (the default), or one of {', '.join(METHODS)}"
    )
    solve.add_argument("--output", type=Path, metavar="FILE", help="also save the result as JSON")
    solve.add_argument("--csv", type=Path, metavar="FILE", help="also save the decision as CSV")
    solve.add_argument(
        "--first-stage-file", type=Path, metavar="FILE", help="also save it as mpi-sppy does"
    )
    solve.add_argument("--save-policy", type=Path, metavar="FILE", help="also save SDDP's policy")
    _add_options(solve, (method.options for method in METHODS.values()))
    _command(commands, "info", "describe a problem")
    evaluate = _command(commands, "evaluate", "find the expected objective of a decision")
    evaluate.add_argument(
        "--decision",
        type=Path,
        metavar="FILE",
        required=True,
        help="JSON: a saved solution, or first-stage values by name",
    )
    evaluate.add_argument(
        "--variable", action="append", metavar="NAME", help="with --json, list it for each outcome"
    )
    evaluate.add_argument("--method", default="sampling", help="sampling or bounding")
    _add_options(evaluate, [BoundingOptions, EvaluationOptions])
    compare = _command(commands, "compare", "run several methods, and value the information")
    compare.add_argument(
        "--methods",
        type=_names,
        metavar="A,B",
        help=f"by default all: {','.join(METHODS)}",
    )
    compare.add_argument("--csv", type=Path, metavar="FILE", help="also save the table as CSV")
    _add_options(compare, [ComparisonOptions])
    simulate = _command(commands, "simulate", "carry policies out stage by stage, and compare them")
    simulate.add_argument(
        "--policies",
        type=_names,
        metavar="A,B",
        help=f"of {','.join(POLICIES)} (default mean,monte_carlo)",
    )
    simulate.add_argument(
        "--track", action="append", metavar="NAME", help="also average this Expression or variable"
    )
    _add_options(simulate, [SimulationOptions])

    frontier = _command(commands, "frontier", "trace the expected objective against a risk")
    frontier.add_argument("--risk", required=True, help="with its heaviest weight, as cvar:0.95:1")
    _add_options(frontier, [FrontierOptions])

    summary = "write an HTML page of saved results, at most one of each kind"
    report = commands.add_parser("report", help=summary, description=summary, allow_abbrev=False)
    report.add_argument("results", type=Path, nargs="+", metavar="RESULT", help="a JSON file")
    report.add_argument(
        "--output", type=Path, metavar="FILE", help="by default the first RESULT, with .html"
    )
    convert = _command(commands, "convert", "write SMPS, StochOptFormat or an extensive form")
    convert.add_argument(
        "output", metavar="OUTPUT", help="FILE.mps, FILE.sof.json; or a stem or FOLDER/ for SMPS"
    )
    convert.add_argument("--force", action="store_true", help="replace files that exist")
    _add_options(convert, [ExportOptions])
    for command in (compare, simulate, frontier):
        command.add_argument("--output", type=Path, metavar="FILE", help="also save it as JSON")
    for command in (solve, compare, simulate, frontier):
        command.add_argument("--report", type=Path, metavar="FILE", help="also write an HTML page")
    for command in (solve, evaluate, compare, simulate, frontier):
        command.add_argument("--tee", action="store_true", help="log progress to standard error")
    return parser, commands.choices


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _command(commands: Any, name: str, summary: str) -> _Parser:
    parser: _Parser = commands.add_parser(
        name, help=summary, description=summary, allow_abbrev=False
    )
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        help="an SMPS folder, stem or file; a PySP folder; or a Python file or module with a "
        "scenario_creator, whose own flags may follow",
    )
    parser.add_argument("--scenarios", type=int, metavar="N", help="take a creator's first N")
    parser.add_argument(
        "--normal-parameter",
        choices=["variance", "sd"],
        help="what the second number of a normal is in an SMPS file (default variance)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    return parser


def _add_smps_flags(parser: _Parser) -> None:
    group = parser.add_argument_group("SMPS files", "With all three named, leave out PROBLEM.")
    for kind in ("core", "time", "stoch"):
        group.add_argument(f"--{kind}", metavar="FILE", help=f"the {kind} file")
    group.add_argument(
        "--sense", choices=["minimize", "maximize"], help="for files that do not say which"
    )


def _add_options(parser: _Parser, kinds: Iterable[type[SamplingOptions]]) -> None:
    fields = {field.name: field for kind in kinds for field in dataclasses.fields(kind)}
    for name, field in fields.items():
        rule, meaning = field.metadata["rule"], field.metadata["meaning"]
        if rule.kind is dict:
            continue
        settings: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if rule.kind is not bool:
            settings = {"type": rule.read or rule.kind, "metavar": name.upper()}
        choices = f": {rule.wanted}" * (rule.kind is str)
        default = f" (default {field.default})" * (field.default is not None)
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            dest=_OPTION + name,
            default=argparse.SUPPRESS,
            help=meaning + choices + default,
            **settings,
        )
