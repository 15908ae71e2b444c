"""What one decision costs over some outcomes, and the interval that follows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.control import controlled
from pyomo_sd.inference.intervals import half_width, largest_jump, unseen_margin
from pyomo_sd.inference.tails import extremes, is_too_heavy
from pyomo_sd.results.solution import Bound, Kind
from pyomo_sd.storage.archive import storable
from pyomo_sd.uncertainty.sampling import Purpose

_LANDMARKS = 128  # from each batch
_ROUNDING = 1e-15


@storable("Costs")
@dataclass
class Costs:
    """What one decision costs: the mean of each independent batch, or one exact mean."""

    means: Floats
    exact: bool = False
    samples: int = 0
    infeasible_share: float = 0.0
    landmarks: list[Floats] = field(default_factory=list)  # the first values, and all extreme ones
    failures: list[Floats] = field(default_factory=list)
    kept: list[tuple[Floats, Floats]] = field(default_factory=list)  # recourse costs and weights
    keys: list[tuple[int, ...]] = field(default_factory=list)  # of the streams that were used
    control_error: float = 0.0  # of a single batch
    tails: list[Floats] = field(default_factory=list)  # the lowest and highest usual values
    size_tails: list[Floats] = field(default_factory=list)  # and those of the outcomes' norms
    rare_jump: float = 0.0  # the most that one rare outcome adds, as if it had the usual weight

    def add(
        self,
        values: Floats,
        weights: Floats,
        deviations: Floats,
        most_kept: int,
        scores: Floats | None = None,
        is_rare: bool = False,
    ) -> None:
        """To a single batch. Under risk, the mean is that of the `scores`. Rare parts come last."""
        if self.samples < most_kept:
            room = slice(most_kept - self.samples)
            self.kept.append((values[room].copy(), weights[room].copy()))
        failed = np.isinf(values)
        if failed.any():
            self.infeasible_share += float(weights[failed].sum())
            self.failures = self.failures or [deviations[failed][:256]]
        else:
            scores = values if scores is None else scores
            self.means[0] += weights @ scores
            self._mark(scores, weights, is_rare)
            if not (is_rare or self.exact):
                squares = np.einsum("ij,ij->i", deviations, deviations)
                self.size_tails.append(np.sqrt(extremes(squares)))
        self.samples += len(values)

    def _mark(self, scores: Floats, weights: Floats, is_rare: bool) -> None:
        """Keep what tells how much an outcome that was not drawn could add."""
        if not is_rare:
            self.tails.append(ends := extremes(scores))
            early = scores[: max(_LANDMARKS - self.samples, 0)]
            self.landmarks.append(np.append(early, [ends.min(), ends.max()]))
        elif self.landmarks:
            departures = weights * np.abs(scores - self.landmarks[0].mean())
            self.rare_jump = max(self.rare_jump, float(departures.max()) * self.samples)

    def has_heavy_tail(self, context: Context) -> bool:
        """Whether outcomes beyond those drawn may hold more of the mean than an interval allows.

        A steep penalty looks like a heavy tail in a sample, so the outcomes must have one too.
        Only a recourse coefficient near zero can make a heavy tail out of a light one.
        """
        if self.exact or not self.tails or context.outcome_count is not None:
            return False
        tails, variance = (
            np.concatenate(self.tails),
            context.streams.distribution.has_finite_variance,
        )
        if not is_too_heavy(tails, self.samples, has_finite_variance=False):
            return False
        causes = [np.concatenate(self.size_tails)] + [tails] * bool(
            len(context.form.varying.matrix_entry)
        )
        return variance is False or any(is_too_heavy(own, self.samples, variance) for own in causes)

    def bound(self, alpha: float, context: Context) -> Bound | None:
        """None if any outcome had no recourse: an average over the rest would mislead."""
        if self.failures:
            return None
        mean = float(self.means.mean())
        if self.exact:
            return Bound(mean, 0.0, "deterministic")
        width = half_width(self.means, alpha, context.streams.rng(Purpose.BOOTSTRAP, 0))
        jump = max(largest_jump(np.concatenate(self.landmarks)), self.rare_jump)
        width += unseen_margin(jump, self.samples, alpha)
        is_doubtful = self.has_heavy_tail(context) or is_flat(context, mean, width)
        return Bound(mean, width, "estimate" if is_doubtful else kind_from(context, self.samples))


def is_flat(context: Context, value: float, width: float) -> bool:
    """Whether a sample showed no variation in a cost that can vary, and so has no interval."""
    form = context.form
    can_vary = form.recourse_cost.any() or len(form.varying.cost_entry) > 0
    return bool(can_vary and width <= _ROUNDING * abs(value))


def kind_from(context: Context, samples: int) -> Kind:
    return "statistical" if samples >= context.form.risk.least_samples else "estimate"


def excess(context: Context, costs: Costs, base: Costs, alpha: float) -> Bound | None:
    """By how much one cost is above another that was taken on the same outcomes."""
    if costs.failures or base.failures:
        return None
    pairs, usual = zip(costs.kept, base.kept, strict=True), costs.kept[0][1].max() or 1.0
    values = [(own - theirs) * (weights / usual) for (own, weights), (theirs, _) in pairs]
    paired = Costs(costs.means - base.means, costs.exact, costs.samples, landmarks=values)
    if costs.has_heavy_tail(context) or base.has_heavy_tail(context):
        paired.tails, paired.size_tails = list(map(extremes, values)), costs.size_tails
    return paired.bound(alpha, context)


def joined(batches: list[Costs]) -> Costs:
    lists: dict[str, Any] = {
        name: [item for batch in batches for item in getattr(batch, name)]
        for name in ("landmarks", "failures", "kept", "keys", "tails", "size_tails")
    }
    means = np.concatenate([batch.means for batch in batches])
    errors = np.array([batch.control_error for batch in batches])
    return Costs(
        controlled(means, errors) if errors.any() else means,
        samples=sum(batch.samples for batch in batches),
        infeasible_share=sum(batch.infeasible_share for batch in batches) / len(batches),
        rare_jump=max(batch.rare_jump for batch in batches),
        **lists,
    )
