"""Censoring schemes applied to complete data: type I, type II and fixed regions.

The array functions take lifetimes of shape (n,) or (replicates, n), and return bounds of that shape.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, counted
from survpipe.core.signatures import document
from survpipe.core.validation import validate
from survpipe.observations.data import EXACT, KINDS, RIGHT, Observations
from survpipe.observations.derive.regions import parse_regions, region_name
from survpipe.observations.kinds import kinds_of
from survpipe.observations.settings import Scheme
from survpipe.observations.ties import TOLERANCE


def censor_at_time(values: FloatArray, time: float | FloatArray) -> tuple[FloatArray, FloatArray]:
    """Type I: follow-up ends at `time`, which may differ by row. An event at that very time is seen."""
    return np.minimum(values, time), np.where(values <= time, values, np.inf)


def censor_after_failures(
    values: FloatArray, failures: int, count: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Type II: each sample's test ends at its `failures`-th failure. Failures tied with that one are seen."""
    units = values.shape[-1] if count is None else count.sum(axis=-1).min()
    if not 1 <= failures <= units:
        raise InputError(f"`failures` must lie between 1 and the {counted(units, 'unit')}, not {failures}.")
    if count is None:
        return censor_at_time(values, np.partition(values, failures - 1, axis=-1)[..., failures - 1, None])
    order = np.argsort(values, axis=-1)
    failed = np.take_along_axis(np.broadcast_to(count, values.shape), order, axis=-1).cumsum(axis=-1)
    last = np.take_along_axis(order, (failed < failures).sum(axis=-1, keepdims=True), axis=-1)
    return censor_at_time(values, np.take_along_axis(values, last, axis=-1))


def miss_first_failures(
    lower: FloatArray, upper: FloatArray, missed: int, count: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Type II on the left: observation starts at the failure after the `missed` ones, and sees its ties.

    The rows are exact or right-censored. Where no more than `missed` fail, it starts as the last row ends.
    """
    start = censor_after_failures(upper, missed + 1, count)[0].max(axis=-1, keepdims=True)
    start = np.minimum(start, lower.max(axis=-1, keepdims=True))
    early = upper < start
    return np.where(early, -np.inf, lower), np.where(early, start, upper)


def censor_to_regions(values: FloatArray, regions: Sequence[Any]) -> tuple[FloatArray, FloatArray, IntArray]:
    """A value inside a region shows only that region. A nested list is one region, a union.

    Also returns each value's position in `regions`, or -1 where it is seen exactly.
    """
    lower, upper, index = values, values, np.full(values.shape, -1)
    for position, pieces in enumerate(parse_regions(regions)):
        inside = np.logical_or.reduce([(values > start) & (values <= end) for start, end in pieces])
        lower, upper = np.where(inside, pieces[0][0], lower), np.where(inside, pieces[-1][1], upper)
        index[inside] = position
    return lower, upper, index


class _CensorOptions(Scheme):
    censored_populations_known: bool = False
    """Whether a censored row keeps its population."""


def censor(data: Observations, **scheme: Any) -> Observations:
    """What would have been seen of complete `data` under a censoring scheme.

    Give `time` (type I), `failures` (type II), both (whichever comes first), or `regions`.
    `missed_failures` (type II on the left) goes alone, or with the first two.
    """
    if not isinstance(data, Observations):
        raise InputError(f"censor takes what survpipe.load returns, not a {type(data).__name__}.")
    checked = validate(_CensorOptions, scheme, "censor")
    data.require("a censoring scheme", ["exact"], entry=False, instead="It applies to complete data.")
    values, regions, union = data.lower, {}, None
    columns: dict[str, Any] = {}
    if checked.regions:
        regions = {region_name(pieces): pieces for pieces in parse_regions(checked.regions)}
        ends = [end for pieces in regions.values() for piece in pieces for end in piece]
        lower, upper, index = censor_to_regions(_tied_to(values, ends), checked.regions)
        union = np.array([*(len(pieces) > 1 for pieces in regions.values()), False])[index]
        columns["region"] = pd.Categorical.from_codes(index, list(regions))
        how = f"to the regions {'; '.join(regions)}"
    else:
        time = np.inf if checked.time is None else checked.time
        if time < 0 <= values.min():
            raise InputError(f"`time` is {time:g}, before every lifetime began. Give a time of 0 or more.")
        if checked.failures is not None:
            time = min(time, censor_after_failures(values, checked.failures, data.count)[0].max())
        lower, upper = censor_at_time(_tied_to(values, [time]), time)
        ways = [f"at time {time:.15g}"] if time < np.inf else []
        if (missed := checked.missed_failures) is not None:
            if missed >= (seen := data.count @ (upper < np.inf)):
                raise InputError(
                    f"`missed_failures` must leave a failure to be seen, and is {missed} of {seen:,.0f}."
                )
            lower, upper = miss_first_failures(lower, upper, missed, data.count)
            ways.insert(0, f"on the left at time {upper.min():.15g}")
        how = " and ".join(ways)

    kind = kinds_of(lower, upper, union)
    columns |= {"lower": lower, "upper": upper, "kind": pd.Categorical.from_codes(kind, KINDS)}
    if data.has("cause"):
        columns["cause"] = data.frame["cause"].mask(kind == RIGHT)
    if data.has("population") and not checked.censored_populations_known:
        columns["population"] = data.frame["population"].mask(kind != EXACT)
    moved = {name: f"source_{name}" for name in columns if name in data.source_columns.values()}
    note = f"A censoring scheme then censored {counted((kind != EXACT).sum(), 'row')} {how}."
    return replace(
        data,
        frame=data.frame.rename(columns=moved).assign(**columns),
        source_columns={name: moved.get(place, place) for name, place in data.source_columns.items()},
        regions=regions,
        account=replace(data.account, notes=[*data.account.notes, note]),
    )


document(censor, "data", _CensorOptions.model_fields)


def _tied_to(values: FloatArray, limits: Sequence[float]) -> FloatArray:
    """The tie rule between the data and the scheme: rounding error must not decide what is censored."""
    for limit in filter(np.isfinite, limits):
        values = np.where(np.abs(values - limit) <= TOLERANCE * abs(limit), limit, values)
    return values
