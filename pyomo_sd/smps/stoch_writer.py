"""The random numbers of a linear model as a stoch file."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_sd.errors import UnsupportedError, some_of
from pyomo_sd.problem.extensive import TermValues, nodes_of
from pyomo_sd.smps.families import as_family
from pyomo_sd.uncertainty.distributions import JointDistribution, Quantiles, Table
from pyomo_sd.uncertainty.formula import Term, as_affine, parameters_in

MAX_LISTED_NUMBERS = 10**7


def period(stage: int) -> str:
    return f"STAGE{stage}"


class StochWriter:
    """Collects each random number while the core is written, and then writes the stoch file."""

    def __init__(self, distribution: JointDistribution, stages: int) -> None:
        self._distribution, self._stages = distribution, stages
        sizes = [factor.size for factor in distribution.factors]
        self._factor_of = np.repeat(np.arange(len(sizes)), sizes)
        self._tabled: dict[str, Term] = {}
        self._continuous: dict[str, list[str]] = {}  # lines by their section's header
        self._used: set[int] = set()
        tables = [
            f.values[:1] if isinstance(f, Table) else np.zeros((1, f.size))
            for f in distribution.factors
        ]
        self._typical = TermValues(np.hstack([np.empty((1, 0)), *tables]))

    def core_number(self, fields: str, term: Term) -> float:
        if isinstance(term, float):
            return term
        used = sorted(parameters_in(term))
        if all(isinstance(self._distribution.factors[k], Table) for k in self._factor_of[used]):
            self._tabled[fields] = term
            return self._typical.number(term, 0)
        return self._add_continuous(fields, term, used)

    def text(self, title: str) -> str:
        sections = {header: list(lines) for header, lines in self._continuous.items()}
        for number, (factors, terms) in enumerate(self._groups(), start=1):
            header, lines = self._table_section(f"B{number}", factors, terms)
            sections.setdefault(header, []).extend(lines)
        body = [line for header, lines in sections.items() for line in (header, *lines)]
        return "\n".join([f"STOCH {title}", *body, "ENDATA", ""])

    def _add_continuous(self, fields: str, term: Term, used: list[int]) -> float:
        index = self._factor_of[used[0]]
        factor, is_alone = self._distribution.factors[index], len(used) == 1
        line = as_affine(term, used[0]) if is_alone and used[0] not in self._used else None
        laws = factor.laws if isinstance(factor, Quantiles) else ()
        position = used[0] - int(np.searchsorted(self._factor_of, index))
        found = as_family(laws[position], *line) if laws and line else None
        if found is None:
            raise self._unwritable(used)
        family, first, second, mode, core = found
        self._used.add(used[0])
        text = f"    {fields}  {first!r}  {period(self._distribution.stages[index])}  {second!r}"
        self._continuous.setdefault(f"INDEP {family} {mode}".strip(), []).append(text)
        return core

    def _groups(self) -> Iterator[tuple[list[int], dict[str, Term]]]:
        """The factors that must be listed jointly, with their terms. All trees form one group."""
        count = len(self._distribution.factors)
        links = sparse.dok_array((count, count))
        owners = {f: self._factor_of[sorted(parameters_in(t))] for f, t in self._tabled.items()}
        for factors in owners.values():
            links[factors[0], factors] = 1
        labels = connected_components(links, directed=False)[1] if count else []
        trees = [one for one in np.unique(labels) if self._is_tree(np.flatnonzero(labels == one))]
        labels = np.where(np.isin(labels, trees), count, labels)
        groups: dict[int, dict[str, Term]] = {}
        for fields, term in self._tabled.items():
            groups.setdefault(labels[owners[fields][0]], {})[fields] = term
        for label in sorted(groups):
            yield np.flatnonzero(labels == label).tolist(), groups[label]

    def _is_tree(self, factors: Iterable[int]) -> bool:
        """Whether they are revealed over several stages, which only SCENARIOS can say."""
        own = [(self._distribution.factors[k], self._distribution.stages[k]) for k in factors]
        has_paths = any(isinstance(factor, Table) and factor.paths for factor, _ in own)
        return self._stages > 2 and (has_paths or len({stage for _, stage in own}) > 1)

    def _table_section(
        self, block: str, factors: list[int], terms: dict[str, Term]
    ) -> tuple[str, list[str]]:
        own = np.flatnonzero(np.isin(self._factor_of, factors))
        stages = [self._distribution.stages[k] for k in factors]
        joint = JointDistribution([self._distribution.factors[k] for k in factors], (), stages)
        if not joint.count or joint.count * len(terms) > MAX_LISTED_NUMBERS:
            raise self._unwritable(own.tolist())
        drawn, probabilities = joint.enumerate(0, joint.count)
        parameters = np.zeros((len(drawn), len(self._factor_of)), order="F")
        parameters[:, own] = drawn
        outcomes = TermValues(parameters)
        values = np.column_stack([outcomes.values(term) for term in terms.values()]).tolist()
        entries = [[f"    {f}  {v!r}" for f, v in zip(terms, row, strict=True)] for row in values]
        listed, when = list(zip(entries, probabilities.tolist(), strict=True)), period(stages[0])
        if self._is_tree(factors):
            paths = list(zip(*nodes_of(joint, self._stages, joint.count), strict=True))
            return "SCENARIOS DISCRETE", list(_scenario_lines(paths, listed))
        if len(terms) == 1:
            return "INDEP DISCRETE", [f"{lines[0]}  {when}  {chance!r}" for lines, chance in listed]
        blocks = ([f" BL {block}  {when}  {chance!r}", *lines] for lines, chance in listed)
        return "BLOCKS DISCRETE", [line for lines in blocks for line in lines]

    def _unwritable(self, parameters: list[int]) -> UnsupportedError:
        names = some_of(self._distribution.names[index] for index in parameters)
        return UnsupportedError(
            f"SMPS cannot express the distribution of {names}, or the way the model uses it. "
            + (
                "Write a sample of outcomes with --samples."
                if self._stages == 2
                else "Simplify it."
            )
        )


def _scenario_lines(
    paths: list[tuple[int, ...]], listed: list[tuple[list[str], float]]
) -> Iterator[str]:
    """In order of their paths, each scenario branches off from the one before."""
    order = sorted(range(len(paths)), key=paths.__getitem__)
    for before, row in zip([None, *order], order, strict=False):
        lines, chance = listed[row]
        shared = 0 if before is None else sum(map(int.__eq__, paths[before], paths[row]))
        parent, known = (
            (f"S{before}", listed[before][0]) if before is not None and shared else ("ROOT", [])
        )
        yield f" SC S{row}  {parent}  {chance!r}  {period(2 + shared)}"
        known_lines = set(known)
        yield from (line for line in lines if line not in known_lines)
