"""Each row's log-likelihood, with its first and second derivatives in the family's working parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family, LocationScale
from survpipe.families.cured import Cured
from survpipe.families.spline import Spline
from survpipe.likelihood.cure_kernel import add_cured_rows
from survpipe.likelihood.differences import differentiate, stencil, unpack
from survpipe.likelihood.location_scale_kernel import LAWS, fill_rows
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.spline_kernel import fill_spline_rows

# In units of a family's resolution. It leaves errors near 1e-10, from truncation and rounding alike.
_STEP = 4e-3
_DIFFERENCED_AT_ONCE = 2048


class RowDerivatives(NamedTuple):
    """Arrays of shape (b, n), (b, n, k) and (b, n, k, k)."""

    loglik: FloatArray
    score: FloatArray
    hessian: FloatArray


def row_derivatives(family: Family, sample: Sample, theta: FloatArray) -> RowDerivatives:
    """Unweighted and on the time scale, at `theta` of shape (b, k) or, row by row, (b, n, k)."""
    theta = theta[:, None] if theta.ndim == 2 else theta
    parts = row_parts(
        family, replace(sample, weight=None).prepared(family), np.zeros((1, 1)), theta[..., 0], theta[..., 1:]
    )
    return RowDerivatives(*unpack(parts, family.size))


@quietly
def row_parts(
    family: Family, sample: Sample, centre: FloatArray, shift: FloatArray, others: FloatArray
) -> FloatArray:
    """Weighted derivatives of a prepared sample, of shape (parts, b, n), as `differentiate` stacks them.

    The location is `centre + shift`, of shapes (b, 1) and (b, n or 1); `others` is (b, n or 1, k - 1).
    """
    if sample.region is not None:
        return _with_unions(family, sample, centre, shift, others)
    shape = np.broadcast_shapes(sample.shape, centre.shape, shift.shape, others.shape[:2])
    # One kind of array means one compilation.
    lower, upper, weight = _plain(sample.lower), _plain(sample.upper), _plain(_or(sample.weight, 1.0))
    entry, after = _plain(_or(sample.entry, -np.inf)), _plain(_or(sample.truncated_after, np.inf))
    rows = (lower, upper, weight, entry, after)
    if isinstance(family, LocationScale):
        out, log_scale = np.empty((6, *shape)), others[..., 0] if family.size == 2 else np.zeros((1, 1))
        law = LAWS.index(family.law.name)
        fill_rows(law, family.log_time, *rows, _plain(centre), _plain(shift), _plain(log_scale), out)
        return out if family.size == 2 else out[[0, 1, 3]]
    if isinstance(family, Spline):
        out, law = np.empty(((family.size + 1) * (family.size + 2) // 2, *shape)), LAWS.index(family.law.name)
        fill_spline_rows(
            law, family.starts, family.pieces, *rows, _plain(centre + shift), _plain(others), out
        )
        return out
    if isinstance(family, Cured):
        out = np.zeros(((family.size + 1) * (family.size + 2) // 2, *shape))
        spans = [(lower, upper, weight), (entry, after, -weight)]
        for start, end, signed in spans if sample.truncated else spans[:1]:
            kept = Sample(start, end, np.broadcast_to(weight != 0, shape).astype(np.float64))
            own = row_parts(family.uncured, kept, centre, shift, others[..., :-1])
            add_cured_rows(family.uncured.size, _plain(own), end, _plain(others[..., -1]), signed, out)
        return out
    theta = np.empty((*shape, family.size))
    theta[..., 0], theta[..., 1:] = centre + shift, others
    weight = np.broadcast_to(weight, shape)
    parts = _by_differences(family, sample.lower, sample.upper, theta, weight != 0)
    if sample.truncated:
        parts -= _by_differences(family, entry, after, theta, weight != 0)
    return parts * weight


def _or(array: FloatArray | None, default: float) -> FloatArray:
    return np.full((1, 1), default) if array is None else array


def _plain(array: FloatArray) -> FloatArray:
    return (
        array if array.flags.carray and array.dtype == np.float64 else np.array(array, np.float64, order="C")
    )


def _by_differences(
    family: Family, lower: FloatArray, upper: FloatArray, theta: FloatArray, kept: BoolArray
) -> FloatArray:
    lower, upper = (np.broadcast_to(ends, kept.shape).ravel() for ends in (lower, upper))
    theta, size = theta.reshape(-1, family.size), family.size
    exact, open_below, open_above = lower == upper, lower == -np.inf, upper == np.inf
    kinds: list[tuple[BoolArray, Callable[..., FloatArray]]] = [
        (exact, lambda a, _, at: family.log_density(a, at)),
        (open_above & ~open_below, lambda a, _, at: family.log_survival(a, at)),
        (open_below & ~open_above & ~exact, lambda _, b, at: family.log_cdf(b, at)),
        (~(exact | open_below | open_above), family.log_interval),
    ]
    parts = np.zeros(((size + 1) * (size + 2) // 2, len(lower)))
    for chosen, loglik in kinds:
        positions = np.flatnonzero(chosen & kept.ravel())
        for first in range(0, len(positions), _DIFFERENCED_AT_ONCE):
            rows = positions[first : first + _DIFFERENCED_AT_ONCE]
            a, b, at = lower[rows], upper[rows], theta[rows]
            steps = _STEP * family.resolution(a, b, at)
            parts[:, rows] = differentiate(loglik(a, b, at + stencil(size)[:, None] * steps), steps.T)
    return parts.reshape(len(parts), *kept.shape)


def _with_unions(
    family: Family, sample: Sample, centre: FloatArray, shift: FloatArray, others: FloatArray
) -> FloatArray:
    """A union's probability is the sum over its pieces, each cut to the row's ends."""
    assert sample.region is not None and sample.pieces is not None
    in_union = sample.region >= 0
    lower, upper = np.where(in_union, -np.inf, sample.lower), np.where(in_union, np.inf, sample.upper)
    parts = row_parts(
        family,
        Sample(lower, upper, sample.weight, sample.entry, sample.truncated_after),
        centre,
        shift,
        others,
    )
    shape, size = parts.shape[1:], family.size
    weight = np.broadcast_to(_or(sample.weight, 1.0), shape)
    rows = in_union & (weight != 0)
    if not rows.any():
        return parts

    def column(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, shape + array.shape[2:])[rows][:, None]

    ends = sample.pieces[column(sample.region)[:, 0]]
    lower, upper = (
        np.maximum(ends[..., 0], column(sample.lower)),
        np.minimum(ends[..., 1], column(sample.upper)),
    )
    pieces = Sample(lower, upper, (lower < upper).astype(np.float64))
    each = row_parts(family, pieces, column(centre), column(shift), column(others))
    log_chance = np.where(lower < upper, each[0], -np.inf)
    total = np.logaddexp.reduce(log_chance, axis=1)
    share = np.exp(log_chance - total[:, None])
    first, second = np.triu_indices(size)
    scores = np.where(share > 0, each[1 : size + 1], 0.0)
    score = (share * scores).sum(axis=2)
    apart = scores - score[..., None]
    bends = np.where(share > 0, each[size + 1 :], 0.0) + apart[first] * apart[second]
    parts[:, rows] += weight[rows] * np.vstack([total, score, (share * bends).sum(axis=2)])
    return parts
