"""Centring and scaling a design matrix, and finding the columns that add nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.core.state import stored_as

# A column is collinear when the earlier ones leave less than this share of its variance unexplained.
_UNEXPLAINED = 1e-11
# A column is constant when it varies by less than this share of its size.
_ROUNDING = 1e-14
_BLOCK_ROWS = 4096


@stored_as("scaling")
@dataclass(frozen=True)
class Scaling:
    """Each column's mean and standard deviation (1 if it is constant), and their correlations."""

    centre: FloatArray
    scale: FloatArray
    correlation: FloatArray
    """A constant column's row is all zeros."""
    collinear: BoolArray
    """Columns that are constant, or a combination of earlier columns and the intercept."""

    def standardise(self, matrix: FloatArray) -> FloatArray:
        """Centre and scale `matrix` in place, and return it without its collinear columns."""
        matrix -= self.centre
        matrix /= self.scale
        return np.ascontiguousarray(matrix[:, ~self.collinear]) if self.collinear.any() else matrix

    def for_new(self, matrix: FloatArray) -> FloatArray:
        """As `standardise`, with NaN in the rows that collinearity leaves open."""
        matrix[self.breaks_collinearity(matrix)] = np.nan
        return self.standardise(matrix)

    def warnings(self, columns: Sequence[str]) -> list[ResultWarning]:
        """A `collinear` warning for each such column, naming the columns that it repeats."""
        found = []
        for position in np.flatnonzero(self.collinear).tolist():
            partners = [
                columns[other] for other in np.flatnonzero(np.abs(self._recipe(position)) > 1e-6).tolist()
            ]
            cause = (
                f"is a linear combination of {listing(partners)}" if partners else "is the same in every row"
            )
            message = f"{columns[position]} {cause}, so it has no estimate. Take it out of the formula."
            found.append(ResultWarning("collinear", message, columns[position]))
        return found

    def breaks_collinearity(self, matrix: FloatArray) -> BoolArray:
        """The new rows whose collinear columns do not follow from the others as they do in the data."""
        broken = np.zeros(len(matrix), dtype=bool)
        for position in np.flatnonzero(self.collinear).tolist():
            standard = (matrix - self.centre) / self.scale
            expected = standard @ self._recipe(position)
            broken |= np.abs(standard[:, position] - expected) > 1e-4 * (1 + np.abs(expected))
        return broken

    def _recipe(self, position: int) -> FloatArray:
        """The weights with which the standardised columns add up to a collinear one."""
        earlier, weights = np.flatnonzero(~self.collinear[:position]), np.zeros(len(self.centre))
        weights[earlier] = np.linalg.solve(
            self.correlation[np.ix_(earlier, earlier)], self.correlation[earlier, position]
        )
        return weights


def measure_columns(matrix: FloatArray, count: FloatArray | None = None) -> Scaling:
    """Weighted by `count`, and without a copy of the matrix."""
    total = len(matrix) if count is None else count.sum()
    centre = (np.ones(len(matrix)) if count is None else count) @ matrix / total
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(matrix), _BLOCK_ROWS)]
    products, excess = np.zeros((len(centre), len(centre))), np.zeros(len(centre))
    # Squares of very large or very small values would overflow or vanish.
    unit = np.maximum(np.abs(centre), np.abs(matrix[:: len(blocks)]).max(axis=0))
    unit = np.where((unit > 1e100) | ((unit < 1e-100) & (unit > 0)), unit, 1.0)
    for block in blocks:
        centred = matrix[block] - centre
        if (unit != 1).any():
            centred /= unit
        weights = np.ones(len(centred)) if count is None else count[block]
        products += centred.T @ (centred if count is None else centred * weights[:, None])
        excess += weights @ centred
    # The first mean carries rounding error, which would pass for variation in a constant column.
    excess /= total
    raw_variance = np.diagonal(products) / total
    covariance = products / total - np.outer(excess, excess)
    variance = np.diagonal(covariance)
    varies = (variance > (_ROUNDING * centre / unit) ** 2) & (variance > 1e-8 * raw_variance)
    scale = np.sqrt(np.where(varies, variance, 1.0))
    correlation = covariance / np.outer(scale, scale) * np.outer(varies, varies)
    scale = np.where(varies, scale * unit, 1.0)
    return Scaling(centre + excess * unit, scale, correlation, dependent_columns(correlation))


def dependent_columns(products: FloatArray) -> BoolArray:
    """Which columns of a cross-product or information matrix depend on earlier ones, as R decides it."""
    rest = np.array(products, dtype=np.float64)
    dependent = np.zeros(len(rest), dtype=bool)
    for k in range(len(rest)):
        dependent[k] = not rest[k, k] > _UNEXPLAINED * products[k, k]
        if not dependent[k]:
            rest[k + 1 :, k + 1 :] -= np.outer(rest[k + 1 :, k], rest[k, k + 1 :] / rest[k, k])
    return dependent
