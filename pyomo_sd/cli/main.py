"""The commands. Results go to standard output, and everything else to standard error."""

import gc
import json
import os
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any, TextIO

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
from pyomo_sd.cli.outputs import (
    Answer,
    Savers,
    deliver,
    named_outputs,
    require_outputs,
    write_unnamed_page,
)
from pyomo_sd.cli.problems import is_python, load_problem
from pyomo_sd.errors import CreatorError, DataWarning, Error, FileError, OptionError
from pyomo_sd.modeling.mpisppy.pysp_files import is_pysp
from pyomo_sd.problem.multistage import Program
from pyomo_sd.report import page, text
from pyomo_sd.results.reading import load, read_json
from pyomo_sd.results.solution import Solution
from pyomo_sd.results.tables import printable
from pyomo_sd.results.tabulated import Tabulated
from pyomo_sd.runtime.launcher import launched_rank
from pyomo_sd.runtime.ranks import together
from pyomo_sd.smps.writer import targets
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.inputs import own_inputs, refusing_to_read
from pyomo_sd.storage.outputs import require_distinct, require_output, save, whole

_NO_ANSWER, _BAD_INPUT, _INTERRUPTED, _TERMINATED = 1, 2, 130, 143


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
            return together(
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


def _run(arguments: Namespace, chatter: TextIO) -> int:
    """Run a command, and deliver its answer. Returns the exit status."""
    with own_inputs():
        with redirect_stdout(chatter):
            answer = _COMMANDS[arguments.command](arguments)
        failures = [] if launched_rank() else deliver(answer, arguments)
    for failure in failures:
        _complain(f"error: {failure}")
    return _NO_ANSWER if not answer.found else _BAD_INPUT if failures else 0


@contextmanager
def _problem(arguments: Namespace) -> Iterator[Any]:
    """The problem, for a run whose output files can be written and are none of its inputs."""
    require_outputs(arguments)
    with _inputs_apart(arguments, named_outputs(arguments).values()):
        problem = load_problem(arguments)
        require_outputs(arguments)  # only now are its files known
        yield problem


def _inputs_apart(arguments: Namespace, outputs: Iterable[Path]) -> AbstractContextManager[None]:
    runs_code = is_python(arguments.problem) or is_pysp(Path(arguments.problem))
    return refusing_to_read(outputs if runs_code else ())


def _solve(arguments: Namespace) -> Answer:
    if arguments.save_policy and arguments.method not in ("auto", "sddp"):
        raise OptionError("Only --method sddp gives a policy to save.")
    method, options = "sddp" if arguments.save_policy else arguments.method, arguments.options
    with _problem(arguments) as problem:
        if method != arguments.method and options.get("risk"):
            inspect(problem, _require_same_risk)
        solution = solve(problem, method, tee=arguments.tee, load_solutions=False, **options)
    savers: Savers = {
        "output": solution.save,
        "csv": solution.save_decision,
        "first_stage_file": partial(solution.save_decision, for_mpisppy=True),
        "report": solution.report,
        "save_policy": partial(_save_policy, solution),
    }
    shown = solution.to_json() if arguments.json else text.solution_text(solution)
    return Answer(shown, solution.has_answer, solution, savers)


def _require_same_risk(program: Program) -> None:
    if program.linear_model.stages > 2:
        raise OptionError(
            "--save-policy needs SDDP, which measures --risk stage by stage and not on the total. "
            "If that is what you mean, add --method sddp. Otherwise leave out --save-policy."
        )


def _save_policy(solution: Solution, path: Path) -> None:
    if solution.policy is None or not solution.has_answer:
        raise FileError(path, f"was not written: the run ended {solution.status}, with no policy.")
    solution.policy.save(path)


def _compare(arguments: Namespace) -> Answer:
    with _problem(arguments) as problem:
        found = compare(problem, arguments.methods, tee=arguments.tee, **arguments.options)
    savers: Savers = {
        "output": found.save,
        "csv": lambda path: save(path, {Format.CSV: found.to_csv}, whole(found), found.has_answer),
        "report": partial(page.report, [found]),
    }
    return Answer(
        found.to_json() if arguments.json else repr(found), found.has_answer, found, savers
    )


def _simulate(arguments: Namespace) -> Answer:
    given = {"policies": arguments.policies} if arguments.policies else {}
    with _problem(arguments) as problem:
        given |= {"track": arguments.track, "tee": arguments.tee}
        return _tables(simulate(problem, **given, **arguments.options), arguments)


def _frontier(arguments: Namespace) -> Answer:
    with _problem(arguments) as problem:
        found = frontier(problem, arguments.risk, tee=arguments.tee, **arguments.options)
    return _tables(found, arguments)


def _tables(found: Tabulated, arguments: Namespace) -> Answer:
    shown = found.to_json() if arguments.json else repr(found)
    return Answer(shown, found.has_answer, found, {"output": found.save, "report": found.report})


def _report(arguments: Namespace) -> Answer:
    results = list(map(load, arguments.results))
    path = arguments.output or arguments.results[0].with_suffix(".html")
    require_distinct([path], arguments.results)
    require_output(path, [Format.HTML])
    if arguments.output:
        page.report(results, path)
    else:
        write_unnamed_page(page.report(results, None), path)
    return Answer(str(path))


def _evaluate(arguments: Namespace) -> Answer:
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
    return Answer(shown, any((found.objective, found.lower, found.upper)), found)


def _info(arguments: Namespace) -> Answer:
    known = inspect(load_problem(arguments), facts)
    return Answer(json.dumps(known, indent=2) if arguments.json else facts_text(known))


def _convert(arguments: Namespace) -> Answer:
    paths = targets(arguments.output, arguments.force)
    with _inputs_apart(arguments, paths):
        convert(load_problem(arguments), paths, **arguments.options)
    names = list(map(str, paths))
    return Answer(json.dumps({"files": names}) if arguments.json else "\n".join(names))


def _compile(arguments: Namespace) -> Answer:
    compile_kernels(*arguments.kinds)
    return Answer("The kernels are compiled.")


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


def _complain(message: str) -> None:
    if not launched_rank():
        with suppress(OSError):  # a screen that fails must not cost the answer
            print(printable(f"pyomo-sd: {message}"), file=sys.stderr)
