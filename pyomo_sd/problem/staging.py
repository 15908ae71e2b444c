"""The stage of each row and helper variable: the latest among what it is tied to."""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo_sd.problem.linear_model import NamedLinearModel, Row, rows_with_fixed_limits
from pyomo_sd.uncertainty.distributions import JointDistribution
from pyomo_sd.uncertainty.formula import Parameter, Term, is_random, parameters_in
from pyomo_sd.uncertainty.process import Process


class Anticipation(NamedTuple):
    """A breach of nonanticipativity: a row with a parameter revealed after all its variables."""

    row: str
    decided: int
    parameter: str
    revealed: int

    def __str__(self) -> str:
        return (
            f"In {self.row}, a decision of stage {self.decided} depends on {self.parameter}, "
            f"which is revealed only in stage {self.revealed}."
        )


def stage_of_term(term: Term, process: Process) -> int:
    if not is_random(term):
        return 1
    if isinstance(term, Parameter):
        return int(process.parameter_stages[term.index])
    return int(max(process.parameter_stages[index] for index in parameters_in(term)))


def stage_of_row(row: Row, model: NamedLinearModel, process: Process) -> int:
    terms = (row.rhs, *row.coefficients.values())
    return max([_decided(row, model), *[stage_of_term(t, process) for t in terms if is_random(t)]])


def settle_stages(model: NamedLinearModel, process: Process) -> None:
    for row in model.rows.values():
        row.stage = stage_of_row(row, model, process)


def settle_helpers(model: NamedLinearModel, distribution: JointDistribution) -> None:
    """Move helpers up from the last stage. Those that share a row move together.

    Nothing later bears on their best values, so the optimum stays as it is.
    """
    helpers = [name for name, column in model.columns.items() if column.is_helper]
    if not helpers:
        return
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    process = Process(distribution, model.stages) if model.stages > 2 else None

    def latest(*terms: Term) -> int:
        return max(stage_of_term(t, process) if process else 1 + is_random(t) for t in terms)

    groups, columns = DisjointSet(helpers), model.columns
    stages = {n: latest(columns[n].lower, columns[n].upper, columns[n].cost) for n in helpers}
    stages |= {name: model.stages for pair in model.products for name in pair if name in stages}
    for row in model.rows.values():
        if tied := [name for name in row.coefficients if name in stages]:
            decided = (columns[name].stage for name in row.coefficients if name not in stages)
            revealed = latest(row.rhs, row.lower, row.upper, *row.coefficients.values())
            stages[tied[0]] = max(stages[tied[0]], revealed, *decided)
            for name in tied[1:]:
                groups.merge(tied[0], name)
    for group in groups.subsets():
        stage = max(stages[name] for name in group)
        for name in group:
            columns[name].stage = stage


def anticipations(model: NamedLinearModel, process: Process) -> Iterator[Anticipation]:
    for name, row in rows_with_fixed_limits(model):
        decided = _decided(row, model)
        if row.coefficients and (revealed := stage_of_row(row, model, process)) > decided:
            used = set().union(*map(parameters_in, (row.rhs, *row.coefficients.values())))
            late = min(index for index in used if process.parameter_stages[index] == revealed)
            yield Anticipation(name, decided, process.distribution.names[late], revealed)


def _decided(row: Row, model: NamedLinearModel) -> int:
    return max([model.columns[name].stage for name in row.coefficients], default=1)
