"""Whether a work takes no more than n log n."""

from collections.abc import Callable
from math import log
from pathlib import Path

import pandas as pd

from benchmarking.markdown import figure, heading, row, verdict
from benchmarking.measure import measure, write_data
from benchmarking.samples import MILLION

_CAP = 120


def growth(title: str, function: str, data: Callable[[int], pd.DataFrame], scratch: Path) -> None:
    heading(f"{title} as it grows", "Rows", "Seconds", "Peak MB", "Nanoseconds / (n log n)")
    costs = []
    for rows in (MILLION // 100, MILLION // 10, MILLION):
        write_data(data(rows), folder := scratch / f"{function}-{rows}")
        timing = measure("survpipe", function, folder, _CAP)
        costs.append(1e9 * timing.seconds / (rows * log(rows)))
        met = f", {verdict(costs[-1] <= costs[0])}" if rows == MILLION else ""
        row(f"{rows:,}", figure(timing.seconds), figure(timing.peak_mb), figure(costs[-1]) + met)
