"""The commands. Results go to standard output, and everything else to standard error."""

import json
import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_sd import api
from pyomo_sd.cli.arguments import parse
from pyomo_sd.cli.problems import load_problem
from pyomo_sd.program.errors import CreatorError, DataWarning, Error, FileError, OptionError
from pyomo_sd.program.files import require_writable
from pyomo_sd.program.storage import load, read_json
from pyomo_sd.report import text
from pyomo_sd.smps.writer import targets

_NO_ANSWER, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class _Answer(NamedTuple):
    text: str
    found: bool = True
    finish: Callable[[], None] = lambda: None


def main(argv: list[str] | None = None) -> int:
    try:
        arguments = parse(argv)
        # A model's own code may print, and that must not spoil the result.
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *_: _complain(f"warning: {message}")
            answer = _COMMANDS[arguments.command](arguments)
        _print(answer.text)
        answer.finish()
    except Error as error:
        if isinstance(error, CreatorError):
            traceback.print_exception(error.__cause__)
        _complain(f"error: {error}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0 if answer.found else _NO_ANSWER


def _solve(arguments: Namespace) -> _Answer:
    output = arguments.output
    if output:
        require_writable(output)
    solution = api.solve(
        _problem(arguments), arguments.method, tee=arguments.tee, **arguments.options
    )
    shown = solution.to_json() if arguments.json else text.solution_text(solution)
    return _Answer(
        shown, bool(solution.decision), lambda: solution.save(output) if output else None
    )


def _evaluate(arguments: Namespace) -> _Answer:
    if arguments.variable and not arguments.json:
        raise OptionError("--variable lists every outcome. Give --json with it.")
    decision = _decision(arguments.decision)
    found = api.evaluate(
        _problem(arguments),
        decision,
        arguments.method,
        variables=arguments.variable,
        tee=arguments.tee,
        **arguments.options,
    )
    shown = found.to_json() if arguments.json else text.evaluation_text(found)
    return _Answer(shown, any((found.objective, found.lower, found.upper)))


def _info(arguments: Namespace) -> _Answer:
    facts = api.inspect(_problem(arguments), text.facts)
    return _Answer(json.dumps(facts, indent=2) if arguments.json else text.facts_text(facts))


def _convert(arguments: Namespace) -> _Answer:
    problem = _problem(arguments)
    paths = targets(arguments.output, arguments.force)
    api.convert(problem, paths, **arguments.options)
    names = list(map(str, paths))
    return _Answer(json.dumps({"files": names}) if arguments.json else "\n".join(names))


_COMMANDS = {"solve": _solve, "evaluate": _evaluate, "info": _info, "convert": _convert}


def _problem(arguments: Namespace) -> Any:
    return load_problem(
        arguments.problem, arguments.scenarios, arguments.normal_parameter, arguments.module_flags
    )


def _decision(path: Path) -> Any:
    data = read_json(path)
    if not isinstance(data, dict):
        raise FileError(path, 'is no decision. Give a saved solution, or {"name": value, ...}.')
    if isinstance(data.get("decision"), dict):
        return load(path) if "format" in data else data["decision"]
    return data


def _print(shown: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(shown.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader has had enough. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _complain(message: str) -> None:
    print(text.printable(f"pyomo-sd: {message}"), file=sys.stderr)
