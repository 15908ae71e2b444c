"""Taking over what an earlier training learned, from a policy or a checkpoint, in any units."""

from typing import Any

import numpy as np

from pyomo_sd.methods.options import BranchingOptions
from pyomo_sd.methods.sddp.graph.building import SAMPLED_OUTCOMES, Graph
from pyomo_sd.methods.sddp.policy.approximation import Approximation, Trials
from pyomo_sd.methods.sddp.policy.cuts import Cuts, in_engine_units
from pyomo_sd.methods.sddp.policy.stored import Origin, state_names
from pyomo_sd.problem.fingerprint import digest, rough_fingerprint
from pyomo_sd.problem.two_stage import TwoStageProgram


def problem_digest(program: TwoStageProgram, graph: Graph, options: BranchingOptions) -> str:
    """A hash of what the user asked for, which no presolve or scaling changes."""
    # A sample that has grown by itself is of the same problem.
    sizes = [
        law.samples and (law.samples if options.branching else SAMPLED_OUTCOMES)
        for law in graph.laws
    ]
    sampling = options.seed, options.sampling, sizes
    return digest(rough_fingerprint(program), sampling if graph.is_sampled else None)


def take_over(
    own: Approximation, learned: dict[str, Any], origin: Origin, most_trials: int
) -> list[Trials] | None:
    """Take the cuts if they are of this very graph. `origin` describes the present training.

    If only the problem is the same, as under another presolve, the cuts need not hold. The
    result then has the latest trials of each stage, for new cuts. It is None for another problem.
    """
    earlier, stages = Origin(**learned["origin"]), own.graph.stages
    if earlier.graph == origin.graph and own.fits(learned["cuts"]):
        pairs = zip(learned["cuts"], stages, strict=True)
        own.cuts[:] = (Cuts.restored(in_engine_units(cuts, stage)) for cuts, stage in pairs)
        for cuts in own.cuts:
            cuts.normalize_feasibility_cuts()
        return []
    if earlier.problem != origin.problem or len(learned["cuts"]) != len(stages):
        return None
    found = []
    for number, names in enumerate(state_names(stages)[:-1]):
        places = {name: 1 + k for k, name in enumerate(learned["states"][number])}
        trials, stage = learned["cuts"][number][3][-most_trials:], stages[number]
        if len(trials) and all(name in places for name in names):
            states = trials[:, [places[name] for name in names]] / stage.state_units
            states = states.clip(stage.lp.lower[stage.lp.state], stage.lp.upper[stage.lp.state])
            nodes = trials[:, 0].astype(np.int64) % len(stage.nodes)
            found.append(Trials(number + 1, nodes, np.ascontiguousarray(states)).distinct()[0])
    return found
