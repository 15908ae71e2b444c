"""The distributions that users give, as factors of a joint distribution."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import ModelError, some_of
from pyomo_sd.modeling.declared.conversion import as_numbers, frame_of, index_of
from pyomo_sd.modeling.declared.discrete import Discrete, tables
from pyomo_sd.modeling.declared.labels import Label, labels_of, positions
from pyomo_sd.modeling.declared.laws import laws_of, tails_of
from pyomo_sd.modeling.declared.markov import Markov, chain_of
from pyomo_sd.uncertainty.distributions import CorrelatedNormal, Factor, Quantiles, Sampler, Table

_LISTED_VALUES = 10_000


def factors_for(distribution: Any, elements: Sequence[Any], owner: str) -> list[Factor]:
    """Factors whose parameters, side by side, are the elements."""
    if isinstance(distribution, Discrete):
        return list(tables(distribution, elements, owner))
    if isinstance(distribution, Markov):
        return [chain_of(distribution, labels_of(elements), owner)]
    if hasattr(distribution, "iloc"):
        raise ModelError(f"The distribution of {owner} is a bare table. Give Discrete(table).")
    if isinstance(distribution, Mapping):
        return _by_index(distribution, elements, owner)
    if hasattr(distribution, "ppf") or hasattr(distribution, "icdf"):
        return _univariate(_in_order(distribution, elements, owner), len(elements), owner)
    if type(distribution).__name__ == "multivariate_normal_frozen":
        return [_correlated_normal(distribution, len(elements), owner)]
    if hasattr(distribution, "rvs"):
        return [Sampler(partial(_variates, distribution), len(elements), owner)]
    if hasattr(distribution, "resample"):
        return [Sampler(partial(_resampled, distribution), len(elements), owner)]
    if callable(distribution):
        labels = labels_of(elements)
        return [Sampler(partial(_by_label, distribution, labels, owner), len(elements), owner)]
    raise ModelError(
        f"The distribution of {owner} is of type {type(distribution).__name__}. Give a SciPy "
        "distribution, Discrete(values), a dict of those by index, or a function (rng, n)."
    )


def _by_index(given: Mapping[Any, Any], elements: Sequence[Any], owner: str) -> list[Factor]:
    indices = [element.index() for element in elements]
    known = set(indices)
    if extra := [repr(index) for index in given if index not in known]:
        raise ModelError(f"{owner} has no index {some_of(extra)}. Key the dict by its indices.")
    if missing := [repr(index) for index in indices if index not in given]:
        raise ModelError(
            f"The dict for {owner} lacks {some_of(missing)}. Add them, or declare single elements."
        )
    return [f for e in elements for f in factors_for(given[e.index()], [e], e.name)]


def _univariate(distribution: Any, count: int, owner: str) -> list[Factor]:
    inverse_cdf = getattr(distribution, "ppf", None) or distribution.icdf
    try:
        with np.errstate(all="ignore"):
            median = np.asarray(inverse_cdf(0.5), dtype=float)
    except TypeError as error:
        raise ModelError(f"The distribution of {owner} lacks its parameters. Call it.") from error
    if _is_scipy_family(distribution):
        raise ModelError(
            f"The distribution of {owner} lacks its parameters. Call it, as in "
            f"stats.{distribution.name}(loc=0, scale=1)."
        )
    if not np.isfinite(median).all():
        raise ModelError(f"The distribution of {owner} has invalid parameters. Check them.")
    if median.shape not in ((), (1,), (count,)):
        raise ModelError(
            f"The distribution of {owner} has shape {median.shape}. Give it plain numbers as "
            f"parameters, or arrays of length {count}."
        )
    if median.ndim == 0 and (table := _finite_table(distribution)):
        return [table] * count
    if _is_discrete(distribution):  # SciPy's quantile at zero is one below the support
        inverse_cdf = partial(_at_least, inverse_cdf, distribution.support()[0])
    if median.ndim:
        return [Quantiles(inverse_cdf, count, laws_of(distribution, count))]
    if _is_discrete(distribution):
        low, high = map(float, distribution.support())
        return [Quantiles(inverse_cdf, count, mass=distribution.pmf, ends=(low, high))]
    laws = laws_of(distribution, count)
    # SciPy takes a third of a millisecond for each call of a truncated normal.
    if laws and laws[0].name == "normal":
        inverse_cdf = laws[0].quantiles
    return [Quantiles(inverse_cdf, count, laws, tails_of(distribution))]


def _is_scipy_family(distribution: Any) -> bool:
    """Such as `stats.norm` itself. A histogram is of the same class, but needs no parameters."""
    stats = sys.modules.get("scipy.stats")
    return getattr(stats, str(getattr(distribution, "name", "")), None) is distribution


def _at_least(inverse_cdf: Any, least: Any, levels: Floats) -> Floats:
    return np.asarray(np.maximum(inverse_cdf(levels), least))


def _is_discrete(distribution: Any) -> bool:
    """Whether a distribution is discrete. SciPy's newer kind always has both `pdf` and `pmf`."""
    if hasattr(distribution, "pdf"):
        return any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__)
    return hasattr(distribution, "pmf")


