"""How often SDDP's final interval misses its own policy's exact cost, after stopping on it.

The trees are small enough to walk, and the method is kept from walking them.
`python benchmarks/sddp_coverage.py [RUNS]`
"""

import math
import sys
from dataclasses import replace
from typing import Any

from common import example, header, row

import pyomo_sd as sd
from pyomo_sd.methods.sddp.bounds import assessment
from pyomo_sd.methods.sddp.bounds.exact import exact_cost
from pyomo_sd.methods.sddp.policy.cuts import Cuts
from pyomo_sd.methods.sddp.policy.policy import parts_of
from pyomo_sd.methods.sddp.training import iterations

CASES = (("reservoir", 5, 1e-2), ("reservoir", 5, 1e-3), ("battery", 5, 1e-3))
asked: list[Any] = []


def error(model: Any, gap: float, seed: int) -> float:
    """In half-widths, and positive where the policy is worse than was said."""
    found = sd.solve(model, "sddp", gap=gap, seed=seed, workers=1, load_solutions=False)
    own = replace(asked[-1], cuts=list(map(Cuts.restored, parts_of(found.policy)[1])))
    ratio = found.objective.value / own.root().value[0]
    unit = math.copysign(2 ** round(math.log2(abs(ratio))), ratio)
    behind = (exact_cost(own, math.inf).cost * unit - found.objective.value) * math.copysign(
        1, unit
    )
    return behind / (found.objective.half_width + 1e-9 * abs(found.objective.value))


def main(runs: int) -> None:
    iterations.SMALL_TREE, assessment._INNER_STATES = 0, 0
    assessment.exact_cost = lambda own, solves: asked.append(own)
    header("Model", "Gap", "Runs", "Worse than its interval", "Better", "Allowed on each side")
    for name, stages, gap in CASES:
        model = getattr(example(name), f"{name}_model")(stages)
        errors = [error(model, gap, seed) for seed in range(runs)]
        worse, better = (sum(side * one > 1 for one in errors) / runs for side in (1, -1))
        row(f"{name}, {stages} stages", gap, runs, f"{worse:.1%}", f"{better:.1%}", "2.5%")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
