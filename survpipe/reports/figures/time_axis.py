"""Ticks that a reader of this unit expects, such as 12 months and 365 days."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from survpipe.core.arrays import FloatArray
from survpipe.reports.conventions import conventions
from survpipe.reports.figures.style import number_ticks, room_for_ticks

# For each unit: a year, and the steps.
_UNITS = {
    "month": (12, (1, 3, 6, 12, 24, 60, 120)),
    "week": (52, (1, 2, 4, 8, 13, 26, 52, 104, 260, 520)),
    "day": (365, (1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650)),
}
_MOST_STEPS = 10
_MOST_GIVEN_STEPS = 24
_YEARS_FOR_YEARLY_TICKS = 4


def tick_times(start: float, end: float, room: int = _MOST_STEPS) -> FloatArray | None:
    """From `start` on, in at most `room` steps unless they were given. None where round numbers suit."""
    given, span = conventions().settings.ticks, end - start
    if isinstance(given, tuple):
        times = np.unique(given)
        return times[times >= start] if (times >= start).any() else None
    if given:
        step = given * max(math.ceil(span / given / (_MOST_GIVEN_STEPS * room / _MOST_STEPS)), 1)
    else:
        year, steps = _UNITS.get((conventions().unit or "").lower().removesuffix("s"), (0, ()))
        least = max(span / room, year if span >= _YEARS_FOR_YEARLY_TICKS * year else 0)
        step = next((step for step in steps if step >= least), 0)
    if not step or (span < 2 * step and not given):
        return None
    # Rounded, so that three steps of 0.1 are 0.3.
    return np.round(step * np.arange(math.ceil(start / step), math.floor(end / step + 1e-9) + 1), 12)


def time_ticks(ax: Axes) -> None:
    """For a horizontal axis whose limits are already set."""
    number_ticks(ax.xaxis)
    if (times := tick_times(*ax.get_xlim(), room=room_for_ticks(ax.xaxis, _MOST_STEPS))) is not None:
        ax.xaxis.set_major_locator(FixedLocator(times.tolist()))
