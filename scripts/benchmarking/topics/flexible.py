"""Spline and cure regressions."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarking.samples import lifetimes
from benchmarking.work import Work

_ROWS = 20_000
_PEERS = ("SurPyval", "R", "lifelines")
# lifelines places its knots differently, which moves the coefficients by less than this.
_OWN_KNOTS = 3e-3


def with_cured(rows: int) -> pd.DataFrame:
    """Five covariates act on Weibull lives, and on the odds of being among the 40% who are cured."""
    random = np.random.default_rng(rows)
    x = random.normal(size=(rows, 5))
    failure = 500 * random.weibull(1.5, rows) * np.exp(x @ [0.2, -0.2, 0.2, -0.2, 0.2])
    failure[random.logistic(size=rows) < -0.4 + x @ [0.5, 0.3, 0.0, -0.3, -0.5]] = np.inf
    censoring = random.uniform(200, 3000, rows)
    outcome = {"time": np.minimum(failure, censoring), "status": 1 * (failure <= censoring)}
    return pd.DataFrame(outcome | {f"x{number}": column for number, column in enumerate(x.T)})


WORKS = {
    "spline": Work(
        "Spline with 2 inner knots, 20,000 × 5",
        "flexible.spline",
        partial(lifetimes, _ROWS, 5),
        _PEERS,
        6,
        agreement=_OWN_KNOTS,
    ),
    "cure": Work(
        "Weibull cure, 20,000 × 5 in both parts", "flexible.cure", partial(with_cured, _ROWS), _PEERS, 6
    ),
}
