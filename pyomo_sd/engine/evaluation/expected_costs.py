"""The expected cost of decisions, over all outcomes or over fresh ones, in constant memory."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.control import Control, Scorer
from pyomo_sd.engine.evaluation.control_design import control_at, may_pay
from pyomo_sd.engine.evaluation.costs import Costs, joined
from pyomo_sd.engine.evaluation.feasibility.verdict import verdict_on
from pyomo_sd.engine.forms.risk_measures import (
    EXPECTATION,
    MeanCVaR,
    MeanExcess,
    MeanSemiDeviation,
    RiskMeasure,
)
from pyomo_sd.engine.recourse.oracle import Oracle
from pyomo_sd.engine.tasks import Tasks, remembered

BATCHES = 64
KEPT_OUTCOMES = 2**20
# By default, enough for a histogram.
KEPT_BY_DEFAULT = 2**14
_MOST_SORTED = 2**24
# Opening a stream takes about as long as this many outcomes times nonzeros.
_STREAM_WORK = 20_000
# A second decision is solved on one outcome in this many.
_THINNING = 4
# CVaR's threshold is chosen on one outcome for so many that are evaluated.
_PILOT_RATIO = 8


def default_samples(context: Context, solved: int = 0) -> int:
    """Enough to be no less exact than replications that solved this many outcomes in all."""
    least = min(1 << context.form.risk.least_samples.bit_length(), _MOST_SORTED)
    if context.is_large:
        return max(2**11, least)
    if context.streams.distribution.is_costly or context.form.has_integer_recourse:
        return max(2**13, least)
    return max(2**15, 1 << solved.bit_length(), least)


def batch_size(samples: int) -> int:
    return -(-samples // BATCHES)


def exact_costs(context: Context, point: Floats) -> Costs:
    first, risk = context.form.first_value(point), context.form.risk
    costs, most = (
        Costs(np.array([first]), exact=True),
        KEPT_OUTCOMES if risk is EXPECTATION else 2**62,
    )
    for deviations, probabilities in context.enumeration():
        costs.add(context.oracle.values(point, deviations), probabilities, deviations, most)
    if risk is not EXPECTATION and not costs.failures:
        costs.means[0] = plug_in(context, point, costs)
    return costs


def plug_in(context: Context, point: Floats, costs: Costs) -> float:
    """The objective over the outcomes that were kept, as if they were all there are."""
    values, weights = map(np.concatenate, zip(*costs.kept, strict=True))
    return context.form.risk.value(
        context.form.first_value(point) + values, weights / weights.sum()
    )


def sampled_costs(
    context: Context,
    points: list[Floats],
    size: int,
    *key: int,
    kept: int = KEPT_BY_DEFAULT,
    last_scoring_risk: RiskMeasure | None = None,
) -> list[Costs]:
    """All points on the same fresh outcomes: `BATCHES` independent batches of `size`.

    Under risk, the mean of a batch is biased high if at all, so its upper limit is a bound.
    The first point's failures include any that a search of the support finds.
    """
    context.oracle.anchor_at(points[0])
    context.run.progress.activity(f"evaluating on {BATCHES * size:,} fresh outcomes")
    pilot, given = BATCHES * size // _PILOT_RATIO, [last_scoring_risk] if last_scoring_risk else []
    unknown = points[: len(points) - len(given)]
    scoring_risks = [
        _upper_scoring_risk(context, point, pilot, *key, BATCHES) for point in unknown
    ] + given
    averse = [scoring_risks] * (context.form.risk is not EXPECTATION)
    control = None
    if may_pay(context, BATCHES * size):
        step = partial(control_at, context, points, BATCHES * size, *key, BATCHES + 1)
        control = remembered(context, ("control", size, key, *points), step)
    how: dict[str, Any] = {
        "kept": kept // BATCHES,
        "scoring_risks": scoring_risks,
        "control": control,
    }
    batches = Tasks(
        context,
        ("evaluate", size, key, *points, *averse),
        lambda k: batch_costs(context, points, size, *key, k, **how),
        BATCHES,
    ).run(BATCHES * (size * context.oracle.weight + _STREAM_WORK))
    found = [joined(list(own)) for own in zip(*batches, strict=True)]
    if not found[0].failures and len(failures := verdict_on(context, points[0]).failures):
        found[0].failures = [failures]
    return found


def batch_costs(
    context: Context,
    points: list[Floats],
    size: int,
    *key: int,
    kept: int = 0,
    scoring_risks: list[RiskMeasure] | None = None,
    control: Control | None = None,
) -> list[Costs]:
    """All points on the outcomes of one stream. Each has a risk measure that scores its costs."""
    firsts = list(map(context.form.first_value, points))
    results = [Costs(np.array([first]), keys=[key]) for first in firsts]
    scorers = [
        _scorer(_centred(context, point, scoring_risk, size, *key), first)
        for point, first, scoring_risk in zip(
            points, firsts, scoring_risks or [EXPECTATION] * len(points), strict=True
        )
    ]
    stream, oracle = context.streams.open(*key), context.oracle
    errors = -control.means(context, size, scorers, *key, 1) if control else np.zeros(len(points))
    kept = kept if kept < size else context.streams.distribution.strata.total(size)
    for parameters, weights, is_rare in stream.parts(size, oracle.parts):
        deviations = context.form.deviations(parameters)
        if control:
            errors += weights.sum() * _control_scores(control, deviations, scorers)
        found = _values(oracle, points, deviations, scorers, is_thinned=not is_rare)
        for costs, (values, scores), error in zip(results, found, errors.tolist(), strict=True):
            costs.add(values, weights, deviations, kept * (costs is results[0]), scores, is_rare)
            costs.control_error = error
    return results


def outcomes_of(context: Context, costs: Costs) -> tuple[Floats, Floats]:
    """The parameters and the probabilities of the outcomes that sampled costs were taken on."""
    size = context.streams.distribution.strata.usual_within(costs.samples // len(costs.keys))
    streams = (context.streams.open(*key) for key in costs.keys)
    parts = [part for stream in streams for part in stream.parts(size, context.oracle.parts)]
    weights = np.concatenate([part.weights for part in parts]) / len(costs.keys)
    return np.vstack([part.parameters for part in parts]), weights


def _control_scores(control: Control, deviations: Floats, scorers: list[Scorer]) -> Floats:
    """Its mean at each point, thinned just as `_values` thins the costs."""
    values = control.values(deviations, len(scorers))
    scores = np.array([scorer(own) for scorer, own in zip(scorers, values, strict=True)])
    return np.asarray(scores[0].mean() + (scores - scores[0])[:, _thinned(values[0])].mean(axis=1))


def _thinned(values: Floats) -> slice:
    return slice(-(-len(values) // _THINNING))


def pilot_costs(context: Context, point: Floats, size: int, *key: int) -> Floats:
    """Equally likely total costs, from those of some outcomes that have a recourse."""
    kept = batch_costs(context, [point], size, *key, kept=size)[0].kept
    values, weights = map(np.concatenate, zip(*kept, strict=True))
    if not (is_finite := np.isfinite(values)).any():
        return np.zeros(1)
    costs, weights = context.form.first_value(point) + values[is_finite], weights[is_finite]
    return _cell_means(costs, weights, size) if context.streams.distribution.strata else costs


def _cell_means(values: Floats, weights: Floats, count: int) -> Floats:
    """The weighted values' means between their quantiles, in so many cells of one probability."""
    order, shares = np.argsort(values), weights / weights.sum()
    reached, sums = (np.append(0.0, np.cumsum(own[order])) for own in (shares, shares * values))
    return np.diff(np.interp(np.linspace(0, reached[-1], count + 1), reached, sums)) * count


