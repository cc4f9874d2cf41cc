"""One-sided tests from the estimates and p-values of any method."""

import re
from collections.abc import Collection

import numpy as np

from survpipe.core.estimates import TEST, split_term
from survpipe.studies.running.estimates import Rows

ALTERNATIVES = ("two-sided", "less", "greater")

_WITHOUT_DIRECTION = re.compile(rf"(|ph_|trend_|\w+_trend_|\w+_fit_){TEST}")
# A variance cannot be below 0, so its p-value is of one side already.
_ONE_SIDED = "frailty_variance"


def one_sided(rows: Rows, alternative: str, coefficients: Collection[str]) -> Rows:
    """Half the p-value lies on the side of the estimate. Tests that have no estimate are left out.

    `coefficients` are named by the user, so their names say nothing of their kind.
    """
    names = ["" if name in coefficients else name for _, name in rows.terms]
    rows = rows.take(np.array([not _WITHOUT_DIRECTION.fullmatch(name) for name in names])[rows.term])
    null = np.array([split_term(name)[0] == "restricted_mean_ratio" for name in names], float)[rows.term]
    numbers, two_sided = rows.numbers.copy(), (np.array(names) != _ONE_SIDED)[rows.term]
    half = np.where(np.isnan(numbers[:, 0]), np.nan, numbers[:, -1] / 2)
    halved = np.where((numbers[:, 0] < null) == (alternative == "less"), half, 1 - half)
    numbers[two_sided, -1] = halved[two_sided]
    return rows._replace(numbers=numbers)
