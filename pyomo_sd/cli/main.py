"""The commands. Results go to standard output, and everything else to standard error."""

import gc
import json
import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from pyomo_sd.api.analyses import frontier
from pyomo_sd.api.calls import inspect
from pyomo_sd.api.comparing import compare
from pyomo_sd.api.compiling import compile_kernels
from pyomo_sd.api.converting import convert
from pyomo_sd.api.describing import facts, facts_text
from pyomo_sd.api.evaluating import evaluate
from pyomo_sd.api.simulating import simulate
from pyomo_sd.api.solving import solve
from pyomo_sd.cli.arguments import parse
from pyomo_sd.cli.problems import load_problem
from pyomo_sd.errors import CreatorError, DataWarning, Error, FileError, OptionError
from pyomo_sd.report import page, text
from pyomo_sd.results.reading import load, read_json
from pyomo_sd.results.solution import Solution
from pyomo_sd.results.tables import printable
from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.runtime.ranks import together
from pyomo_sd.smps.writer import targets
from pyomo_sd.storage.files import require_writable, write_text

_NO_ANSWER, _BAD_INPUT, _INTERRUPTED, _TERMINATED = 1, 2, 130, 143


class _Answer(NamedTuple):
    text: str
    found: bool = True
    files: Sequence[tuple[Path | None, Callable[[Path], Any]]] = ()


def main(argv: list[str] | None = None) -> int:
    if argv is None:
        gc.freeze()  # the process is ours, and what the imports made is never garbage
    is_speaker = not launched_rank()
    try:
        with warnings.catch_warnings(), open(os.devnull, "w") as nowhere:
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *_: _complain(f"warning: {message}")
            with redirect_stdout(sys.stdout if is_speaker else nowhere):
                arguments = parse(argv)
            # A model's own code may print, and that must not spoil the result.
            chatter = sys.stderr if is_speaker else nowhere
            found = together(
                lambda: _run(arguments, chatter), alone=arguments.command not in _SHARED
            )
    except Error as error:
        if isinstance(error, CreatorError) and error.__cause__ and is_speaker:
            traceback.print_exception(error.__cause__)
        _complain(f"error: {error}")
        return _BAD_INPUT
    except OSError as error:  # such as a path in a folder that may not be entered
        _complain(f"error: {error}. Check the path.")
        return _BAD_INPUT
    except SystemExit as leaving:
        if leaving.code == _TERMINATED:
            _complain("terminated. The checkpoint is saved: run the same command to go on.")
        raise
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0 if found else _NO_ANSWER


def _run(arguments: Namespace, chatter: TextIO) -> bool:
    """Run a command, print its result, and try each file, so that one failure loses no other."""
    with redirect_stdout(chatter):
        answer = _COMMANDS[arguments.command](arguments)
    if launched_rank():
        return answer.found
    _print(answer.text)
    failures = []
    for path, write in answer.files:
        try:
            if path:
                write(path)
        except FileError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    return answer.found


def _solve(arguments: Namespace) -> _Answer:
    _require_outputs(arguments)
    if arguments.save_policy and arguments.method not in ("auto", "sddp"):
        raise OptionError("Only --method sddp gives a policy to save.")
    method = "sddp" if arguments.save_policy else arguments.method
    problem, options = load_problem(arguments), arguments.options
    solution = solve(problem, method, tee=arguments.tee, load_solutions=False, **options)
    files = (
        (arguments.output, solution.save),
        (arguments.csv, solution.save_decision),
        (arguments.first_stage_file, partial(solution.save_decision, for_mpisppy=True)),
        (arguments.report, solution.report),
        (arguments.save_policy, partial(_save_policy, solution)),
    )
    shown = solution.to_json() if arguments.json else text.solution_text(solution)
    return _Answer(shown, bool(solution.decision), files)


def _save_policy(solution: Solution, path: Path) -> None:
    if solution.policy is None:
        raise FileError(path, f"was not written: the run ended {solution.status}, with no policy.")
    solution.policy.save(path)


