"""Percentile limits, written over a result's own (Efron and Tibshirani 1993)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, listing
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.bootstrap.options import BOOTSTRAP
from survpipe.observations.bootstrap.places import SUMMARY, Place, places, table_of
from survpipe.observations.bootstrap.resamples import Resampler
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text


def bootstrap(result: Result, data: Observations, analyse: Callable[[Observations], Result]) -> None:
    """`result` is that of `data`. It gains the table `bootstrap`, a list of the limits replaced."""
    options, found = result.options, list(places(result, result.options))
    sides, level = options.get("sides", "two"), options.get("level", 0.95)
    tail = (1 - level) / (2 if sides == "two" else 1)
    if not found:
        raise InputError(
            f"{result.method} has no limits here that can be bootstrapped. A curve needs `times`."
        )
    if _rank(options["draws"], tail) < 1:
        raise InputError(
            f"`draws`: limits at level {level:g} need at least {np.ceil(1 / tail - 1.000001):,.0f}."
        )
    resampler = Resampler.of(data)
    draws = list(_draws(result, found, resampler, analyse))
    if 2 * len(draws) < options["draws"]:
        raise InputError(
            f"Only {len(draws):,} of {options['draws']:,} resamples could be analysed. "
            "Use another `interval`."
        )
    parts = []
    for place, read in zip(found, zip(*draws, strict=True), strict=True):
        values, present = map(np.array, zip(*read, strict=True))
        parts.append(_replace_limits(result, place, values, present, tail, sides))
    table = result.tables[BOOTSTRAP] = pd.concat(parts, ignore_index=True)
    within = ", ".join(data.roles[role] for role in resampler.within)
    result.summary |= {"interval": BOOTSTRAP, "resampled": resampler.by, "resampled_within": within or None}
    result.warnings += _failures(table, options, tail)


def _draws(
    result: Result, found: list[Place], resampler: Resampler, analyse: Callable[[Observations], Result]
) -> Iterator[list[tuple[FloatArray, np.ndarray]]]:
    rng = np.random.default_rng(result.options["seed"])
    for _ in range(result.options["draws"]):
        try:
            other = analyse(resampler.draw(rng))
        except InputError:
            continue
        # Without its reference level, a resample's terms would mean something else.
        if all(other.summary.get(key) == result.summary.get(key) for key in ("references", "reference")):
            yield [place.read(other) for place in found]


@quietly
def _replace_limits(
    result: Result, place: Place, draws: FloatArray, present: np.ndarray, tail: float, sides: str
) -> pd.DataFrame:
    estimate = place.read(result)[0]
    # A row that most resamples lack, such as one at the mean covariates, keeps its own limits.
    kept = (present.mean(axis=0) >= 0.5) & np.isfinite(estimate)
    draws, present, estimate = draws[:, kept], present[:, kept], estimate[kept]
    finite = pd.DataFrame(finite_or_nan(draws))
    if place.column in ("time", "median") and "family" not in result.summary:
        # A quantile that a curve does not reach lies beyond all that it does.
        draws = np.where(present & np.isnan(draws), np.inf, draws)
    ordered, known = np.sort(draws, axis=0), (~np.isnan(draws)).sum(axis=0)
    rank, columns = _rank(known, tail), np.arange(len(known))
    ends = {
        "lower": ordered[rank - 1, columns],
        "upper": ordered[np.minimum(known - rank, len(draws) - 1), columns],
    }
    # Limits that meet say only that no resample could differ, as for a share of 0 or 1.
    usable = (rank > 0) & (2 * known >= len(draws)) & (ends["lower"] < ends["upper"])
    ends = {
        side: finite_or_nan(np.where(usable & (sides in ("two", side)), end, np.nan))
        for side, end in ends.items()
    }
    table = table_of(result, place.table)
    assert table is not None
    for side, values in ends.items():
        column = table[place.prefix + side].to_numpy(float, copy=True)
        column[place.rows[kept]] = values
        if place.table == SUMMARY:
            result.summary[place.prefix + side] = float(column[0])
        else:
            table[place.prefix + side] = column
    about = [", ".join(label_text(part) for part in label if part is not None) for label in place.labels]
    names = {"table": place.table, "row": np.array(about)[kept], "column": place.column}
    spread = {"bias": finite.mean().to_numpy() - estimate, "std_error": finite.std().to_numpy()}
    return pd.DataFrame({**names, "estimate": estimate, **spread, **ends, "draws": known})


def _rank(draws: Any, tail: float) -> Any:
    return np.floor((draws + 1) * tail + 1e-9).astype(np.int64)


def _failures(table: pd.DataFrame, options: Mapping[str, Any], tail: float) -> Iterator[ResultWarning]:
    short = table[table["draws"] < (1 - tail) * options["draws"]]
    if len(short):
        names = listing(short["row"].where(short["row"] != "", short["column"]).unique().tolist(), 4)
        yield ResultWarning(
            "draws_failed",
            f"Up to {options['draws'] - short['draws'].min():,} of the {options['draws']:,} resamples have "
            f"no estimate of {names}. Those are the extreme ones, so "
            "limits from the rest are too narrow. Use a simpler model, or another `interval`.",
        )
