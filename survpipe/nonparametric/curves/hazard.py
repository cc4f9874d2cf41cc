"""Estimates of the hazard and the density: constant on intervals, and smoothed by a kernel."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv

from survpipe.core.arrays import FloatArray
from survpipe.core.estimates import Points
from survpipe.core.options import Level, Positive, Times
from survpipe.core.result import Result
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import product_limit
from survpipe.nonparametric.curves.life_table import Breaks, interval_ends
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes, cluster_ignored, origin_of
from survpipe.nonparametric.limits import positive_limits
from survpipe.nonparametric.risk_sets import RiskSets, emptied_risk_sets, tabulate
from survpipe.nonparametric.tables import Columns, Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED
from survpipe.observations.ties import just_after

_GRID_POINTS = 101

Bandwidth = Annotated[
    Positive | None, Field(description="Half-width of the kernel. By default, the normal reference rule.")
]


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `life_table` for grouped counts, or `parametric` for any kind of censoring.",
    uses=("group",),
    joins_rows=True,
    estimand="curve",
    estimates=[Points("smoothed", "hazard", option="times")],
    landmarks="times",
    cost=CURVE_COST,
    section="nonparametric.hazards:hazard_section",
)
def hazard(
    data: Observations,
    *,
    breaks: Breaks = None,
    bandwidth: Bandwidth = None,
    times: Times = (),
    level: Level = 0.95,
) -> Result:
    """Events per time at risk in each interval, and a kernel estimate (Ramlau-Hansen 1983)."""
    ends, origin = interval_ends(data, breaks, "right"), origin_of(data)
    tables, warnings = Tables(), cluster_ignored(data, "The hazard estimate", "nelson_aalen")
    for group, sample in Lifetimes.of(data).by_group(data):
        risk = tabulate(sample)
        entry = np.array([origin]) if sample.entry is None else np.maximum(sample.entry, origin)
        tables.add("intervals", _piecewise(sample, entry, ends, level), group=group)
        tables.add(
            "smoothed", _smoothed(risk, entry.min(), np.array(times, float), bandwidth, level), group=group
        )
        warnings += emptied_risk_sets(risk, group, "For survival, use `kaplan_meier` with a `start_time`")
    frames = tables.frames()
    totals = {name: frames["intervals"][name].sum() for name in ("events", "exposure")}
    summary = {"n": data.subjects, **totals, "kernel": "epanechnikov"}
    return Result(summary=summary, tables=frames, warnings=warnings)


def _piecewise(sample: Lifetimes, entry: FloatArray, ends: FloatArray, level: float) -> Columns:
    # An open last interval has a rate, but no end at which to give survival.
    finite_ends = np.minimum(ends, max(sample.time.max(), ends[np.isfinite(ends)][-1]))
    interval, passed, within = _locate(sample.time, sample.copies, finite_ends)
    _, not_begun, missed = _locate(np.broadcast_to(entry, sample.time.shape), sample.copies, finite_ends)
    exposure = (passed - not_begun) * np.diff(finite_ends) + (within - missed)
    events = np.bincount(interval, sample.copies * sample.event, len(ends))[:-1]
    # Where nobody is at risk, the two sums cancel but for rounding.
    exposure[exposure <= 1e-12 * (within + missed)] = 0
    per_time = 1 / np.where(exposure > 0, exposure, np.nan)
    width, rate = np.where(np.isfinite(ends[1:]), np.diff(ends), np.nan), events * per_time
    # Survival is conditional on reaching the first interval in which anybody is at risk.
    waiting = np.cumsum(exposure) == 0
    survival = np.exp(-np.cumsum(np.where(waiting & (events == 0), 0, rate * width)))
    tail = (1 - level) / 2
    return {
        "start": ends[:-1],
        "end": ends[1:],
        "events": events.astype(np.int64),
        "exposure": exposure,
        "hazard": rate,
        "std_error": np.sqrt(events) * per_time,
        "lower": np.where(events > 0, gammaincinv(np.maximum(events, 1), tail), 0) * per_time,
        "upper": gammaincinv(events + 1, 1 - tail) * per_time,
        "survival": np.where(waiting, np.nan, survival),
        "density": np.where(waiting, np.nan, (np.append(1.0, survival[:-1]) - survival) / width),
    }


def _locate(time: FloatArray, weight: np.ndarray, ends: FloatArray) -> tuple[np.ndarray, ...]:
    """Each time's interval; and for each interval, how many outlast it and the time spent by the others."""
    interval = np.maximum(np.searchsorted(just_after(ends), time) - 1, 0)
    outlasting = np.cumsum(np.bincount(interval, weight, len(ends))[::-1])[::-1][1:]
    spent = np.bincount(interval, weight * np.maximum(time - ends[interval], 0), len(ends))[:-1]
    return interval, outlasting, spent


def _smoothed(
    risk: RiskSets, start: float, times: FloatArray, bandwidth: float | None, level: float
) -> Columns:
    end, failures = risk.time[-1], np.flatnonzero(risk.events)
    times = times if len(times) else np.linspace(start, end, _GRID_POINTS)
    time, events, at_risk = risk.time[failures], risk.events[failures], risk.at_risk[failures]
    width = bandwidth or _reference_bandwidth(time, events, end - start)
    steps = events / at_risk
    variances, masses = steps / at_risk, steps * np.append(1.0, product_limit(at_risk, events)[0])[:-1]
    rate, variance, density = np.full((3, len(times)), np.nan)
    for point in np.flatnonzero((times >= start) & (times <= end) & (end > start)):
        centre = times[point]
        near = slice(*np.searchsorted(time, [centre - width, centre + width]))
        weights = _kernel((time[near] - centre) / width, (start - centre) / width, (end - centre) / width)
        rate[point], density[point] = weights @ steps[near], weights @ masses[near]
        variance[point] = weights**2 @ variances[near]
    # A boundary kernel has negative weights, but neither quantity can be negative.
    rate, density, std_error = (
        np.maximum(rate, 0) / width,
        np.maximum(density, 0) / width,
        np.sqrt(variance) / width,
    )
    lower, upper = positive_limits(np.where(rate > 0, rate, np.nan), std_error, normal_point(level))
    return {
        "time": times,
        "at_risk": risk.at_risk_at(times, start),
        "hazard": rate,
        "std_error": std_error,
        "lower": lower,
        "upper": np.where(np.isfinite(upper), upper, np.nan),
        "density": density,
        "bandwidth": np.full(len(times), width),
    }


def _kernel(distance: FloatArray, low: float, high: float) -> FloatArray:
    """Epanechnikov's, times the line that gives it area 1 and mean 0 on the part from `low` to `high`."""
    edges = np.clip([low, high], -1, 1)
    area, mean, square = (np.diff(edges**k / k - edges ** (k + 2) / (k + 2))[0] for k in (1, 2, 3))
    return (1 - distance**2) * (square - mean * distance) / (area * square - mean**2)


def _reference_bandwidth(time: FloatArray, events: np.ndarray, span: float) -> float:
    if len(time) < 2:
        return span / 2
    total = events.sum()
    deviation = span * float(np.cov(time / span, fweights=events, ddof=0)) ** 0.5
    quartiles = time[np.searchsorted(np.cumsum(events), [total / 4, 3 * total / 4])]
    spread = min(deviation, np.ptp(quartiles) / 1.349) or deviation
    # A kernel narrower than the grid of rounded times would show the grid, not the hazard.
    return min(max(2.345 * spread * total**-0.2, 2 * np.median(np.diff(time))), span / 2)
