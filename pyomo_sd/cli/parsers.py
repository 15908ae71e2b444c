"""The commands and their flags. The flags for options derive from the methods' own."""

import argparse
import dataclasses
import textwrap
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from pyomo_sd.analysis.evaluation import EvaluationOptions
from pyomo_sd.analysis.frontier import FrontierOptions
from pyomo_sd.analysis.ranking import ComparisonOptions
from pyomo_sd.analysis.simulation import SimulationOptions
from pyomo_sd.api.compiling import KINDS
from pyomo_sd.api.converting import ExportOptions
from pyomo_sd.api.registry import METHODS
from pyomo_sd.api.simulating import POLICIES
from pyomo_sd.cli.help import CLOSING, COMMANDS, INTRODUCTION, OWN_PURPOSE, PURPOSES
from pyomo_sd.errors import OptionError
from pyomo_sd.methods.bounding.options import BoundingOptions
from pyomo_sd.methods.option_rules import SECONDS
from pyomo_sd.methods.options import SamplingOptions, option_names

OPTION = "option:"  # starts the name under which an option's value is parsed
_PURPOSE_OF = {flag: title for title, flags in PURPOSES.items() for flag in flags.split()}
_WIDTH = 78


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}. See {self.prog} --help.")


class _Command:
    """One command's parser, which puts each flag under its heading in the help."""

    def __init__(self, commands: Any, name: str) -> None:
        summary, description, examples, operands = COMMANDS[name]
        lines = "".join(f"\n  pyomo-sd {name} {example}".rstrip() for example in examples)
        self.parser: Parser = commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {operands}" + " [FLAG ...]" * (name != "compile"),
            description=f"{textwrap.fill(description, _WIDTH)}\n\nexamples:{lines}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            add_help=False,
        )
        self._groups = {title: self.parser.add_argument_group(title) for title in PURPOSES}

    def add(self, name: str, help: str, heading: str = OWN_PURPOSE, **settings: Any) -> None:
        title = _PURPOSE_OF.get(name if name.startswith("-") else settings["metavar"], heading)
        if title not in self._groups:
            self._groups[title] = self.parser.add_argument_group(title)
        self._groups[title].add_argument(name, help=help.replace("%", "%%"), **settings)

    def add_file(self, flag: str, help: str, **settings: Any) -> None:
        self.add(flag, help, type=Path, metavar="FILE", **settings)

    def add_help(self) -> None:
        group = self.parser.add_argument_group("help")
        group.add_argument("-h", "--help", action="help", help="show this text")


def parsers(for_smps: bool) -> tuple[Parser, dict[str, Parser]]:
    """The whole parser, and each command's. A module may have flags named as the SMPS ones are."""
    parser = Parser(
        "pyomo-sd",
        description=textwrap.fill(INTRODUCTION, _WIDTH),
        epilog=CLOSING,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=metadata.version("pyomo-sd"))
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    for name, add_flags in _FLAGS.items():
        command = _Command(commands, name)
        if COMMANDS[name].operands.startswith("PROBLEM"):
            _add_problem(command, for_smps)
        add_flags(command)
        command.add_help()
    return parser, commands.choices


def _add_problem(command: _Command, for_smps: bool) -> None:
    command.add(
        "problem",
        "a Python file or module with a function scenario_creator, whose own flags may follow; "
        "an SMPS folder, stem or file; a .sof.json file; or a PySP folder",
        metavar="PROBLEM",
    )
    command.add("--scenarios", "use a creator's first N scenarios", type=int, metavar="N")
    command.add("--json", "print the result as JSON", action="store_true")
    if for_smps:
        command.add("--core", "the core file", metavar="FILE")
        command.add("--time", "the time file", metavar="FILE")
        command.add("--stoch", "the stoch file; with all three, leave out PROBLEM", metavar="FILE")
        command.add("--sense", "for files that do not say which", choices=["minimize", "maximize"])
    command.add(
        "--normal-parameter",
        "what the second number of a normal distribution is (default variance)",
        choices=["variance", "sd"],
    )


def _solve(command: _Command) -> None:
    listed = ", ".join(METHODS)
    command.add("--method", f"auto (the default) chooses for you among {listed}", default="auto")
    command.add_file("--output", "also save the result as JSON, or as CSV if FILE ends in .csv")
    command.add_file("--csv", "also save the decision as CSV")
    command.add_file("--first-stage-file", "also save the decision as mpi-sppy does")
    command.add_file("--save-policy", "solve by sddp, and save its policy")
    _add_report_and_tee(command)
    _add_options_of_methods(command, {name: method.options for name, method in METHODS.items()})


def _evaluate(command: _Command) -> None:
    example = 'a result that solve saved, or JSON such as {"x":90}'
    command.add_file("--decision", example, required=True)
    command.add(
        "--method", "sampling (the default), or bounding for certain bounds", default="sampling"
    )
    command.add(
        "--variable",
        "with --json, list this variable's value in each outcome",
        "output",
        action="append",
        metavar="NAME",
    )
    _add_tee(command)
    _add_options_of_methods(command, {"sampling": EvaluationOptions, "bounding": BoundingOptions})