def _compare(arguments: Namespace) -> _Answer:
    _require_outputs(arguments)
    found = compare(
        load_problem(arguments), arguments.methods, tee=arguments.tee, **arguments.options
    )
    files = (
        (arguments.output, lambda path: write_text(path, found.to_json() + "\n")),
        (arguments.csv, lambda path: write_text(path, found.to_csv())),
        (arguments.report, partial(page.report, [found])),
    )
    shown = found.to_json() if arguments.json else repr(found)
    return _Answer(shown, any(row.decision for row in found.rows), files)


def _simulate(arguments: Namespace) -> _Answer:
    _require_outputs(arguments)
    given = {"policies": arguments.policies} if arguments.policies else {}
    problem, track = load_problem(arguments), arguments.track
    found = simulate(problem, **given, track=track, tee=arguments.tee, **arguments.options)
    files = (arguments.output, found.save), (arguments.report, found.report)
    return _Answer(found.to_json() if arguments.json else repr(found), bool(found.rows), files)


def _frontier(arguments: Namespace) -> _Answer:
    _require_outputs(arguments)
    found = frontier(
        load_problem(arguments), arguments.risk, tee=arguments.tee, **arguments.options
    )
    files = (arguments.output, found.save), (arguments.report, found.report)
    return _Answer(found.to_json() if arguments.json else repr(found), bool(found.points), files)


def _report(arguments: Namespace) -> _Answer:
    results = list(map(load, arguments.results))
    path = arguments.output or arguments.results[0].with_suffix(".html")
    _require_distinct([path], arguments.results)
    page.report(results, path)
    return _Answer(str(path))


def _require_outputs(arguments: Namespace) -> None:
    """Check that the output files can be written, before the run and not after it."""
    names = ("output", "csv", "first_stage_file", "report", "save_policy")
    paths = [path for name in names if (path := getattr(arguments, name, None))]
    checkpoint = arguments.options.get("checkpoint")
    files = (getattr(arguments, name, None) for name in ("problem", "core", "time", "stoch"))
    _require_distinct(paths, [Path(path) for path in (*files, checkpoint) if path])
    for path in paths if not launched_rank() else ():
        require_writable(path)
    if arguments.report:
        page.require_libraries()


def _require_distinct(written: list[Path], read: list[Path]) -> None:
    taken = {path.resolve() for path in read}
    for path in written:
        if path.resolve() in taken:
            raise FileError(path, "is named for two purposes. Give each a file of its own.")
        taken.add(path.resolve())


def _evaluate(arguments: Namespace) -> _Answer:
    if arguments.variable and not arguments.json:
        raise OptionError("--variable lists every outcome. Give --json with it.")
    decision = _decision(arguments.decision)
    found = evaluate(
        load_problem(arguments),
        decision,
        arguments.method,
        variables=arguments.variable,
        tee=arguments.tee,
        **arguments.options,
    )
    shown = found.to_json() if arguments.json else repr(found)
    return _Answer(shown, any((found.objective, found.lower, found.upper)))


def _info(arguments: Namespace) -> _Answer:
    known = inspect(load_problem(arguments), facts)
    return _Answer(json.dumps(known, indent=2) if arguments.json else facts_text(known))


def _convert(arguments: Namespace) -> _Answer:
    problem = load_problem(arguments)
    paths = targets(arguments.output, arguments.force)
    convert(problem, paths, **arguments.options)
    names = list(map(str, paths))
    return _Answer(json.dumps({"files": names}) if arguments.json else "\n".join(names))


def _compile(arguments: Namespace) -> _Answer:
    compile_kernels(*arguments.kinds)
    return _Answer("The kernels are compiled.")


# Under MPI, rank 0 runs the other commands alone.
_SHARED = ("solve", "evaluate", "simulate", "frontier")
_COMMANDS = {
    "solve": _solve,
    "evaluate": _evaluate,
    "compare": _compare,
    "simulate": _simulate,
    "frontier": _frontier,
    "report": _report,
    "info": _info,
    "convert": _convert,
    "compile": _compile,
}


def _decision(path: Path) -> Any:
    if path.suffix.lower() == ".csv":
        raise FileError(path, "is CSV, and a decision is read from JSON. Save it with --output.")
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
    if not launched_rank():
        print(printable(f"pyomo-sd: {message}"), file=sys.stderr)
