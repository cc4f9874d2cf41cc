"""Where a spline's knots lie. The rules are those of R's flexsurv, so that the two fit the same model."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, counted
from survpipe.core.result import ResultWarning
from survpipe.families.spline import Spline
from survpipe.formulas.functions import quantiles
from survpipe.likelihood.sample import sample_of
from survpipe.nonparametric.lifetimes import in_group
from survpipe.observations.data import Observations

MOST_KNOTS = 10
KnotCount = Annotated[int, Field(ge=0, le=MOST_KNOTS)]
LinkName = Literal["hazard", "odds", "normal"]

# As a share of the span of log time. Nearer knots are one knot, but for rounding.
_APART = 1e-6
# flexsurv writes out weighted rows, at this many copies for a mean weight.
_COPIES = 100


def spline_for(data: Observations, knots: int | Sequence[float], link: str) -> Spline:
    """`knots` is the number of inner knots, or their times."""
    # Any spline refuses the same rows, and it must do so before their logarithms are taken.
    sample_of(data, Spline(np.arange(2.0), link))
    times, copies = _event_times(data)
    first, last = _boundary(data)
    if isinstance(knots, int):
        inner = quantiles(np.log(times), copies, np.arange(1, knots + 1) / (knots + 1))
    else:
        inner = _stated(data, knots)
    placed = np.sort([np.log(first), *inner, np.log(last)])
    if (tied := np.diff(placed) <= _APART * np.ptp(placed)).any():
        raise InputError(
            f"{data.account.source}: two knots fall at time {np.exp(placed[tied.argmax()]):g}, as the events "
            f"are at {counted(len(np.unique(times)), 'distinct time')} or many are tied. Use fewer knots, or "
            "state their times."
        )
    return Spline(placed, link)


def negative_hazard(family: Spline, theta: FloatArray, about: str | None = None) -> list[ResultWarning]:
    """Only an exact event holds the hazard above 0, so it can turn negative where there is none."""
    if not np.isfinite(theta[1:]).all() or not (spans := family.falling(np.append(0.0, theta[1:]))):
        return []
    where = " and ".join(
        f"after time {start:.4g}" if end == np.inf else f"from time {start:.4g} to {end:.4g}"
        for start, end in spans
    )
    subject = f"the {family.title} with {counted(family.size - 2, 'inner knot')}"
    message = (
        f"The hazard of {subject}{in_group(about)} is negative {where}. Survival rises there, so this is no "
        "lifetime distribution: its predictions near those times mean nothing, and its likelihood is too "
        "high. Use fewer knots, or move them to where there are events."
    )
    return [ResultWarning("negative_hazard", message, about)]


def _stated(data: Observations, knots: Sequence[float]) -> FloatArray:
    ends = np.array([data.lower, data.upper])[:, data.upper < np.inf]
    first, last = ends[ends > 0].min(), ends.max()
    if not all(first < knot < last for knot in knots):
        raise InputError(
            f"{data.account.source}: `knots` must lie among the events, between times {first:g} and "
            f"{last:g}. Give them as times, not as their logarithms."
        )
    return np.log(np.array(knots, dtype=np.float64))


def _event_times(data: Observations) -> tuple[FloatArray, FloatArray]:
    """Exact times and the middles of intervals, or failing those the ends of left-censored rows."""
    failed = data.upper < np.inf
    if not failed.any():
        raise InputError(
            f"{data.account.source}: there are no events, so a spline has nowhere to put its knots."
        )
    closed = failed & (data.lower > 0)
    rows = closed if closed.any() else failed
    times = (data.lower[rows] + data.upper[rows]) / 2 if closed.any() else data.upper[rows]
    if data.weight is None:
        return times, data.count[rows]
    mean = np.average(data.weight[rows], weights=data.count[rows])
    return times, data.count[rows] * np.round(_COPIES * data.weight[rows] / mean)


def _boundary(data: Observations) -> tuple[float, float]:
    """The first and last exact times, or failing those of all times."""
    for times in (data.lower[data.exact], np.append(data.lower, data.upper)):
        times = times[(times > 0) & (times < np.inf)]
        if times.size and times.min() < times.max():
            break
    return float(times.min()), float(times.max())
