"""The bounds of a group sequential test with a spending function (Lan and DeMets 1983).

The score is a Brownian motion in the information. Its density among the trials that go on is carried from
look to look by quadrature (Armitage, McPherson and Rowe 1969).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from survpipe.core.arrays import FloatArray

_NODES = 400
_FAR = 10.0
_HALVINGS = 60


class Boundary(NamedTuple):
    """One value for each look."""

    z: FloatArray
    p_value: FloatArray
    """The test stops the trial with a p-value below this."""
    spent: FloatArray
    """The part of the level that is used up."""


def boundary(information: Sequence[float], alpha: float, sides: int, spending: str) -> Boundary:
    """`information` rises to 1. A two-sided test spends half of `alpha` on each side."""
    fractions, tail = np.array(information), alpha / sides
    if spending == "pocock":
        spent = tail * np.log1p((np.e - 1) * fractions)
    else:
        spent = 2 * ndtr(ndtri(tail / 2) / np.sqrt(fractions))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    scores, mass, bounds = np.zeros(1), np.ones(1), []
    for fraction, step, share in zip(
        fractions, np.diff(fractions, prepend=0), np.diff(spent, prepend=0), strict=True
    ):
        root, spread = np.sqrt(fraction), np.sqrt(step)
        low, high = -_FAR, 4 * _FAR
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            crossing = mass @ ndtr((scores - middle * root) / spread)
            low, high = (middle, high) if crossing > share else (low, middle)
        bounds.append(high)
        top = min(high, _FAR) * root
        bottom = -top if sides == 2 else -_FAR * root
        onward = bottom + (nodes + 1) * (top - bottom) / 2
        density = (
            np.exp(-0.5 * ((onward[:, None] - scores) / spread) ** 2) @ mass / (spread * np.sqrt(2 * np.pi))
        )
        scores, mass = onward, density * weights * (top - bottom) / 2
    z = np.array(bounds)
    return Boundary(z, sides * ndtr(-z), sides * spent)
