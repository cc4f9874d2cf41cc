"""Numbers put into classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.labels import label_text
from survpipe.observations.ties import TOLERANCE

USAGE = "cut(age, [50, 65]) or cut(age, [50, 65], labels=['young', 'middle', 'old'], right=False)"


@dataclass(frozen=True)
class Cut:
    """The breaks make a class between each two, and one beyond each end."""

    breaks: Sequence[float]
    labels: Sequence[object] | None = None
    """For every class; or, as in R, only for those between the breaks."""
    right: bool = True
    """Whether a break belongs to the class below it."""

    def __post_init__(self) -> None:
        lists = [self.breaks, [] if self.labels is None else self.labels]
        if not all(isinstance(each, list | tuple) for each in lists) or not isinstance(self.right, bool):
            raise TypeError
        if not self.breaks or not all(isinstance(each, int | float) for each in self.breaks):
            raise TypeError
        if not all(isinstance(label, str | int | float) for label in self.labels or ()):
            raise TypeError
        if any(low >= high for low, high in pairwise(self.breaks)):
            raise InputError("the breaks of cut() should rise.")
        if self.labels is not None and len(self.labels) not in (len(self.breaks) - 1, len(self.breaks) + 1):
            raise InputError(
                f"cut() needs {len(self.breaks) + 1} labels, or {len(self.breaks) - 1} for the classes "
                f"between the breaks alone, not {len(self.labels)}."
            )

    @property
    def names(self) -> list[str | None]:
        """Of each class, from the lowest. None where `labels` leaves it out."""
        if self.labels is not None:
            given = [label_text(label) for label in self.labels]
            return [*given] if len(given) > len(self.breaks) else [None, *given, None]
        return [self._name(low, high) for low, high in pairwise([-np.inf, *self.breaks, np.inf])]

    def _name(self, low: float, high: float) -> str:
        start, end = label_text(low), label_text(high)
        if low == -np.inf:
            return f"≤{end}" if self.right else f"<{end}"
        if high == np.inf:
            return f">{start}" if self.right else f"≥{start}"
        return f"({start}, {end}]" if self.right else f"[{start}, {end})"

    def classes(self, values: FloatArray) -> IntArray:
        """Rounding error must not move a value, such as 0.1 + 0.2, past a break."""
        breaks = np.array(self.breaks, dtype=np.float64)
        slack = TOLERANCE * np.abs(np.nan_to_num(breaks, posinf=0, neginf=0))
        if self.right:
            return np.searchsorted(breaks + slack, values, side="left")
        return np.searchsorted(breaks - slack, values, side="right")
