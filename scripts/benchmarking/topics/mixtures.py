"""LVPLA's proof with covariates, against the time that SciPy takes to enumerate 12 rows without any."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarking.markdown import figure, heading, row, verdict
from benchmarking.measure import Timing, measure, write_data
from benchmarking.samples import mixture

_CAP = 600
_SEEDS = range(1, 6)
_SIZES = ((1, 100), (1, 1000), (1, 10_000), (2, 300))
_SLOPES = np.array([[0.5, -0.3], [-0.5, 0.4]])


def regressions(covariates: int, censored: int, seed: int) -> pd.DataFrame:
    """Two normal regressions under random right censoring, with as many exact rows as censored."""
    random = np.random.default_rng([seed, covariates, censored])
    population = np.arange(10 * censored) % 2
    x = random.normal(size=(len(population), covariates))
    value = random.normal(population + (x * _SLOPES[population, :covariates]).sum(axis=1), 1 + population)
    limit = random.normal(0.5, 1.5, len(population))
    frame = pd.DataFrame({"time": np.minimum(value, limit), "status": 1 * (value <= limit)})
    frame["population"] = np.where(value <= limit, population, np.nan)
    frame[[f"x{n}" for n in range(covariates)]] = x
    return frame.groupby("status").head(censored).reset_index(drop=True)


def _once(contender: str, work: str, frame: pd.DataFrame, folder: Path) -> Timing:
    write_data(frame, folder)
    timing = measure(contender, work, folder, _CAP, to_beat=-np.inf)
    if timing.fault:
        raise SystemExit(f"{work}: {contender} {timing.fault}.")
    return timing


def lvpla_with_covariates(scratch: Path) -> None:
    enumeration = _once("SciPy", "basic.lvpla", mixture(2, 12), scratch / "enumeration").seconds
    columns = "Covariates", "r", "Slowest (s)", "Most work", "Peak MB", "Certified"
    heading("LVPLA with covariates", *columns, f"Within {figure(enumeration)} s")
    for size in _SIZES:
        runs = [
            _once("survpipe", "mixtures.lvpla", regressions(*size, seed), scratch / f"{size}-{seed}")
            for seed in _SEEDS
        ]
        slowest, certified = max(run.seconds for run in runs), sum(run.answer["certified"][0] for run in runs)
        row(
            size[0],
            f"{size[1]:,}",
            figure(slowest),
            f"{max(run.answer['work'][0] for run in runs):.1e}",
            f"{max(run.peak_mb for run in runs):.0f}",
            f"{certified:.0f} of {len(runs)}",
            verdict(certified == len(runs) and slowest <= enumeration),
        )


PARTS = {"lvpla-covariates": lvpla_with_covariates}
