"""What `--help` says of each command, and the headings under which its flags stand."""

from typing import NamedTuple


class Help(NamedTuple):
    summary: str  # for the list of commands
    description: str
    examples: tuple[str, ...]  # what follows `pyomo-sd COMMAND`
    operands: str = "PROBLEM"


COMMANDS = {
    "solve": Help(
        "find a decision, and bounds on the optimum",
        "Find a good first-stage decision, what it costs or earns on average, and how much better "
        "any other decision could do. No flag is needed, but most runs want --gap or --time-limit.",
        (
            "model.py --gap 0.01 --output result.json",
            "model.py --time-limit 60 --csv decision.csv --report report.html",
            "model.py --risk cvar:0.9:0.5 --gap 0.02",
            "model.py --method bounding --gap 0.001",
        ),
    ),
    "info": Help(
        "describe a problem, without solving it",
        "Show a problem's size, what is uncertain in it, and the methods that can solve it.",
        ("model.py",),
    ),
    "evaluate": Help(
        "find what a given decision costs or earns",
        "Find what a given decision costs or earns, on average and in good and bad outcomes.",
        ("model.py --decision result.json --samples 10000",),
        "PROBLEM --decision FILE",
    ),
    "compare": Help(
        "try several methods side by side",
        "Solve one problem by several methods, and try their decisions on the same outcomes. Also "
        "show what is gained over planning for the averages, and what foresight would be worth.",
        ("model.py --methods compromise,bounding,ef --time-limit 30",),
    ),
    "simulate": Help(
        "try ways of planning on the same simulated futures",
        "Carry out policies one stage at a time on the same simulated futures, and compare their "
        "results. A policy plans again at each stage, and knows only what has been revealed.",
        ("model.py --policies mean,moments --branching 5 --replications 20",),
    ),
    "frontier": Help(
        "show how much of the average it costs to lower a risk",
        "Find the best decision for each of several weights on a risk, to show how much of the "
        "average result it costs to lower that risk.",
        ("model.py --risk cvar:0.9:1 --weights 0,0.5,1",),
        "PROBLEM --risk RISK",
    ),
    "report": Help(
        "write an HTML page of saved results",
        "Write one HTML page of the results that --output saved. It takes at most one each from "
        "solve, compare, simulate and frontier.",
        ("result.json --output report.html",),
        "RESULT [RESULT ...]",
    ),
    "convert": Help(
        "write a problem in another file format",
        "Write a problem as SMPS files, as StochOptFormat, or as one MPS file of all its scenarios "
        "that any solver can read.",
        ("model.py sample.mps --samples 100", "model.py smps/ --samples 100"),
        "PROBLEM OUTPUT",
    ),
    "compile": Help(
        "compile the solver's kernels ahead of their first use",
        "Compile the solver's kernels now and keep them on disk, so that no later run waits for "
        "that. This is useful in the image of a container, or before a job on a cluster.",
        ("", "linear multistage"),
        "[KIND ...]",
    ),
}

INTRODUCTION = (
    "Find decisions under uncertainty for Pyomo models, with bounds on how good they are. "
    "For a command's flags, run pyomo-sd COMMAND --help."
)
CLOSING = """\
examples:
  pyomo-sd info model.py
  pyomo-sd solve model.py --gap 0.01 --report report.html

Here model.py has a function scenario_creator(name) that returns a Pyomo model.

The exit status is 0 if there is an answer, 1 if there is none, and 2 if the
input was bad."""

# A flag that is under none of these stands with its command's own, or with its methods'.
PURPOSES = {
    "the problem": "PROBLEM --scenarios",
    "the results": "RESULT",
    "what to do": "--method --risk",
    "when to stop": "--gap --abs-gap --time-limit --iterations",
    "output": "--json --output --csv --report --first-stage-file --save-policy --force --tee",
    "sampling": "--seed --sampling --confidence --samples --evaluation-samples",
    "scenario trees": "--tree --branching",
    "long runs": "--workers --checkpoint",
    "SMPS files": "--core --time --stoch --sense --normal-parameter",
}
OWN_PURPOSE = "what to do"
