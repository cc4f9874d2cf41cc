"""Tests of a trend in the rate of events, of the power law, and of one rate for all the units."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.inference.hypotheses import normal_p_value
from survpipe.nonparametric.recurrent.histories import Events, Histories

_DRAWS = 9999
# The law of the Cramér-von Mises statistic has reached its limit by this many events.
_MOST_SIMULATED = 100
_FEWEST_FOR_FIT = 3


class Test(NamedTuple):
    statistic: float = np.nan
    df: float = np.nan
    """NaN where the statistic is not a chi-square."""
    p_value: float = np.nan


def free_events(histories: Histories) -> Events:
    """Those whose times are random, given their windows. An event that ends its window is not."""
    windows, events = histories.windows, histories.events
    closing = np.flatnonzero(
        windows.ends_in_event[events.window] & (events.time == windows.end[events.window])
    )
    number = events.number.copy()
    number[closing[np.unique(events.window[closing], return_index=True)[1]]] -= 1
    return events._replace(number=number)


@quietly
def trend_tests(histories: Histories) -> dict[str, Test]:
    """Given its count, a window's events are uniform if there is no trend. So units may differ in rate."""
    events = free_events(histories)
    start, end = histories.windows.start[events.window], histories.windows.end[events.window]
    length, total = end - start, events.number.sum()
    if not total:
        return {"laplace": Test(), "mil_hdbk_189": Test()}
    laplace = events.number @ (events.time - (start + end) / 2) / np.sqrt(events.number @ length**2 / 12)
    handbook = 2 * events.number @ np.log(length / (events.time - start))
    tails = special.chdtr(2 * total, handbook), special.chdtrc(2 * total, handbook)
    tests = {
        "laplace": _normal(float(laplace)),
        "mil_hdbk_189": Test(float(handbook), 2 * total, 2 * min(tails)),
    }
    if len(histories.windows.end) == 1 and (gaps := histories.events.number.sum()) > 2:
        # Further events at one time add gaps of 0.
        positive = np.diff(np.unique(events.time), prepend=start[0])
        mean = positive.sum() / gaps
        spread = np.sqrt((np.square(positive - mean).sum() + (gaps - len(positive)) * mean**2) / (gaps - 1))
        tests["lewis_robinson"] = _normal(laplace * mean / spread) if spread > 1e-9 * mean else Test()
    return tests


@quietly
def power_law_test(histories: Histories) -> Test:
    """Crow's Cramér-von Mises test, on the units that were watched from age 0."""
    events, windows = free_events(histories), histories.windows
    used = (windows.start[events.window] == 0) & (events.number > 0)
    logs, number = np.log(windows.end[events.window] / events.time)[used], events.number[used]
    if number.sum() < _FEWEST_FOR_FIT or not logs.any():
        return Test()
    order = np.argsort(-logs)
    statistic = float(_cramer_von_mises(logs[order], number[order]))
    as_large = np.count_nonzero(_null_law(int(min(number.sum(), _MOST_SIMULATED))) >= statistic)
    return Test(statistic, np.nan, (1 + as_large) / (1 + _DRAWS))


@quietly
def same_rate_test(histories: Histories, expected: FloatArray) -> Test:
    """The score test against rates that vary by unit (Dean and Lawless 1989), from each window's mean.

    Its law is taken as a chi-square with the statistic's own skewness, since small means make a long tail.
    """
    unit = np.unique(histories.windows.unit, return_inverse=True)[1]
    if unit.max() < 1:
        return Test()
    mean, events = np.bincount(unit, expected), histories.events
    seen = np.bincount(unit[events.window], events.number, len(mean))
    variance = 2 * mean @ mean
    z = (np.square(seen - mean) - seen + mean**2 / mean.sum()).sum() / np.sqrt(variance)
    df = 8 * variance**3 / (4 * mean**2 + 8 * mean**3).sum() ** 2
    return Test(z, np.nan, special.chdtrc(df, np.maximum(df + z * np.sqrt(2 * df), 0)))


def _normal(z: float) -> Test:
    return Test(z, np.nan, float(normal_p_value(z, "two-sided")))


def _cramer_von_mises(logs: FloatArray, number: FloatArray) -> FloatArray:
    """From falling logs of the end of observation over an event's time, each for a `number` of events."""
    total = number.sum()
    uniform = np.exp(-logs * ((total - 1) / (logs @ number))[..., None])
    middle = (np.cumsum(number) - number / 2) / total
    return np.square(uniform - middle) @ number + (number**3).sum() / (12 * total**2)


@lru_cache(maxsize=_MOST_SIMULATED)
def _null_law(events: int) -> FloatArray:
    """It depends on the number of events alone. The seed is fixed, so a p-value is the same in every run."""
    logs = np.random.default_rng(events).standard_exponential((_DRAWS, events))
    return _cramer_von_mises(-np.sort(-logs), np.ones(events))
