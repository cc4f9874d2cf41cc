"""Robust errors, which hold when rows depend on each other within clusters (Huber 1967; Lin and Wei 1989)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import counted
from survpipe.core.result import ResultWarning


@dataclass(frozen=True)
class Units:
    """What is independent: clusters of rows, or else subjects. A `count` of k is k identical rows."""

    count: FloatArray
    cluster: IntArray | None
    weight: FloatArray | None = None
    """It multiplies a row's part in its unit, where a count repeats the row."""

    @cached_property
    def size(self) -> int:
        return int(self.count.sum() if self.cluster is None else np.count_nonzero(np.bincount(self.cluster)))

    def cluster_totals(self, values: FloatArray, at_least: int = 0) -> FloatArray:
        """The sum of one column over each cluster."""
        assert self.cluster is not None
        mass = self.count if self.weight is None else self.count * self.weight
        return np.bincount(self.cluster, values * mass, at_least).astype(np.float64, copy=False)

    def products(self, values: FloatArray) -> FloatArray:
        """The sum over units of the outer product of their totals; NaN for one unit. Overwrites `values`."""
        if self.cluster is None:
            factor = np.sqrt(self.count) * (1.0 if self.weight is None else self.weight)
            totals = np.multiply(values, factor[:, None], out=values)
        else:
            totals = values[: self.size]
            occurs = np.bincount(self.cluster) > 0
            for column in range(values.shape[1]):
                totals[:, column] = self.cluster_totals(values[:, column])[occurs]
        return totals.T @ totals * (1.0 if self.size > 1 else np.nan)

    def warnings(self, parameters: int, advice: str) -> list[ResultWarning]:
        if self.cluster is None or self.size > parameters:
            return []
        message = (
            f"There {'is' if self.size == 1 else 'are'} only {counted(self.size, 'cluster')} for "
            f"{counted(parameters, 'parameter')}, so robust errors are too small or do not exist. {advice}"
        )
        return [ResultWarning("few_clusters", message)]


def sandwich(covariance: FloatArray, row_scores: FloatArray, units: Units) -> FloatArray:
    """From the model's covariance (p, p) and scores (n, p), which are overwritten."""
    return covariance @ units.products(_of_free(row_scores, covariance)) @ covariance


def influence(covariance: FloatArray, row_scores: FloatArray, units: Units, clusters: int) -> FloatArray:
    """How far each cluster moves the estimates. Its products give the covariance between separate fits."""
    totals = [units.cluster_totals(scores, clusters) for scores in _of_free(row_scores, covariance).T]
    return np.column_stack(totals) @ covariance


def _of_free(row_scores: FloatArray, covariance: FloatArray) -> FloatArray:
    """A held parameter has no variance, and may have no score."""
    row_scores[:, np.diagonal(covariance) == 0] = 0.0
    return row_scores
