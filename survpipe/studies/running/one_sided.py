"""One-sided tests from the estimates and p-values of any method."""

import numpy as np

from survpipe.core.estimates import TEST, split_term
from survpipe.studies.running.estimates import Rows

ALTERNATIVES = ("two-sided", "less", "greater")

_WITHOUT_DIRECTION = (TEST, f"trend_{TEST}", f"ph_{TEST}")


def one_sided(rows: Rows, alternative: str) -> Rows:
    """Half the p-value lies on the side of the estimate. Tests that have no estimate are left out."""
    names = [name for _, name in rows.terms]
    rows = rows.take(~np.isin(names, _WITHOUT_DIRECTION)[rows.term])
    null = np.array([split_term(name)[0] == "restricted_mean_ratio" for name in names], float)[rows.term]
    numbers = rows.numbers.copy()
    half = np.where(np.isnan(numbers[:, 0]), np.nan, numbers[:, -1] / 2)
    numbers[:, -1] = np.where((numbers[:, 0] < null) == (alternative == "less"), half, 1 - half)
    return rows._replace(numbers=numbers)
