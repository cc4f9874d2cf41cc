"""A fitted mixture, as it is stored and as it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.core.state import stored_as
from survpipe.families import Family
from survpipe.fits.model import Draws, ParametricModel, Window, draw_within, term_covariance
from survpipe.fits.rows import Split, prediction_table, survival_by_part
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.quantities import Function, select
from survpipe.inference.wald import Estimates, Limits
from survpipe.mixtures.shared.coefficients import all_coefficients
from survpipe.mixtures.shared.covariates import Covariates
from survpipe.mixtures.shared.parameters import PROPORTION, Parameters


@stored_as("mixture")
@dataclass(frozen=True, eq=False)
class MixtureModel(ParametricModel):
    """`survival` is each population's. A row's own survival is the whole mixture's."""

    names: Sequence[str]
    families: Sequence[Family]
    inference: Inference
    covariates: Covariates = field(default_factory=Covariates)

    @classmethod
    def without_estimate(
        cls,
        names: Sequence[str],
        families: Sequence[Family],
        limits: Limits,
        covariates: Covariates | None = None,
    ) -> "MixtureModel":
        covariates = covariates or Covariates()
        nothing = np.full((1, Parameters(families, *covariates.slopes).width), np.nan)
        inference = Inference(limits, nothing, nothing[..., None] * nothing, nothing)
        return cls(names, families, inference.with_wald(), covariates)

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.families, *self.covariates.slopes)

    @property
    def joint(self) -> Inference:
        return self.inference

    @property
    def has_estimate(self) -> bool:
        return bool(np.isfinite(self.inference.point).all())

    def term_estimates(self) -> Estimates:
        """For each of the parameters' `terms`, at the mean of any covariates."""
        return Estimates(*np.array(self.estimates_by_problem())[:, 0])

    def estimates_by_problem(self) -> Estimates:
        found = self._unbounded_estimates()
        (estimate, lower, upper), growth = self.bounded(np.array([found.estimate, found.lower, found.upper]))
        return Estimates(*finite_or_nan(np.array([estimate, growth[0] * found.std_error, lower, upper])))

    def _unbounded_estimates(self) -> Estimates:
        inference, terms = self.inference, self.parameters.unbounded_terms
        if inference.calibration is None:
            return inference.estimates(terms)
        # A population that was fitted too narrow has no censored rows in draws from the estimate, which
        # makes its proportion look well known.
        shares = np.array([name == PROPORTION for _, name in self.parameters.terms])
        found = np.array(inference.with_wald().estimates(terms))
        found[..., ~shares] = inference.estimates(select(terms, np.flatnonzero(~shares)))
        ends = inference.calibration.redrawn_interval(select(terms, np.flatnonzero(shares)), inference.limits)
        found[2:, :, shares] = np.moveaxis(ends, -1, 0)
        return Estimates(*found)

    def covariance(self) -> pd.DataFrame:
        """With covariates, of the coefficients."""
        if not self.covariates:
            return self.term_covariance()
        terms, matrix = all_coefficients(self.parameters, self.covariates)
        return term_covariance(self.inference.linearise(matrix), 1.0, self._index(terms))

    def term_covariance(self) -> pd.DataFrame:
        found = self.inference.linearise(self.parameters.unbounded_terms)
        return term_covariance(found, self.bounded(found.value)[1], self._index(self.parameters.terms))

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        split = Split("population", labels=self.names)

        def read(i: int, covariates: FloatArray) -> dict[str, FloatArray]:
            theta = partial(self.parameters.theta, population=i, covariates=covariates)
            return Laws(self.inference, self.families[i], theta).survival(times).columns("survival")

        if self.covariates.location is None:
            return survival_by_part(split, rows[[]], times, partial(read, covariates=np.zeros((1, 0))))
        x, everyone = self.covariates.location.matrix(rows), np.arange(len(rows))
        parts = [(i, everyone, times, read(i, x)) for i in range(len(self.names))]
        return prediction_table(split, "time", parts)

    @quietly
    def at(
        self, times: FloatArray, rows: pd.DataFrame | None = None
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each population's survival and its probability among survivors (n, k, t); the mixture's (n, t).

        With no `rows`, there is one at the mean of any covariates.
        """
        matrices = self.covariates.matrices(rows)
        own, joint = self._log_survivals(self.inference.point[0], times[:, None], *matrices)
        mixed = np.logaddexp.reduce(joint, axis=1, keepdims=True)
        return np.exp(own).T, np.exp(joint - mixed).T, np.exp(mixed[:, 0]).T

    @quietly
    def probability_errors(self, times: FloatArray, rows: pd.DataFrame | None = None) -> FloatArray:
        """The standard errors of the probabilities that `at` gives."""
        matrices = self.covariates.matrices(rows)

        def probabilities(at: FloatArray, time: float) -> FloatArray:
            joint = self._log_survivals(at, np.array([time]), *matrices)[1]
            return special.softmax(joint, axis=-2).mT.reshape(*at.shape[:-1], -1)

        errors = [self.inference.linearise(partial(probabilities, time=time)).std_error() for time in times]
        return np.stack(errors, axis=-1).reshape(-1, len(self.names), len(times))

    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        matrices = self.covariates.matrices(rows)
        return lambda at: np.logaddexp.reduce(self._log_survivals(at, times, *matrices)[1], axis=-2)

    @quietly
    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        """The populations' median lives, averaged with the row's proportions, and negated."""
        if not self.covariates:
            return np.zeros(len(rows))
        laws, log_shares = self._laws(rows)
        medians = [family.quantile(np.array(0.5), theta) for family, theta in laws]
        return -(np.exp(log_shares) * medians).sum(axis=0)

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        columns = self.covariates.matrices(rows)
        return draw_mixture(self.parameters, self.inference.point[0], *columns, window, rng, size)

    def _laws(self, rows: pd.DataFrame) -> tuple[list[tuple[Family, FloatArray]], FloatArray]:
        """Each population's family with its parameters in each row, and the rows' log proportions."""
        return _laws(self.parameters, self.inference.point[0], *self.covariates.matrices(rows))

    def _log_survivals(
        self, parameters: FloatArray, times: FloatArray, x: FloatArray, membership: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Each population's, with shape (..., k, n); and the same times its proportion."""
        each = [
            family.log_survival(times, self.parameters.theta(parameters, i, x))
            for i, family in enumerate(self.families)
        ]
        own = np.stack(each, axis=-2)
        return own, own + self.parameters.log_shares(parameters, membership)

    def _index(self, terms: Sequence[tuple[int, str]]) -> pd.MultiIndex:
        named = [(self.names[i], name) for i, name in terms]
        return pd.MultiIndex.from_tuples(named, names=["population", "term"])

    @quietly
    def bounded(self, unbounded: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The terms from their `unbounded_terms`, and how fast each grows with its own."""
        logged = [log for family in self.families for log in (*(term.log for term in family.terms), False)]
        shares = [name == PROPORTION for _, name in self.parameters.terms]
        values = np.where(shares, special.expit(unbounded), np.where(logged, np.exp(unbounded), unbounded))
        return values, np.where(shares, values * (1 - values), np.where(logged, values, 1.0))


@quietly
def draw_mixture(
    parameters: Parameters,
    point: FloatArray,
    x: FloatArray,
    membership: FloatArray,
    window: Window,
    rng: np.random.Generator,
    size: int,
) -> Draws:
    """For rows with these standardised columns."""
    (laws, log_shares), (first, second) = (
        _laws(parameters, point, x, membership),
        rng.random((2, size, len(x))),
    )
    inside = np.array([family.log_interval(*window, theta) for family, theta in laws])
    chances = special.softmax(inside + log_shares, axis=0)
    population = (first > np.cumsum(chances, axis=0)[:-1, None]).sum(axis=0)
    times = np.array([draw_within(family, theta, window, second) for family, theta in laws])
    times[..., np.isnan(log_shares).any(axis=0) & np.ones(len(x), dtype=bool)] = np.nan
    return Draws(np.take_along_axis(times, population[None], axis=0)[0], population)


def _laws(
    parameters: Parameters, point: FloatArray, x: FloatArray, membership: FloatArray
) -> tuple[list[tuple[Family, FloatArray]], FloatArray]:
    laws = [(family, parameters.theta(point, i, x)) for i, family in enumerate(parameters.families)]
    return laws, parameters.log_shares(point, membership)
