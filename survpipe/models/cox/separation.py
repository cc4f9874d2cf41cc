"""A continuous column that orders the events, found exactly.

Newton's method runs out of digits on the way to such a limit, since the closest values decide it.
"""

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.kernels import kernel
from survpipe.models.cox.risk_sets import Layout

# With a wider margin, as between the levels of a factor, the solver reaches the limit by itself.
_FINE_MARGIN = 0.1
# A row this far behind the event in log risk score no longer counts.
_OUT_OF_REACH = 64.0


def fine_separation(layout: Layout, candidates: BoolArray) -> FloatArray | None:
    """Coefficients as good as infinite, if events always have the highest or lowest value of a column."""
    for column in np.flatnonzero(candidates).tolist():
        for sign in (1.0, -1.0):
            margin = _margin(layout, column, sign)
            if 0 < margin < _FINE_MARGIN:
                beta = np.zeros(len(candidates))
                beta[column] = sign * (_OUT_OF_REACH + np.ptp(layout.log_weight)) / margin
                return beta
    return None


@kernel
def _margin(layout: Layout, column: int, sign: float) -> float:
    """At most the lead of any event over a lower row at risk; 0 as soon as a row is ahead of an event.

    A stack holds the lowest event since each time, in rising order, so each row needs one search.
    """
    x, margin = layout.x[:, column], np.inf
    times, lowest = np.empty(len(layout.events), np.int64), np.empty(len(layout.events))
    size = 0
    for k in range(len(layout.events)):
        start = end = layout.event_row[k]
        value = np.inf
        while end < len(x) and layout.stop[end] == k + 1:
            value = min(value, sign * x[end]) if layout.event[end] else value
            end += 1
        while size and lowest[size - 1] >= value:
            size -= 1
            margin = min(margin, lowest[size] - value) if lowest[size] > value else margin
        times[size], lowest[size] = k, value
        size += 1
        for row in range(start, end):
            own, since = sign * x[row], np.searchsorted(times[:size], layout.first[row])
            if since < size and lowest[since] < own:
                return 0.0
            since += since < size and lowest[since] == own
            if since < size:
                margin = min(margin, lowest[since] - own)
    return margin
