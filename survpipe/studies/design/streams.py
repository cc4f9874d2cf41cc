"""Random numbers that belong to a replicate, however the replicates are batched."""

import hashlib
import json

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.studies.design.settings import Design

_WORDS_PER_COUNT = 4
# Korobov's multiplier with the least P2 error in ten dimensions, among the primitive roots of both sizes.
_MULTIPLIER = 1_300
FINE_LATTICE, COARSE_LATTICE = 32_749, 1021


class Streams:
    """One Philox stream per purpose. Each replicate owns a fixed range of its counter."""

    def __init__(self, seed: int, design: Design) -> None:
        # Without the defaults, a setting that is added later leaves the streams of old studies alone.
        content = design.model_dump(exclude_defaults=True, exclude={"fits"})
        self._identity = json.dumps([seed, content], sort_keys=True)

    def uniforms(self, purpose: str, start: int, stop: int, width: int) -> FloatArray:
        """`width` values strictly between 0 and 1 for each of the replicates from `start` to `stop`."""
        counts = -(-width // _WORDS_PER_COUNT)
        philox = np.random.Philox(counter=start * counts, key=self._key(purpose))
        # NumPy promises the raw words across its versions, but not what a Generator makes of them.
        words = philox.random_raw((stop - start, counts * _WORDS_PER_COUNT))[:, :width]
        words >>= 12
        values = np.add(words.view(np.int64), 0.5)
        values *= 2.0**-52
        return values

    def generator(self, replicate: int, purpose: str = "estimator") -> np.random.Generator:
        """For code that draws its own random numbers."""
        return np.random.Generator(np.random.Philox(key=self._key(f"{purpose} {replicate}")))

    def seeds(self, start: int, stop: int) -> IntArray:
        """For the replicates' simulated limits."""
        return (self.uniforms("draws", start, stop, 1)[:, 0] * 2**52).astype(np.int64)

    def _key(self, purpose: str) -> int:
        return int.from_bytes(hashlib.sha256(f"{self._identity} {purpose}".encode()).digest()[:16], "little")


class Lattice:
    """Evenly spread points in place of random ones, for expectations over the design.

    Each purpose gets a coordinate of a rank-1 lattice, so each alone is the midpoint rule.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._coordinates: dict[str, int] = {}

    def __call__(self, purpose: str) -> FloatArray:
        size = self._size
        coordinate = self._coordinates.setdefault(purpose, len(self._coordinates))
        step = pow(_MULTIPLIER, coordinate, size)
        return (np.arange(size) * step % size + 0.5) / size
