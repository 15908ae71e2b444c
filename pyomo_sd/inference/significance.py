"""The p-values of tests on two sets of values. They are one-sided unless it says otherwise."""

import numpy as np
from scipy import special

from pyomo_sd.arrays import Floats


def welch_test(values: Floats, others: Floats) -> float:
    """Welch's t-test, against the values' mean being no larger than the others'."""
    counts = np.array([len(values), len(others)])
    errors = np.array([values.var(ddof=1), others.var(ddof=1)]) / counts
    lead = values.mean() - others.mean()
    if not errors.any():
        return 0.0 if lead > 0 else 1.0
    freedom = 1 / ((errors / errors.sum()) ** 2 / (counts - 1)).sum()
    return float(special.stdtr(freedom, -lead / np.sqrt(errors.sum())))


def f_test(values: Floats, others: Floats) -> float:
    """The F-test, against the values' variance being no smaller than the others'."""
    if not others.var():
        return 1.0
    ratio = values.var(ddof=1) / others.var(ddof=1)
    return float(special.fdtr(len(values) - 1, len(others) - 1, ratio))


def paired_t_test(differences: Floats) -> float:
    """The two-sided paired t-test."""
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    if not error:
        return float(not differences.any())
    return float(2 * special.stdtr(len(differences) - 1, -abs(differences.mean()) / error))
