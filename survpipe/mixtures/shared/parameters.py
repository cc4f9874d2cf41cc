"""The order of a mixture's parameters, and the terms that are reported from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families import Family

PROPORTION = "proportion"


@dataclass(frozen=True)
class Parameters:
    """Each population's own in turn, then the log odds of each but the last against the last."""

    families: Sequence[Family]

    @cached_property
    def blocks(self) -> list[slice]:
        ends = accumulate((family.size for family in self.families), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def odds(self) -> slice:
        return slice(self.blocks[-1].stop, None)

    @property
    def width(self) -> int:
        return self.odds.start + len(self.families) - 1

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
        """From parameters (..., k, WIDTH) and the populations' sizes (..., k)."""
        own = [theta[..., i, : family.size] for i, family in enumerate(self.families)]
        return np.concatenate([*own, np.log(sizes[..., :-1] / sizes[..., -1:])], axis=-1)

    def unit(self, scale: FloatArray) -> FloatArray:
        """A large change in each parameter, from that in each population's own."""
        k = len(self.families)
        return np.r_[self.pack(scale, np.ones(k))[: self.odds.start], np.ones(k - 1)]

    @quietly
    def log_proportions(self, estimate: FloatArray) -> FloatArray:
        odds = np.concatenate([estimate[..., self.odds], np.zeros((*estimate.shape[:-1], 1))], axis=-1)
        return odds - np.logaddexp.reduce(odds, axis=-1, keepdims=True)

    @quietly
    def logits(self, estimate: FloatArray) -> FloatArray:
        log_p = self.log_proportions(estimate)
        return log_p - np.log(-np.expm1(log_p))

    def unbounded_terms(self, estimate: FloatArray) -> FloatArray:
        """`terms` on the scales of their limits: the log of a positive one, and the logit of a proportion."""
        logits, columns = self.logits(estimate), []
        for i, (family, block) in enumerate(zip(self.families, self.blocks, strict=True)):
            columns += [family.combine(estimate[..., block]), logits[..., i : i + 1]]
        return np.concatenate(columns, axis=-1)
