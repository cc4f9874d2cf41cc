"""The weights with which those who had a competing event stay in the risk sets.

One who left at time s weighs K(t) / K(s) at time t, where K is the chance of being under observation.
"""

from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly


class Exits(NamedTuple):
    time: FloatArray
    entry: FloatArray
    mass: FloatArray
    event: BoolArray
    """Of the cause that is modelled."""
    competing: BoolArray
    censored: BoolArray
    """False for a row that its subject's next row carries on."""


class Weights(NamedTuple):
    """Of one stratum, at its distinct exit times.

    One subject of a row moves the step of log K into time k by `drift[k]` if it is then at risk. That of each
    `jumping` row also moves the step at its `jump_at` by its `jump`.
    """

    times: FloatArray
    first: IntArray
    last: IntArray
    """A row is at risk from the first of the times to the last."""
    observed: FloatArray
    """K, up to a factor. It is infinite once everybody at risk has failed before others enter."""
    drift: FloatArray
    jumping: IntArray
    jump_at: IntArray
    jump: FloatArray


@quietly
def estimate_weights(exits: Exits, truncated: bool) -> Weights:
    # Asking for the index makes the sort stable, and that merges runs of sorted times in one pass.
    times, _, last = np.unique(exits.time, return_index=True, return_inverse=True)
    size, first = len(times), np.zeros_like(last)
    late = np.flatnonzero(exits.entry >= times[0])
    first[late] = np.searchsorted(times, exits.entry[late], "right")

    def at_risk(mass: FloatArray) -> FloatArray:
        changes = np.bincount(last, mass, size) - np.bincount(first[late] - 1, mass[late], size)
        return np.cumsum(changes[::-1])[::-1]

    present = at_risk(exits.mass)
    if not truncated:
        # The Kaplan-Meier estimate for censoring, just before each time, with ties as in cmprsk.
        lost = np.flatnonzero(exits.censored)
        hazard = np.bincount(last[lost], exits.mass[lost], size) / present
        observed = np.cumprod(np.append(1.0, 1 - hazard[:-1]))
        return Weights(
            times, first, last, observed, hazard / present, lost, last[lost], -1 / present[last[lost]]
        )
    # The number at risk over the survival from all causes, which is Geskus's (2011) weight.
    failed = exits.event | exits.competing
    nobody = at_risk(np.ones(len(last))) == np.bincount(last, failed, size)
    left = np.where(nobody, 0.0, present - np.bincount(last, exits.mass * failed, size))[:-1]
    observed = np.cumprod(np.append(1.0, present[1:] / left))
    drift = np.append(0.0, 1 / present[1:] - 1 / left)
    lost = np.flatnonzero(~failed & (last < size - 1))
    at, signs = np.append(first[late], last[lost] + 1), np.repeat([1, -1], [len(late), len(lost)])
    return Weights(times, first, last, observed, drift, np.append(late, lost), at, signs / left[at - 1])
