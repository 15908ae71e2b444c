"""Results and problems as plain text."""

from pyomo_sd.results.solution import Solution, bound_rows
from pyomo_sd.results.tables import aligned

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
    if details.algorithm:
        rows.append(("solved by", details.algorithm))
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
