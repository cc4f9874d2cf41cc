"""The weights with which those who had a competing event stay in the risk sets.

One who left at time s weighs K(t) / K(s) at time t, where K is the chance of being under observation.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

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


class Jumps(NamedTuple):
    rows: IntArray
    at: IntArray
    size: FloatArray


@dataclass(frozen=True)
class Weights:
    """Of one stratum, on the grid of its distinct exit times.

    One subject of a row moves the step of log K into grid point k by `drift[k]` if it is at risk at k, and
    by its `jumps` there.
    """

    times: FloatArray
    first: IntArray
    last: IntArray
    """A row is at risk from its first grid point to its last."""
    observed: FloatArray
    """K, up to a factor. It is infinite once everybody at risk has failed before others enter."""
    drift: FloatArray
    jumps: Jumps

    @classmethod
    @quietly
    def of(cls, exits: Exits, truncated: bool) -> Self:
        times, last = np.unique(exits.time, return_inverse=True)
        first, size = np.searchsorted(times, exits.entry, "right"), len(times)

        def at_risk(mass: FloatArray) -> FloatArray:
            changes = np.bincount(last, mass, size) - np.bincount(first, mass, size + 1)[1:]
            return np.cumsum(changes[::-1])[::-1]

        present = at_risk(exits.mass)
        if not truncated:
            # The Kaplan-Meier estimate for censoring, just before each time, with ties as in cmprsk.
            lost, rows = np.bincount(last, exits.mass * exits.censored, size), np.flatnonzero(exits.censored)
            observed = np.cumprod(np.append(1.0, 1 - lost / present)[:-1])
            return cls(
                times,
                first,
                last,
                observed,
                lost / present**2,
                Jumps(rows, last[rows], -1 / present[last[rows]]),
            )
        # The number at risk over the survival from all causes, which is Geskus's (2011) weight.
        failed = exits.event | exits.competing
        nobody = at_risk(np.ones(len(last))) == np.bincount(last, failed, size)
        left = np.where(nobody, 0.0, present - np.bincount(last, exits.mass * failed, size))[:-1]
        late, lost_rows = np.flatnonzero(first > 0), np.flatnonzero(~failed & (last < size - 1))
        at, signs = (
            np.append(first[late], last[lost_rows] + 1),
            np.repeat([1, -1], [len(late), len(lost_rows)]),
        )
        jumps = Jumps(np.append(late, lost_rows), at, signs / left[at - 1])
        observed, drift = (
            np.cumprod(np.append(1.0, present[1:] / left)),
            np.append(0.0, 1 / present[1:] - 1 / left),
        )
        return cls(times, first, last, observed, drift, jumps)