def _finite_table(distribution: Any) -> Table | None:
    """A discrete distribution with few values, which can then be enumerated."""
    if not _is_discrete(distribution):
        return None
    low, high = distribution.support()
    listed = getattr(distribution, "dist", distribution)
    if hasattr(listed, "xk"):
        return Table((listed.xk + (low - listed.xk.min()))[:, None].astype(float), listed.pk)
    if not high - low < _LISTED_VALUES:
        return None
    values = np.arange(low, high + 1, dtype=float)
    probabilities = distribution.pmf(values)
    return Table(values[:, None], probabilities) if abs(probabilities.sum() - 1) < 1e-9 else None


def _correlated_normal(distribution: Any, count: int, owner: str) -> Factor:
    mean, covariance = (np.array(a, dtype=float) for a in (distribution.mean, distribution.cov))
    if mean.shape != (count,):
        raise ModelError(
            f"The normal distribution of {owner} has {mean.size} dimensions. Give it {count}."
        )
    if not (np.isfinite(mean).all() and np.allclose(covariance, covariance.T)):
        raise ModelError(f"Give {owner} a finite mean and a symmetric covariance matrix.")
    return CorrelatedNormal(mean, covariance)


def _variates(distribution: Any, rng: np.random.Generator, count: int) -> Floats:
    drawn = distribution.rvs(size=count, random_state=rng)
    parts = drawn if isinstance(drawn, tuple) else [drawn]
    return np.hstack([np.reshape(part, (count, -1)) for part in parts])


def _resampled(density: Any, rng: np.random.Generator, count: int) -> Floats:
    return np.asarray(density.resample(count, seed=rng)).T


def _by_label(
    sampler: Any, labels: list[Label], owner: str, rng: np.random.Generator, count: int
) -> Any:
    """A sampler's rows. It may also give its columns, as a tuple or by label."""
    asked = count + (count == len(labels) > 1)  # or rows could not be told from columns
    drawn = sampler(rng, asked)
    if isinstance(drawn, Mapping):
        columns = list(drawn.values())
        drawn = tuple(columns[k] for k in positions(list(drawn), labels, owner))
    elif frame := frame_of(drawn):
        drawn = frame.cells[:, positions(frame.labels, labels, owner)]
    elif hasattr(drawn, "_fields"):
        drawn = tuple(drawn[k] for k in positions(list(drawn._fields), labels, owner))
    values = as_numbers(drawn)
    if isinstance(drawn, tuple) and values.shape == (len(labels), asked):
        values = values.T
    return values[:count] if values.shape[:1] == (asked,) else values


def _in_order(distribution: Any, elements: Sequence[Any], owner: str) -> Any:
    """SciPy takes a pandas Series by position. This puts each in the order of the elements."""

    def ordered(given: Any) -> Any:
        if (keys := index_of(given)) is None:
            return given
        return given.to_numpy()[positions(keys, labels_of(elements), owner)]

    args, named = getattr(distribution, "args", ()), getattr(distribution, "kwds", {})
    newer = getattr(distribution, "_original_parameters", {})  # of such as `stats.Normal`
    parameters = (*args, *named.values(), *newer.values())
    if any(map(np.ma.is_masked, parameters)):
        raise ModelError(f"The distribution of {owner} has a masked parameter. Fill it in.")
    if not any(hasattr(one, "iloc") for one in parameters):
        return distribution
    named = {name: ordered(one) for name, one in (named | newer).items()}
    return type(distribution)(**named) if newer else distribution.dist(*map(ordered, args), **named)
