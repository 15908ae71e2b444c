"""Growing the two samples towards a target gap, and keeping track of what each costs."""

import math
from typing import Any

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.expected_costs import BATCHES, batch_size
from pyomo_sd.engine.forms.risk_measures import EXPECTATION
from pyomo_sd.inference.intervals import student_width
from pyomo_sd.inference.planning import Plan, Side, measured_rate, plan
from pyomo_sd.methods.option_rules import MAX_SAMPLES
from pyomo_sd.methods.replicated.options import ReplicatedOptions
from pyomo_sd.methods.replicated.rounds import Rounds
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT
from pyomo_sd.problem.extensive import most_outcomes

_FIRST_SIZE = 64
_FIRST_BATCH = 32
_FIRST_IF_LARGE = 16, 4
_DEAR_SIZE = 20_000  # in nonzeros; such an outcome takes milliseconds
# Replications in a round that only informs the next plan.
SCOUTS = 4
_EVALUATION_LIMIT = 2**24
# What the outcomes of one sample may take up, with their bases and shortlists.
_SAMPLE_BYTES = 2**28
_SHORTLIST_BYTES = 100
# A sample's bias, which is most of the replications' part of the gap, falls nearly as 1 / size.
_BIAS_RATE = 0.9
# Building a Pyomo model, in pivots.
_COSTLY_DRAW = 5000
# In so many, Sobol points gain little from their number being a power of two.
_MANY_DIMENSIONS = 20


def batch_limit(options: ReplicatedOptions) -> int:
    return batch_size(options.evaluation_samples or _EVALUATION_LIMIT)


class Growth:
    """Plans the sample sizes of each round from the gap and the work of the one before."""

    def __init__(self, context: Context, options: ReplicatedOptions, rounds: Rounds) -> None:
        self._context = context
        self._rounds = rounds
        per_outcome = context.oracle.new_bases(1).size + 16 * len(context.form.entry_row)
        if context.form.risk is not EXPECTATION:  # each outcome's minorant is then kept for a while
            per_outcome += 8 * (len(context.form.first_cost) + len(context.form.entry_row))
        self._fitting = _SAMPLE_BYTES // (per_outcome + _SHORTLIST_BYTES)
        if options.is_extensive:
            self._fitting = min(self._fitting, most_outcomes(context.form.program.linear_model))
        most = min(1 << self._fitting.bit_length() - 1, MAX_SAMPLES)
        wanted = options.samples or (DEFAULT_SAMPLE_LIMIT if options.insists_on_sd else most)
        self.size_limit = min(wanted, context.largest_sample)
        self._batch_limit = batch_limit(options)
        self._least_rate = 0.6 if options.sampling == "sobol" else 0.5
        self._size = self._batch = 0
        self._are_scouts = True
        self._draw = _COSTLY_DRAW * context.streams.distribution.is_costly
        self._replication_work = self._evaluation_work = 0
        self._earlier: tuple[int, float] | None = None

    def state(self) -> tuple[Any, ...]:
        work = self._replication_work / self._rounds.count, self._evaluation_work
        return self._size, self._batch, self._earlier, *work

    def restore(self, state: tuple[Any, ...]) -> bool:
        """Resume, with the earlier round as a scouting one. False if it exceeds the limits."""
        if state[0] > self.size_limit or state[1] > self._batch_limit:
            return False
        self._size, self._batch, self._earlier, each, self._evaluation_work = state
        self._replication_work = round(each * self._rounds.count)
        return True

    def first_plan(self) -> Plan:
        least = 1 << (self._context.form.risk.least_samples - 1).bit_length()
        is_dear = self._context.is_large or self._context.oracle.size >= _DEAR_SIZE
        size, batch = _FIRST_IF_LARGE if is_dear else (_FIRST_SIZE, _FIRST_BATCH)
        size, batch = max(size, least // SCOUTS), max(batch, least // BATCHES)
        sizes = min(size, self.size_limit), min(batch, self._batch_limit)
        return Plan(sizes, decisive=False, exhausted=False, needed=0.0)

    def carry_out(self, step: Plan) -> None:
        """Run a round. Large enough replications are kept, unless scouts must now decide."""
        oracle, rounds = self._context.oracle, self._rounds
        size, self._batch = step.sizes
        if size > self._size or (step.decisive and self._are_scouts):
            before = oracle.work
            count = rounds.count if step.decisive else min(rounds.count, SCOUTS)
            rounds.replicate(size, count)
            self._are_scouts = not step.decisive
            self._size = min(one.samples for one in rounds.replications)
            self._replication_work = (oracle.work - before) * rounds.count // count
        before = oracle.work
        rounds.evaluate(self._batch)
        self._evaluation_work = oracle.work - before

    def next_plan(self, target: float, alpha: float) -> Plan:
        found = self._rounds.bounds(alpha)
        assert found.lower is not None
        assert found.upper is not None
        size, batch, width = self._size, self._batch, found.evaluation_width
        rate = measured_rate(self._earlier, (batch, width), self._least_rate)
        self._earlier = batch, width
        # Where the two widths are independent, they add in quadrature.
        noise = math.hypot(student_width(found.spread, self._rounds.count, alpha), width / 2)
        shortfall = found.upper.value - found.lower.value + found.overlap + noise - width / 2
        takes_any_size = self._context.streams.distribution.dimension >= _MANY_DIMENSIONS
        sides = [
            Side(
                size,
                self.size_limit,
                shortfall,
                _BIAS_RATE,
                self._replication_work / size + self._draw * self._rounds.count,
                takes_any_size,
            ),
            Side(
                batch,
                self._batch_limit,
                width,
                rate,
                self._evaluation_work / batch + self._draw * BATCHES,
                takes_any_size and rate <= self._least_rate,
            ),
        ]
        return plan(sides, target)

    def is_dearer_than_enumerating(self, step: Plan) -> bool:
        count = self._context.outcome_count
        if count is None or count > self._fitting:
            return False
        return count * self._replication_work / (self._rounds.count * self._size) <= step.needed