def _compare(command: _Command) -> None:
    listed = ", ".join(METHODS)
    command.add("--methods", f"by default all of {listed}", type=_names, metavar="A,B")
    command.add_file("--output", "also save the result as JSON, or as CSV if FILE ends in .csv")
    command.add_file("--csv", "also save the table as CSV")
    _add_report_and_tee(command)
    _add_options(command, ComparisonOptions, {"replications": "sampling"})


def _simulate(command: _Command) -> None:
    command.add(
        "--policies",
        f"some of {', '.join(POLICIES)}. The first plans for the mean outcomes, and the others on "
        "a scenario tree (default mean,monte_carlo)",
        type=_names,
        metavar="A,B",
    )
    command.add(
        "--track", "also average this Expression or variable", action="append", metavar="NAME"
    )
    command.add_file("--output", "also save the result as JSON, or as CSV if FILE ends in .csv")
    _add_report_and_tee(command)
    _add_options(
        command, SimulationOptions, dict.fromkeys(("cells", "selection"), "scenario trees")
    )


def _frontier(command: _Command) -> None:
    example = "the risk with its heaviest weight: cvar:0.95:1 goes up to counting only the worst 5%"
    command.add("--risk", example, required=True)
    command.add_file("--output", "also save the result as JSON, or as CSV if FILE ends in .csv")
    _add_report_and_tee(command)
    _add_options(command, FrontierOptions, {})


def _report(command: _Command) -> None:
    command.add("results", "a JSON file", type=Path, nargs="+", metavar="RESULT")
    command.add_file("--output", "the page; by default the first RESULT, ending in .html")


def _convert(command: _Command) -> None:
    kinds = "FILE.mps, FILE.sof.json, or a stem or FOLDER/ for SMPS"
    command.add("output", kinds, "output", metavar="OUTPUT")
    command.add("--force", "replace files that exist", action="store_true")
    _add_options(command, ExportOptions, {})


def _compile(command: _Command) -> None:
    listed = f"the kinds of problem to compile for; by default all of {', '.join(KINDS)}"
    command.add("kinds", listed, nargs="*", metavar="KIND")


_FLAGS: dict[str, Callable[[_Command], None]] = {
    "solve": _solve,
    "info": lambda command: None,
    "evaluate": _evaluate,
    "compare": _compare,
    "simulate": _simulate,
    "frontier": _frontier,
    "report": _report,
    "convert": _convert,
    "compile": _compile,
}


def _add_report_and_tee(command: _Command) -> None:
    command.add_file("--report", "also write an HTML page with pictures")
    _add_tee(command)


def _add_tee(command: _Command) -> None:
    command.add("--tee", "log the progress to standard error", action="store_true")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _add_options(command: _Command, kind: type[SamplingOptions], headings: dict[str, str]) -> None:
    for field in dataclasses.fields(kind):
        _add_option(command, field, headings.get(field.name, OWN_PURPOSE))


def _add_options_of_methods(command: _Command, kinds: dict[str, type[SamplingOptions]]) -> None:
    """Each stands under the methods that take it, or else under its purpose and names them."""
    fields = {field.name: field for kind in kinds.values() for field in dataclasses.fields(kind)}
    for name, field in fields.items():
        takers = [method for method, kind in kinds.items() if name in option_names(kind)]
        others = [method for method in kinds if method not in takers]
        remark = ""
        if others and _flag(field) in _PURPOSE_OF:
            is_rare = len(takers) <= len(others)
            remark = f"only for {_either(takers)}" if is_rare else f"not for {_either(others)}"
        _add_option(command, field, f"for --method {_either(takers)}", remark)


def _add_option(
    command: _Command, field: dataclasses.Field[Any], heading: str, remark: str = ""
) -> None:
    rule, meaning = field.metadata["rule"], field.metadata["meaning"]
    if rule.kind is dict:
        return
    settings: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
    if rule.kind is not bool:
        placeholder = {int: "N", Path: "FILE"}.get(rule.kind, field.name.upper())
        metavar = "SECONDS" if rule is SECONDS else placeholder
        settings = {
            "type": rule.read or (_number if rule.kind is float else rule.kind),
            "metavar": metavar,
        }
    default = ("on" if field.default else "off") if rule.kind is bool else field.default
    aside = "; ".join(filter(None, [f"default {default}" * (default is not None), remark]))
    text = meaning + f": {rule.wanted}" * (rule.kind is str) + f" ({aside})" * bool(aside)
    settings |= {"dest": OPTION + field.name, "default": argparse.SUPPRESS}
    command.add(_flag(field), text, heading, **settings)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        advice = " For 1%, give 0.01." * text.endswith("%")
        raise argparse.ArgumentTypeError(f"{text!r} is not a number.{advice}") from None


def _flag(field: dataclasses.Field[Any]) -> str:
    return f"--{field.name.replace('_', '-')}"


def _either(names: Iterable[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} or {last}" if first else last
