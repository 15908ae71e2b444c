"""Results and problems as plain text."""

import math
from collections import Counter
from typing import Any

from pyomo_sd.program.multistage import Program
from pyomo_sd.program.solution import Solution, bound_rows
from pyomo_sd.program.tables import aligned
from pyomo_sd.program.two_stage import TwoStageProgram
from pyomo_sd.registry import methods_for

_LISTED_VARIABLES, _SHORTENED_TO = 40, 20


def solution_text(solution: Solution) -> str:
    details = solution.details
    rows = [("status", f"{solution.status} ({solution.method}, {solution.seconds:.2f} s)")]
    if details.choice:
        rows.append(("method", f"{solution.method}, because {details.choice}"))
    rows += [("sense", solution.sense), *bound_rows(solution)]
    if details.samples:
        each = f" in each of {details.replications} replications" * (
            (details.replications or 0) > 1
        )
        rows.append(("solved on", f"{details.samples:,} outcomes{each}"))
    if details.cells:
        rows.append(("partition", f"{details.cells:,} cells"))
    if details.iterations:
        rows.append(("iterations", f"{details.iterations:,}"))
    if details.evaluation_samples:
        rows.append(("evaluated on", f"{details.evaluation_samples:,} outcomes"))
    if details.compromise_distance is not None:
        distance = f"{100 * details.compromise_distance:.2g}%"
        rows.append(("compromise", f"{distance} from the replications' average decision"))
    rows += [("note", note) for note in solution.notes]
    return aligned(rows) + _decision_text(solution)


def _decision_text(solution: Solution) -> str:
    if not solution.decision:
        return ""
    values = list(solution.decision.items())
    kept = values if len(values) <= _LISTED_VARIABLES else [pair for pair in values if pair[1]]
    shown = kept if len(kept) <= _LISTED_VARIABLES else kept[:_SHORTENED_TO]
    zeros = f" ({len(values) - len(kept)} variables at zero are not listed)"
    lines = [
        f"decision{zeros * (len(kept) < len(values))}",
        aligned((f"  {name}", f"{value:.8g}") for name, value in shown) if shown else "",
        f"  and {len(kept) - len(shown):,} more that are not zero" * (len(shown) < len(kept)),
        f"To see all {len(values):,}, give --csv FILE or --json." * (len(shown) < len(values)),
    ]
    return "\n\n" + "\n".join(filter(None, lines))


def facts(program: Program) -> dict[str, Any]:
    draft, count = program.draft, program.distribution.count
    rows = Counter(map(draft.stage_of, draft.rows.values()))
    columns = Counter(column.stage for column in draft.columns.values())
    integers = Counter(column.stage for column in draft.columns.values() if column.integer)
    entries = program.entries if isinstance(program, TwoStageProgram) else ()
    return {
        "format": 1,
        "name": draft.name,
        "sense": "maximize" if draft.maximize else "minimize",
        "stages": [
            {"variables": columns[k], "integer_variables": integers[k], "constraints": rows[k]}
            for k in range(1, draft.stages + 1)
        ],
        "parameters": len(program.distribution.names),
        "random_entries": dict(Counter(entry.place.value for entry in entries)),
        "outcomes": count if count is not None and count < 2**53 else None,
        "log10_outcomes": None if count is None else math.log10(count),
        "methods": [method.name for method in methods_for(program)],
    }


def facts_text(known: dict[str, Any]) -> str:
    rows = [("name", known["name"]), ("sense", known["sense"])]
    for number, stage in enumerate(known["stages"], start=1):
        integers = f" ({stage['integer_variables']:,} integer)" * bool(stage["integer_variables"])
        sizes = f"{stage['variables']:,} variables{integers}, {stage['constraints']:,} constraints"
        rows.append((f"stage {number}", sizes))
    rows.append(("parameters", f"{known['parameters']:,} uncertain"))
    rows += [("random", f"{place}: {count:,}") for place, count in known["random_entries"].items()]
    rows.append(("outcomes", _outcomes_text(known["outcomes"], known["log10_outcomes"])))
    return aligned([*rows, ("methods", ", ".join(known["methods"]) or "none")])


def _outcomes_text(count: int | None, exponent: float | None) -> str:
    if exponent is None:
        return "infinitely many"
    return f"about 10^{exponent:.1f}" if count is None else f"{count:,}"
