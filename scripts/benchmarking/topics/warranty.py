"""A Nevada table costs what its cells do, however many units they count."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import survpipe
from benchmarking.markdown import figure, heading, row, verdict
from survpipe.reports.inputs import StoredAnalysis
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.settings import ReportSettings

_MONTHS, _RUNS = 36, 3
_UNITS = (100_000, 10_000_000, 1_000_000_000)


def _write_table(path: Path, units: int) -> None:
    random, each = np.random.default_rng(1), -(-units // _MONTHS)
    months = pd.period_range("2023-01", periods=_MONTHS, freq="M").strftime("%b %Y").tolist()
    lines = [["Month", "Shipped", *months]]
    for position, month in enumerate(months):
        alive = np.exp(-((np.arange(_MONTHS + 1 - position) / 200) ** 1.3))
        returns = random.multinomial(each, np.append(-np.diff(alive), alive[-1]))[:-1]
        lines.append([month, each, *[""] * position, *returns])
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def _file_to_report(path: Path) -> float:
    started = time.process_time()
    data = survpipe.load(path, nevada=True)
    fit = survpipe.parametric(data)
    results = [fit, survpipe.forecast(data, model=fit, periods=12, warranty=_MONTHS)]
    analyses = [StoredAnalysis(each.method, each.method, each) for each in results]
    page = render_dataset("fleet", None, None, data, None, analyses, {}, ReportSettings())
    if page.digest["failures"]:
        raise SystemExit(f"nevada: {page.digest['failures']}")
    return time.process_time() - started


def nevada(scratch: Path) -> None:
    scratch.mkdir(parents=True, exist_ok=True)
    heading(
        "A Nevada table of 36 shipments",
        "Units",
        "File to report (CPU s)",
        "Peak allocated MB",
        "Within 1.5 times the first",
    )
    seconds = []
    for units in _UNITS:
        _write_table(path := scratch / f"nevada-{units}.csv", units)
        seconds.append(min(_file_to_report(path) for _ in range(_RUNS)))
        tracemalloc.start()
        _file_to_report(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(f"{units:,}", figure(seconds[-1]), f"{peak:.0f}", verdict(seconds[-1] <= 1.5 * seconds[0]))


PARTS = {"nevada": nevada}