def _upper_scoring_risk(context: Context, point: Floats, size: int, *key: int) -> RiskMeasure:
    """CVaR is the least of some expectations. Other outcomes choose one, which is then no lower."""
    risk = context.form.risk
    if not isinstance(risk, MeanCVaR):
        return risk
    size = min(size, KEPT_OUTCOMES)
    return risk.for_samples(
        remembered(
            context, ("pilot", size, key, point), lambda: pilot_costs(context, point, size, *key)
        )
    )[1]


def _centred(
    context: Context, point: Floats, scoring_risk: RiskMeasure, size: int, *key: int
) -> RiskMeasure:
    """The excess over an independent estimate of the mean is no less than that over the mean."""
    if not isinstance(scoring_risk, MeanSemiDeviation):
        return scoring_risk
    others = pilot_costs(context, point, min(-(-size // 2), KEPT_OUTCOMES), *key, 0)
    return MeanExcess(float(others.mean()), scoring_risk.weight)


def _scorer(scoring_risk: RiskMeasure, first: float) -> Scorer:
    if scoring_risk is EXPECTATION:
        return lambda values: values
    return lambda values: scoring_risk.scores(first + np.nan_to_num(values, posinf=0.0)) - first


def _values(
    oracle: Oracle,
    points: list[Floats],
    deviations: Floats,
    scorers: list[Scorer],
    is_thinned: bool,
) -> Iterator[tuple[Floats, Floats]]:
    """The first point's recourse costs and scores, and for each other point scores with the right
    mean. Its difference from the first varies little, so a few of the outcomes measure it well.
    """
    bases = oracle.new_bases(len(deviations) * (len(points) > 1))
    values = oracle.values(points[0], deviations, bases if len(bases) else None)
    yield values, (scores := scorers[0](values))
    few = _thinned(values)
    for point, scorer in zip(points[1:], scorers[1:], strict=True):
        if is_thinned and np.isfinite(values).all():
            own = oracle.values(point, deviations[few], bases[few])
            if np.isfinite(own).all():
                yield values, scores + (scorer(own) - scores[few]).mean()
                continue
        yield (own := oracle.values(point, deviations, bases)), scorer(own)


def is_exact(context: Context, samples: int | None) -> bool:
    """Whether an evaluation that may take so many outcomes takes all there are."""
    count = context.outcome_count
    if samples is None:
        return context.is_enumerable
    return count is not None and count <= (
        samples if context.form.risk is EXPECTATION else min(samples, _MOST_SORTED)
    )


def expected_costs(
    context: Context, point: Floats, samples: int | None, *key: int, kept: int = KEPT_BY_DEFAULT
) -> Costs:
    if is_exact(context, samples):
        return exact_costs(context, point)
    size = batch_size(samples or default_samples(context))
    return sampled_costs(context, [point], size, *key, kept=kept)[0]
