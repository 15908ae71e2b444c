"""Whether SDDP is the method to choose for a program."""

from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.methods.sddp.graph.building import LISTED_OUTCOMES
from pyomo_sd.methods.sddp.graph.states import States

# In numbers of the extensive form. HiGHS takes about a second for these, and then far longer.
_QUICK_EXTENSIVE_FORM = 100_000


def has_small_graph(periods: Periods) -> bool:
    """Whether no stage needs cuts for each history of independent parameters."""
    process = periods.process
    independent = {
        int(k)
        for t in range(2, periods.count + 1)
        for _, own in process.independent(t)
        for k in own
    }
    return all(len(independent.intersection(own)) <= 1 for own in States(periods).remembered)


def beats_extensive_form(periods: Periods) -> bool:
    """For a tree that fits. Later integer variables may leave SDDP with a gap."""
    sizes = (len(periods[stage].row) for stage in range(2, periods.count + 1))
    numbers = sum(a * b for a, b in zip(periods.process.node_counts(), sizes, strict=True))
    return numbers > _QUICK_EXTENSIVE_FORM and not periods.integer[periods.stage_of > 1].any()


def lists_all_outcomes(periods: Periods) -> bool:
    """Whether no stage is sampled. Otherwise the cuts give only an estimate of the optimum."""
    stages, process = range(2, periods.count + 1), periods.process
    return all(
        process.most_outcomes(t) <= LISTED_OUTCOMES * process.most_dependent(t) for t in stages
    )
