"""Many small groups, each with its own fit."""

import numpy as np
import pandas as pd

from benchmarking.work import Work

_GROUPS, _SIZE = 2000, 50


def _groups() -> pd.DataFrame:
    """Each has its own life, and about 30% are censored at random."""
    random = np.random.default_rng(19)
    line = np.repeat(np.arange(_GROUPS), _SIZE)
    scale = 100 * random.lognormal(0, 0.3, _GROUPS)[line]
    life, end = scale * random.weibull(1.5, len(line)), random.exponential(250, len(line))
    return pd.DataFrame({"time": np.minimum(life, end), "status": 1.0 * (life <= end), "line": 1.0 * line})


WORKS = {
    name: Work(
        f"Weibull fits of 2,000 groups of 50, by `{option}`", f"groups.by_{option}", _groups, ("R",), 10
    )
    for name, option in (("groups", "group"), ("for-each", "for_each"))
}
