"""The log-likelihood of lifetimes from one family, any of whose parameters may have a linear predictor."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import reduce
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.numerics import dot, quietly
from survpipe.core.state import store_by_fields
from survpipe.families import Family
from survpipe.likelihood.differences import unpack
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.rows import row_parts
from survpipe.likelihood.sample import Sample, part
from survpipe.likelihood.start import starting_point

# Rows taken at once, so that a block's covariates and derivatives stay in the processor's cache.
_BLOCK = 16384
_PIECE = 2048

Designs = list[FloatArray | None]
"""For each of the family's parameters, ones over its standardised covariates; None if it has none."""


class Likelihood(Objective):
    """Parameters are the location's intercept and slopes, the family's other parameters, then their slopes.

    `covariates` and `offset` act on the location. `other_covariates` act on the working parameters at the
    positions that are its keys. Covariates have shape (n, q) or (b, n, q), with no column of ones.
    """

    @quietly
    def __init__(
        self,
        family: Family,
        observed: Sample,
        covariates: FloatArray | None = None,
        offset: FloatArray | None = None,
        other_covariates: Mapping[int, FloatArray] | None = None,
    ) -> None:
        self.family, self.observed, self.sample = family, observed, observed.prepared(family)
        self.covariates, self.other_covariates = covariates, dict(other_covariates or {})
        self.offset = None if offset is None else np.atleast_2d(offset)
        self.rows, self._stride = self.sample.shape[1], 1
        given = [covariates, *map(self.other_covariates.get, range(1, family.size))]
        designs, means, spreads = zip(*map(_standardise, given), strict=True)
        self.designs: Designs = list(designs)
        self.positions = _positions([mean.shape[1] for mean in means])
        """For each of the family's parameters, where its intercept and its slopes lie."""
        self.slopes = len(self.positions[0]) - 1
        theta, unit = starting_point(family, self.sample, self.offset)
        size = max(self.sample.shape[0], len(theta), *map(len, means))
        width = sum(map(len, self.positions))
        self.origin, self._unit = np.zeros((size, width)), np.empty((size, width))
        self.axes = np.zeros((size, width, width))
        for k, (intercept, *slopes) in enumerate(self.positions):
            own = unit[:, k, None]
            self.origin[:, intercept], self._unit[:, self.positions[k]] = theta[:, k], own
            self.axes[:, intercept, intercept] = unit[:, k]
            self.axes[:, slopes, slopes] = own / spreads[k]
            self.axes[:, intercept, slopes] = -own * means[k] / spreads[k]

    @property
    def has_covariates(self) -> bool:
        return self.width > self.family.size

    def thinned(self, stride: int) -> Self:
        """The likelihood of every so many rows."""
        thin = copy(self)
        thin._stride = stride
        return thin

    @quietly
    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        unit, stride = self._unit[problems], self._stride
        moved = u * unit
        count, width = u.shape
        loglik, score, hessian = np.zeros(count), np.zeros((count, width)), np.zeros((count, width, width))
        together = max(1, _BLOCK * stride // self.rows)
        for first in range(0, count, together):
            batch = slice(first, first + together)
            for row in range(0, self.rows, _BLOCK * stride):
                rows = slice(row, row + _BLOCK * stride, stride)
                sums = self._sum_block(moved[batch], problems[batch], rows)
                for total, block in zip((loglik, score, hessian), sums, strict=True):
                    total[batch] += block
        return Derivatives(loglik, score * unit, -hessian * unit[:, :, None] * unit[:, None, :])

    def row_parameters(self, estimate: FloatArray, problem: int) -> FloatArray:
        """The family's working parameters at one problem's `estimate`, with shape (n or 1, k)."""
        given = [self.covariates, *map(self.other_covariates.get, range(1, self.family.size))]
        columns = [
            estimate[[intercept]]
            + (0.0 if x is None else (x[problem] if x.ndim == 3 else x) @ estimate[slopes])
            for x, (intercept, *slopes) in zip(given, self.positions, strict=True)
        ]
        if self.offset is not None:
            columns[0] = columns[0] + self.offset[problem % len(self.offset)]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def row_scores(self, estimate: FloatArray) -> FloatArray:
        moved, everyone = self.to_standard(estimate) * self._unit, slice(None)
        sample = replace(self.sample, weight=None)
        parts = self._row_parts(moved, everyone, sample, self.designs, self.offset)
        scores = np.empty((*parts.shape[1:], self.width))
        for own, positions, design in zip(parts[1:], self.positions, self.designs, strict=False):
            scores[..., positions] = own[..., None] if design is None else own[..., None] * design.mT
        return scores @ (self._unit[:, :, None] * self.inverse_axes(everyone))

    def _row_parts(
        self,
        moved: FloatArray,
        problems: IntArray | slice,
        sample: Sample,
        designs: Designs,
        offset: FloatArray | None,
    ) -> FloatArray:
        """`moved` holds the changes from the origin, in the coefficients of `designs`."""
        shift, *changes = (
            moved[:, positions] if design is None else (moved[:, None, positions] @ design)[:, 0]
            for positions, design in zip(self.positions, designs, strict=True)
        )
        origin = self.origin[problems]
        others = np.empty((len(moved), max((each.shape[1] for each in changes), default=1), len(changes)))
        for k, change in enumerate(changes):
            others[..., k] = origin[:, self.slopes + 1 + k, None] + change
        return row_parts(
            self.family, sample, origin[:, :1], shift if offset is None else shift + offset, others
        )

    def _sum_block(self, moved: FloatArray, problems: IntArray, rows: slice) -> tuple[FloatArray, ...]:
        designs = [None if design is None else part(design, problems, rows) for design in self.designs]
        if self._stride > 1:
            # BLAS cannot stride along its inner axis.
            designs = [None if design is None else design.copy() for design in designs]
        offset = None if self.offset is None else part(self.offset, problems, rows)
        parts = self._row_parts(moved, problems, self.sample.take(problems, rows), designs, offset)
        size = self.family.size
        if not self.has_covariates:
            return unpack(np.einsum("pbn->pb", parts), size)
        score, hessian = np.empty(moved.shape), np.empty((len(moved), self.width, self.width))
        for k, positions in enumerate(self.positions):
            score[:, positions] = _weighted_product(designs[k], parts[1 + k], None)[..., 0]
        for (j, k), bend in zip(
            combinations_with_replacement(range(size), 2), parts[size + 1 :], strict=True
        ):
            first, second = self.positions[j][:, None], self.positions[k]
            hessian[:, first, second] = hessian[:, second, first] = _weighted_product(
                designs[j], bend, designs[k]
            )
        return np.einsum("bn->b", parts[0]), score, hessian


store_by_fields(
    Likelihood, "likelihood", ["family", "observed", "covariates", "offset", "other_covariates"], Likelihood
)


def _positions(slopes: list[int]) -> list[IntArray]:
    positions, following = [np.arange(slopes[0] + 1)], slopes[0] + len(slopes)
    for k, count in enumerate(slopes[1:], start=1):
        positions.append(np.array([slopes[0] + k, *range(following, following + count)]))
        following += count
    return positions


def _weighted_product(left: FloatArray | None, weight: FloatArray, right: FloatArray | None) -> FloatArray:
    """X'WZ, where None is a column of ones."""
    if left is None:
        return np.einsum("bn->b", weight)[:, None, None] if right is None else weight[:, None] @ right.mT
    if right is None:
        return left @ weight[..., None]
    # The pieces are small enough that the weighted copy never leaves the cache.
    pieces = (slice(first, first + _PIECE) for first in range(0, weight.shape[-1], _PIECE))
    return reduce(np.add, ((left[..., n] * weight[:, None, n]) @ right[..., n].mT for n in pieces))


def _standardise(covariates: FloatArray | None) -> tuple[FloatArray | None, FloatArray, FloatArray]:
    """Ones over the centred and scaled covariates, of shape (b, 1 + q, n); their means and spreads."""
    if covariates is None or covariates.shape[-1] == 0:
        return None, np.zeros((1, 0)), np.ones((1, 0))
    covariates = covariates if covariates.ndim == 3 else covariates[None]
    problems, rows, columns = covariates.shape
    design = np.empty((problems, columns + 1, rows))
    design[:, 0], values = 1.0, design[:, 1:]
    # Measuring from the first row makes a constant column exactly 0.
    anchor = covariates[:, 0, :, None]
    for first in range(0, rows, _BLOCK):
        np.subtract(covariates[:, first : first + _BLOCK].mT, anchor, out=values[..., first : first + _BLOCK])
    mean = values.mean(axis=2, keepdims=True)
    values -= mean
    spread = np.sqrt(dot(values, values) / rows)
    spread[spread == 0] = 1.0
    values *= 1 / spread[..., None]
    return design, (anchor + mean)[..., 0], spread
