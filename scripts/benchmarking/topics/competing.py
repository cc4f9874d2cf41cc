"""Fine and Gray's model, with its standard errors."""

from functools import partial
from math import log
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarking.markdown import figure, heading, row, verdict
from benchmarking.measure import measure, write_data
from benchmarking.samples import MILLION, lifetimes
from benchmarking.work import Work

_PEERS = ("SurPyval", "R")
_CAP = 120


def two_causes(rows: int, days: bool = False) -> pd.DataFrame:
    """Five covariates. About 40% of the failures are of the competing cause."""
    frame = lifetimes(rows, covariates=5, days=days)
    competing = np.random.default_rng(rows).logistic(size=rows) > 0.5 + frame["x0"] / 2
    return frame.assign(status=frame["status"] * (1 + competing))


def growth(scratch: Path) -> None:
    heading("Fine-Gray as it grows", "Rows", "Seconds", "Peak MB", "Nanoseconds / (n log n)")
    costs = []
    for rows in (MILLION // 100, MILLION // 10, MILLION):
        write_data(two_causes(rows), folder := scratch / f"fine-gray-{rows}")
        timing = measure("survpipe", "competing.fine_gray", folder, _CAP)
        costs.append(1e9 * timing.seconds / (rows * log(rows)))
        met = f", {verdict(costs[-1] <= costs[0])}" if rows == MILLION else ""
        row(f"{rows:,}", figure(timing.seconds), figure(timing.peak_mb), figure(costs[-1]) + met)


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
PARTS = {"fine-gray-growth": growth}
