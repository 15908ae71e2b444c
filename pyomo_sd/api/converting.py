"""The public functions that hand a problem to other software."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_sd.api.calls import inspect
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.errors import OptionError, UnsupportedError
from pyomo_sd.methods.multistage.context import TreeContext
from pyomo_sd.methods.option_rules import MAX_SAMPLES, integer, option
from pyomo_sd.methods.options import SamplingOptions, parse_options
from pyomo_sd.methods.trees.generators import TreeOptions, tree_for
from pyomo_sd.modeling.mpisppy.export import scenario_creator, tree_creator
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.runtime.run import Run
from pyomo_sd.smps import writer
from pyomo_sd.sof import writer as sof_writer
from pyomo_sd.sof.document import is_sof
from pyomo_sd.storage.inputs import require_no_input
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.sampling import Streams, finite_version


@dataclass(frozen=True)
class ExportOptions(SamplingOptions):
    samples: int | None = option(
        None, integer(1, MAX_SAMPLES), "write a sample of this many outcomes"
    )


def as_scenario_creator(
    problem: Any,
    n: int | None = None,
    sampling: str = "sobol",
    seed: int = 0,
    *,
    tree: str | None = None,
    branching: int | Iterable[int] | None = None,
) -> tuple[Callable[..., Any], list[str]]:
    """A scenario creator for mpi-sppy, and the names to call it with.

    They are `n` equally likely outcomes; or, if the problem has no more than `n`, all of them
    with their own probabilities. With more stages, or with `tree` or `branching`, they are the
    leaves of a tree. Give mpi-sppy the creator's attribute `all_nodenames` too.
    """
    given = {"samples": n, "sampling": sampling, "seed": seed, "tree": tree, "branching": branching}
    parsed = parse_options(TreeOptions, given)

    def work(program: Program) -> tuple[Callable[..., Any], list[str]]:
        if not isinstance(program, TwoStageProgram) or parsed.asks_for_tree:
            made = tree_for(TreeContext(Periods(program), Run()), parsed)
            return (creator := tree_creator(problem, program, made)), creator.names
        count = parsed.samples or program.distribution.count
        if count is None or count > MAX_SAMPLES:
            raise OptionError("The outcomes are too many to list. Give n, the size of a sample.")
        return scenario_creator(problem, program, count, parsed.sampling, parsed.seed)

    return inspect(problem, work)


def convert(problem: Any, paths: list[Path], **options: Any) -> None:
    """Write MPS, SMPS or StochOptFormat, of the problem or of a sample of its outcomes."""
    parsed = parse_options(ExportOptions, options)

    def work(program: Program) -> None:
        for path in paths:
            require_no_input(path)
        if is_sof(paths[0]):
            return sof_writer.write(program, paths[0], parsed.samples, parsed.sampling, parsed.seed)
        distribution = program.distribution
        if any(isinstance(factor, Chain) for factor in distribution.factors):
            raise UnsupportedError(
                "A Markov chain is written only as StochOptFormat: FILE.sof.json."
            )
        if parsed.samples and program.linear_model.stages > 2:
            raise UnsupportedError(
                "Only two-stage problems can be sampled. Leave out --samples, or write "
                "FILE.sof.json."
            )
        if parsed.samples:
            streams = Streams(distribution, parsed.sampling, parsed.seed)
            distribution = finite_version(streams, parsed.samples)
        writer.write(program.linear_model, distribution, paths)

    inspect(problem, work)
