"""Each row's log-likelihood and its derivatives under a cure model, from those of the uncured."""

import math

import numpy as np

from survpipe.core.arrays import FloatCube, FloatMatrix, Written
from survpipe.core.kernels import kernel, subroutine
from survpipe.likelihood.location_scale_kernel import element


@subroutine
def _shares(log_odds: float) -> tuple[float, float]:
    """A chance and its complement, each with all its digits."""
    odds = math.exp(-abs(log_odds))
    greater = 1 / (1 + odds)
    return (greater, odds * greater) if log_odds > 0 else (odds * greater, greater)


@kernel
def add_cured_rows(
    size: int,
    own: FloatCube,
    upper: FloatMatrix,
    logit: FloatMatrix,
    weight: FloatMatrix,
    out: Written[FloatCube],
) -> None:
    """Add each row's weighted parts to `out`. An interval that has no `upper` end also holds the cured.

    `own` has the unweighted parts of the uncured, who have `size` parameters. The others broadcast to (b, n).
    """
    for i in range(out.shape[1]):
        for j in range(out.shape[2]):
            w, eta, loglik = element(weight, i, j), element(logit, i, j), own[0, i, j]
            if w == 0:
                continue
            share, rest = _shares(eta)
            # The chances that the row is cured, and that it is not, given what was seen of it.
            cured, uncured = 0.0, 1.0
            if element(upper, i, j) == np.inf:
                cured, uncured = _shares(eta - loglik)
                loglik = max(eta, loglik)
            doubt = cured * uncured
            out[0, i, j] += w * (loglik - max(eta, 0.0) + math.log(max(share, rest) / max(cured, uncured)))
            out[size + 1, i, j] += w * (cured - share)
            out[len(out) - 1, i, j] += w * (doubt - share * rest)
            if uncured == 0:
                continue
            source, target = size + 1, size + 2
            for a in range(1, size + 1):
                out[a, i, j] += w * uncured * own[a, i, j]
                pull = w * doubt * own[a, i, j]
                for b in range(a, size + 1):
                    out[target, i, j] += w * uncured * own[source, i, j] + pull * own[b, i, j]
                    source, target = source + 1, target + 1
                out[target, i, j] -= pull
                target += 1
