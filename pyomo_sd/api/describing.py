"""The size and shape of a problem, and the methods that can take it."""

import math
from collections import Counter
from typing import Any

from pyomo_sd.api.registry import methods_for
from pyomo_sd.problem.multistage import Program
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.results.tables import aligned


def facts(program: Program) -> dict[str, Any]:
    model, count = program.linear_model, program.distribution.count
    rows = Counter(map(model.stage_of, model.rows.values()))
    columns = Counter(column.stage for column in model.columns.values())
    integers = Counter(column.stage for column in model.columns.values() if column.integer)
    entries = program.entries if isinstance(program, TwoStageProgram) else ()
    return {
        "format": 1,
        "name": model.name,
        "sense": "maximize" if model.maximize else "minimize",
        "stages": [
            {"variables": columns[k], "integer_variables": integers[k], "constraints": rows[k]}
            for k in range(1, model.stages + 1)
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
