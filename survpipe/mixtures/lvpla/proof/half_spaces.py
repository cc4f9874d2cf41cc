"""The box around a region that is cut out by half-spaces, normal @ point <= offset."""

from itertools import combinations

import numpy as np

from survpipe.core.arrays import FloatArray

_ANGLES = np.arange(10) * np.pi / 5 + 0.1
# The share by which a linear programme's limits are widened, well beyond its solver's tolerance.
_SAFETY = 1e-3


def rays(size: int, width: int) -> FloatArray:
    """Unit vectors spread over the first `size` of `width` coordinates."""
    if size == 2:
        found = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    else:
        axes = np.eye(size)
        diagonals = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
        found = np.array([sign * ray for ray in (*axes, *diagonals) for sign in (1, -1)])
    return found @ np.eye(size, width)


def unit_normals(normals: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same half-spaces, less any that overflowed."""
    length = np.hypot.reduce(normals, axis=1)
    usable = np.isfinite(offsets / length) & np.isfinite(length)
    return (normals / length[:, None])[usable], (offsets / length)[usable]


def extent(normals: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least and greatest coordinates that half-spaces allow; infinite where they set no limit."""
    if normals.shape[1] == 2:
        return _extent_in_plane(normals, offsets)
    from scipy.optimize import linprog

    def furthest(direction: FloatArray) -> float:
        found = linprog(-direction, normals, offsets, bounds=(None, None))
        return -found.fun if found.success else np.inf

    low, high = np.array([[-furthest(-axis), furthest(axis)] for axis in np.eye(normals.shape[1])]).T
    return low - _SAFETY * (high - low), high + _SAFETY * (high - low)


def _extent_in_plane(normals: FloatArray, offsets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Two half-planes limit a coordinate when their normals, with positive weights, add up to its axis."""
    ends = []
    for along, across in ((0, 1), (1, 0)):
        up, down = normals[:, across] >= 0, normals[:, across] <= 0
        first, second = -normals[down, across] + 1e-300, normals[up, across][:, None] + 1e-300
        rate = first * normals[up, along][:, None] + second * normals[down, along]
        limit = (first * offsets[up][:, None] + second * offsets[down]) / rate
        clear = 1e-6 * (first + second)
        ends.append([limit[rate < -clear].max(initial=-np.inf), limit[rate > clear].min(initial=np.inf)])
    low, high = np.array(ends).T
    return low, high
