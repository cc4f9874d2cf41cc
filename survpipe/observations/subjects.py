"""Subjects that have several rows."""

import numpy as np

from survpipe.core.arrays import IntArray
from survpipe.observations.data import Observations


def overlapping_pair(data: Observations, rows: IntArray, subject: IntArray) -> IntArray | None:
    """Two of `rows` in which one subject is at risk twice at once. `subject` has a code for each row."""
    entry = np.full(len(rows), -np.inf) if data.entry is None else data.entry[rows]
    order = np.lexsort((entry, subject))
    rows, subject, entry = rows[order], subject[order], entry[order]
    exits = np.where(data.upper[rows] == np.inf, data.lower[rows], data.upper[rows])
    overlaps = np.flatnonzero((subject[1:] == subject[:-1]) & (entry[1:] < exits[:-1]))
    return rows[overlaps[0] : overlaps[0] + 2] if len(overlaps) else None
