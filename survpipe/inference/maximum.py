"""The chance that the largest of a few correlated standard normals exceeds a value.

They are projections of one normal vector. Given its direction, the chance is that of a chi-square length. So
only the directions are averaged, on a fixed lattice, and a small p-value keeps its significant digits.
"""

from functools import cache

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray

MOST_STATISTICS = 6

# The lattice's steps along each axis after the first: the golden ratio, and the roots of primes.
_STEPS = np.array([(1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5])
_HEIGHTS = -np.cos(np.linspace(0, np.pi, 8192))


def maximum_p_value(z: float, correlation: FloatArray, both_signs: bool) -> float:
    """With `both_signs`, of the largest in size. `correlation` may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 1e-12
    projections = (vectors[:, kept] * np.sqrt(values[kept])) @ _directions(int(kept.sum()))
    largest = (np.abs(projections) if both_signs else projections).max(axis=0)
    # A negative z is exceeded unless the vector points the other way, and is long enough.
    reaching = largest[largest > 0 if z >= 0 else largest < 0]
    beyond = special.chdtrc(kept.sum(), (z / reaching) ** 2).sum() / len(largest)
    single = special.ndtr(-z) * (2 if both_signs else 1)
    return float(np.clip(beyond if z >= 0 else 1 - beyond, single, min(len(values) * single, 1.0)))


@cache
def _directions(rank: int) -> FloatArray:
    """Unit vectors spread evenly over a sphere, as columns."""
    if rank == 1:
        return np.array([[-1.0, 1.0]])
    size = 2**14 if rank <= 3 else 2**18
    index = np.arange(size) + 0.5
    *heights, turn = [index / size, *(index * step % 1 for step in _STEPS[: rank - 2])]
    directions = np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    for share in reversed(heights):
        below = special.betainc(len(directions) / 2, len(directions) / 2, (1 + _HEIGHTS) / 2)
        height = np.interp(share, below, _HEIGHTS)
        directions = np.vstack([directions * np.sqrt(1 - height**2), height])
    return directions
