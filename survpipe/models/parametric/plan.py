"""The censoring plan behind a dataset, which expected information needs."""

import numpy as np

from survpipe.core.errors import InputError
from survpipe.likelihood.expected import Plan
from survpipe.observations.data import LEFT, REGION, RIGHT, Observations
from survpipe.resampling.censoring import planned_ends

_METHOD = "`information: expected`"
_INSTEAD = "Use the observed information, which is the default."


def plan_of(data: Observations, censoring_time: float | str | None) -> Plan:
    """From each unit's planned end; else from censoring that is the same for all, or one inspection each."""
    kinds = ("exact", "right", "left", "interval", "region") if censoring_time is None else ("exact", "right")
    data.require(_METHOD, kinds, entry=False, instead=_INSTEAD)
    total = data.count.sum()
    if censoring_time is not None:
        ends, position = np.unique(planned_ends(data, censoring_time, _INSTEAD), return_inverse=True)
        units = np.bincount(position, data.count)
        return Plan(ends, np.full(len(ends), np.inf), units, np.arange(len(ends)), total)
    if np.isin(data.kind, (LEFT, RIGHT)).all():
        times, position = np.unique(np.where(data.kind == LEFT, data.upper, data.lower), return_inverse=True)
        if len(times) > 1:
            ever, units = np.full(len(times), np.inf), np.tile(np.bincount(position, data.count), 2)
            return Plan(np.append(-ever, times), np.append(times, ever), units, np.arange(len(units)), total)
    return _fixed_regions(data)


def _fixed_regions(data: Observations) -> Plan:
    """Type I and type II censoring, detection limits, grouped data and unions are all of this kind."""
    simple = ~data.exact & (data.kind != REGION)
    regions = [[tuple(ends)] for ends in np.unique(np.column_stack([data.lower, data.upper])[simple], axis=0)]
    if data.has("region"):
        regions += [list(pieces) for pieces in data.regions.values() if len(pieces) > 1]
    pieces = np.array(sorted((*ends, i) for i, region in enumerate(regions) for ends in region)).reshape(
        -1, 3
    )
    lower, upper, label = pieces[:, 0], pieces[:, 1], pieces[:, 2].astype(np.int64)
    exact = data.lower[data.exact]
    inside = exact < np.append(-np.inf, upper)[np.searchsorted(lower, exact)]
    if inside.any() or (lower[1:] < upper[:-1]).any():
        raise InputError(
            f"{data.account.source}: {_METHOD} needs to know when each unit would have been censored, and "
            "here that differs between units. Name the column of planned ends in `censoring_time`, or use "
            "the observed information, which is the default."
        )
    if not exact.size:
        # Nothing is seen exactly in grouped data, so a gap is an interval in which nobody happened to fail.
        starts, ends = np.append(-np.inf, upper), np.append(lower, np.inf)
        gaps = starts < ends
        lower, upper = np.append(lower, starts[gaps]), np.append(upper, ends[gaps])
        label = np.append(label, len(regions) + np.arange(gaps.sum()))
    return Plan(lower, upper, np.full(len(lower), data.count.sum()), label, data.count.sum())
