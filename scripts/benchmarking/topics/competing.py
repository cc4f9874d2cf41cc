"""Fine and Gray's model, with its standard errors."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarking.growth import growth
from benchmarking.samples import lifetimes
from benchmarking.work import Work

_PEERS = ("SurPyval", "R")


def two_causes(rows: int, days: bool = False) -> pd.DataFrame:
    """Five covariates. About 40% of the failures are of the competing cause."""
    frame = lifetimes(rows, covariates=5, days=days)
    competing = np.random.default_rng(rows).logistic(size=rows) > 0.5 + frame["x0"] / 2
    return frame.assign(status=frame["status"] * (1 + competing))


WORKS = {
    "fine-gray": Work(
        "Fine-Gray, 20,000 × 5 (R: cmprsk)", "competing.fine_gray", partial(two_causes, 20_000), _PEERS, 6
    ),
    "fine-gray-days": Work(
        "Fine-Gray, whole days (R: survival)",
        "competing.fine_gray_days",
        partial(two_causes, 20_000, days=True),
        _PEERS,
        6,
    ),
}
PARTS = {"fine-gray-growth": partial(growth, "Fine-Gray", "competing.fine_gray", two_causes)}
