"""The order of a mixture's parameters, and the terms that are reported from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family
from survpipe.mixtures.shared.problem import Problem, at_covariates, membership_of, split_slopes

PROPORTION = "proportion"


@dataclass(frozen=True)
class Parameters:
    """Each population's own in turn, as in `Problem`, then the log odds of all others against the last.

    Each of the log odds is followed by its slopes. Covariates are centred, so the rest hold at their means.
    """

    families: Sequence[Family]
    slopes: int = 0
    membership_slopes: int = 0

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem.families, problem.slopes, membership_of(problem.regions).shape[1])

    @cached_property
    def blocks(self) -> list[slice]:
        ends = accumulate((family.size + self.slopes for family in self.families), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def odds(self) -> slice:
        return slice(self.blocks[-1].stop, None)

    @property
    def width(self) -> int:
        return self.odds.start + (len(self.families) - 1) * (1 + self.membership_slopes)

    @cached_property
    def terms(self) -> list[tuple[int, str]]:
        """The population and name of each reported term."""
        names = [[*(term.name for term in family.terms), PROPORTION] for family in self.families]
        return [(i, name) for i, some in enumerate(names) for name in some]

    @property
    def defining_terms(self) -> list[tuple[int, str]]:
        """The terms that determine the populations, and then the proportions."""
        own = [
            (i, term.name) for i, family in enumerate(self.families) for term in family.terms[: family.size]
        ]
        return [*own, *((i, PROPORTION) for i in range(len(self.families)))]

    def pack(self, theta: FloatArray, sizes: FloatArray) -> FloatArray:
        """From padded parameters (..., k, width) and the populations' sizes (..., k)."""
        own = [theta[..., i, : family.size + self.slopes] for i, family in enumerate(self.families)]
        odds = np.log(sizes[..., :-1] / sizes[..., -1:])[..., None] * np.eye(1 + self.membership_slopes)[0]
        return np.concatenate([*own, odds.reshape(*sizes.shape[:-1], -1)], axis=-1)

    def unit(self, scale: FloatArray) -> FloatArray:
        """A large change in each parameter, from that in each population's own."""
        unit = self.pack(scale, np.ones(len(self.families)))
        unit[self.odds] = 1.0
        return unit

    def split(self, estimate: FloatArray, population: int) -> tuple[FloatArray, FloatArray]:
        """A population's working parameters, and its slopes."""
        return split_slopes(self.families[population], estimate[..., self.blocks[population]], self.slopes)

    def theta(self, estimate: FloatArray, population: int, covariates: FloatArray) -> FloatArray:
        """A population's working parameters in each of n rows, with shape (..., n, size)."""
        return at_covariates(self.families[population], estimate[..., self.blocks[population]], covariates)

    def log_odds(self, estimate: FloatArray) -> FloatArray:
        """The intercept and slopes of every population against the last, with shape (..., k, 1 + m)."""
        each = 1 + self.membership_slopes
        odds = np.concatenate([estimate[..., self.odds], np.zeros((*estimate.shape[:-1], each))], axis=-1)
        return odds.reshape(*estimate.shape[:-1], len(self.families), each)

    @quietly
    def log_proportions(self, estimate: FloatArray) -> FloatArray:
        odds = self.log_odds(estimate)[..., 0]
        return odds - np.logaddexp.reduce(odds, axis=-1, keepdims=True)

    @quietly
    def log_shares(self, estimate: FloatArray, membership: FloatArray) -> FloatArray:
        """The log proportions in each of n rows, with shape (..., k, n); or (..., k, 1) if all are alike."""
        if not self.membership_slopes:
            return self.log_proportions(estimate)[..., None]
        odds = self.log_odds(estimate)
        odds = odds[..., :1] + odds[..., 1:] @ membership.T
        return odds - np.logaddexp.reduce(odds, axis=-2, keepdims=True)

    @quietly
    def logits(self, estimate: FloatArray) -> FloatArray:
        log_p = self.log_proportions(estimate)
        return log_p - np.log(-np.expm1(log_p))

    def unbounded_terms(self, estimate: FloatArray) -> FloatArray:
        """`terms` on the scales of their limits: the log of a positive one, and the logit of a proportion."""
        logits, columns = self.logits(estimate), []
        for i, family in enumerate(self.families):
            columns += [family.combine(self.split(estimate, i)[0]), logits[..., i : i + 1]]
        return np.concatenate(columns, axis=-1)
