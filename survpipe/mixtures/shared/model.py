"""A fitted mixture, as it is stored and as it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.core.state import stored_as
from survpipe.families import Family
from survpipe.fits.model import Draws, ParametricModel, Window, draw_within, term_covariance
from survpipe.fits.rows import Split, survival_by_part
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.quantities import Function
from survpipe.inference.wald import Estimates, Limits
from survpipe.mixtures.shared.parameters import PROPORTION, Parameters


@stored_as("mixture")
@dataclass(frozen=True, eq=False)
class MixtureModel(ParametricModel):
    """`survival` is each population's. A row's own survival is the whole mixture's."""

    names: Sequence[str]
    families: Sequence[Family]
    inference: Inference

    @classmethod
    def without_estimate(
        cls, names: Sequence[str], families: Sequence[Family], limits: Limits
    ) -> "MixtureModel":
        nothing = np.full((1, Parameters(families).width), np.nan)
        inference = Inference(limits, nothing, nothing[..., None] * nothing, nothing)
        return cls(names, families, inference.with_wald())

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.families)

    @property
    def joint(self) -> Inference:
        return self.inference

    @property
    def has_estimate(self) -> bool:
        return bool(np.isfinite(self.inference.point).all())

    def term_estimates(self) -> Estimates:
        """For each of the parameters' `terms`."""
        found = self.inference.estimates(self.parameters.unbounded_terms)
        (estimate, lower, upper), growth = self._bounded(np.array([found.estimate, found.lower, found.upper]))
        return Estimates(
            *finite_or_nan(np.array([estimate, growth[0] * found.std_error, lower, upper]))[:, 0]
        )

    def covariance(self) -> pd.DataFrame:
        found = self.inference.linearise(self.parameters.unbounded_terms)
        terms = [(self.names[i], name) for i, name in self.parameters.terms]
        index = pd.MultiIndex.from_tuples(terms, names=["population", "term"])
        return term_covariance(found, self._bounded(found.value)[1], index)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        def read(i: int) -> dict[str, FloatArray]:
            theta = partial(_block_of, block=self.parameters.blocks[i])
            return Laws(self.inference, self.families[i], theta).survival(times).columns("survival")

        return survival_by_part(Split("population", labels=self.names), rows[[]], times, read)

    @quietly
    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each population's survival and its probability among survivors (k, t); the mixture's survival."""
        own, joint = self._log_survivals(self.inference.point[0], times)
        mixed = np.logaddexp.reduce(joint, axis=0)
        return np.exp(own), np.exp(joint - mixed), np.exp(mixed)

    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        return lambda parameters: np.logaddexp.reduce(self._log_survivals(parameters, times)[1], axis=-2)

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        return np.zeros(len(rows))

    @quietly
    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        point, (first, second) = self.inference.point[0], rng.random((2, size, len(rows)))
        laws = [
            (family, point[block])
            for family, block in zip(self.families, self.parameters.blocks, strict=True)
        ]
        inside = np.array([family.log_interval(*window, theta) for family, theta in laws])
        chances = special.softmax(inside + self.parameters.log_proportions(point)[:, None], axis=0)
        population = (first > np.cumsum(chances, axis=0)[:-1, None]).sum(axis=0)
        times = np.array([draw_within(family, theta, window, second) for family, theta in laws])
        return Draws(np.take_along_axis(times, population[None], axis=0)[0], population)

    def _log_survivals(self, parameters: FloatArray, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each population's, with shape (..., k, t); and the same times its proportion."""
        laws = zip(self.families, self.parameters.blocks, strict=True)
        own = np.stack(
            [family.log_survival(times, _block_of(parameters, block)) for family, block in laws], axis=-2
        )
        return own, own + self.parameters.log_proportions(parameters)[..., None]

    @quietly
    def _bounded(self, unbounded: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The terms from their `unbounded_terms`, and how fast each grows with its own."""
        logged = [log for family in self.families for log in (*(term.log for term in family.terms), False)]
        shares = [name == PROPORTION for _, name in self.parameters.terms]
        values = np.where(shares, special.expit(unbounded), np.where(logged, np.exp(unbounded), unbounded))
        return values, np.where(shares, values * (1 - values), np.where(logged, values, 1.0))


def _block_of(parameters: FloatArray, block: slice) -> FloatArray:
    return parameters[..., None, block]
