"""Growing the two samples towards a target gap, and keeping track of what each costs."""

from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation import batch_size
from pyomo_sd.inference.planning import Plan, Side, measured_rate, plan
from pyomo_sd.methods.compromise.bounds import Bounds
from pyomo_sd.methods.compromise.rounds import Rounds
from pyomo_sd.methods.options import MAX_SAMPLES, CompromiseOptions
from pyomo_sd.methods.sd.decomposition import DEFAULT_SAMPLE_LIMIT

_FIRST_SIZE = 64
_FIRST_BATCH = 32
_EVALUATION_LIMIT = 2**24
# What the outcomes of one sample may take up, with their bases and shortlists.
_SAMPLE_BYTES = 2**28
_SHORTLIST_BYTES = 100
# A sample's bias, which is most of the replications' part of the gap, falls nearly as 1 / size.
_BIAS_RATE = 0.8


def batch_limit(options: CompromiseOptions) -> int:
    return batch_size(options.evaluation_samples or _EVALUATION_LIMIT)


class Growth:
    def __init__(self, context: Context, options: CompromiseOptions, rounds: Rounds) -> None:
        self._context = context
        self._rounds = rounds
        per_outcome = context.oracle.new_bases(1).size + 16 * len(context.form.entry_row)
        self._fitting = _SAMPLE_BYTES // (per_outcome + _SHORTLIST_BYTES)
        most = min(1 << self._fitting.bit_length() - 1, MAX_SAMPLES)
        self._size_limit = options.samples or (most if options.certify else DEFAULT_SAMPLE_LIMIT)
        self._batch_limit = batch_limit(options)
        self._size = self._batch = 0
        self._replication_work = self._evaluation_work = 0
        self._earlier: tuple[int, float] | None = None

    def first_plan(self) -> Plan:
        sizes = min(_FIRST_SIZE, self._size_limit), min(_FIRST_BATCH, self._batch_limit)
        return Plan(sizes, decisive=False, exhausted=False, needed=0.0)

    def carry_out(self, step: Plan) -> None:
        """A round that only informs the next plan keeps replications that are large enough."""
        oracle, rounds = self._context.oracle, self._rounds
        size, self._batch = step.sizes
        if step.decisive or size > self._size:
            before = oracle.work
            rounds.replicate(size)
            self._size = min(one.samples for one in rounds.replications)
            self._replication_work = oracle.work - before
        before = oracle.work
        rounds.evaluate(self._batch)
        self._evaluation_work = oracle.work - before

    def next_plan(self, found: Bounds, target: float) -> Plan:
        size, batch, width = self._size, self._batch, found.evaluation_width
        rate = measured_rate(self._earlier, (batch, width))
        self._earlier = batch, width
        sides = [
            Side(size, self._size_limit, found.gap - width, _BIAS_RATE, self._replication_work / size),
            Side(batch, self._batch_limit, width, rate, self._evaluation_work / batch),
        ]
        return plan(sides, target)

    def is_dearer_than_enumerating(self, step: Plan) -> bool:
        count = self._context.outcome_count
        if count is None or count > self._fitting:
            return False
        return count * self._replication_work / (self._rounds.count * self._size) <= step.needed
