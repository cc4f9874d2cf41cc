"""Cox models with a gamma frailty, and with a lasso."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarking.work import Work


def _lives(random: np.random.Generator, x: np.ndarray, risk: np.ndarray) -> pd.DataFrame:
    """Exponential lives, about a third of them censored, in whole hours."""
    failure, censoring = random.exponential(1 / risk), random.exponential(2.5, len(risk))
    outcome = {"time": np.ceil(8760 * np.minimum(failure, censoring)), "status": 1 * (failure <= censoring)}
    return pd.DataFrame(outcome | {f"x{number}": column for number, column in enumerate(x.T)})


def clustered(rows: int, clusters: int) -> pd.DataFrame:
    """Five covariates, and a frailty of variance 0.5."""
    random = np.random.default_rng(clusters)
    x, cluster = random.normal(size=(rows, 5)), random.integers(clusters, size=rows)
    risk = random.gamma(2, 0.5, clusters)[cluster] * np.exp(x @ [0.3, -0.3, 0.3, -0.3, 0.3])
    return _lives(random, x, risk).assign(cluster=cluster)


def wide(rows: int, width: int) -> pd.DataFrame:
    """Every pair of columns has a correlation of 0.2, and 20 of them have an effect."""
    random = np.random.default_rng(width)
    x = random.normal(size=(rows, width)) + 0.5 * random.normal(size=(rows, 1))
    return _lives(random, x, np.exp(x[:, :20] @ np.tile([0.2, -0.2], 10)))


WORKS = {
    "frailty": Work(
        "Gamma frailty, 20,000 × 5 in 1,000 clusters",
        "cox_variants.frailty",
        partial(clustered, 20_000, 1000),
        ("SurPyval", "R"),
        6,
        # R ends its search for the variance early.
        agreement=1e-2,
    ),
    "lasso": Work(
        "Lasso path, 10,000 × 500",
        "cox_variants.lasso",
        partial(wide, 10_000, 500),
        ("R",),
        1,
        agreement=5e-3,
    ),
}
