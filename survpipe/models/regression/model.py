"""A fitted parametric regression, as it is stored and as it predicts."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.state import stored_as
from survpipe.families import Family
from survpipe.families.cured import Cured
from survpipe.fits.model import Draws, ParametricModel, Window, draw_within
from survpipe.fits.rows import Split, prediction_table
from survpipe.formulas.columns import Scaling
from survpipe.formulas.recipe import Recipe
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws, Theta
from survpipe.inference.quantities import Function, Quantity, as_matrix
from survpipe.inference.wald import Estimates
from survpipe.models.regression.predictor import Predictor

_RATIOS = {"log_time": "time_ratio", "log_hazard": "hazard_ratio", "log_odds": "odds_ratio"}


@stored_as("regression")
@dataclass(frozen=True, eq=False)
class RegressionModel(ParametricModel):
    """The parameters are the location at the mean covariates, a slope per standard deviation of each
    column that is not collinear, the family's others, and any `second` formula's slopes. So no choice of
    units costs any digits.
    """

    family: Family
    on_hazard: bool
    """Whether effects are quoted on the log hazard, and not on the location."""
    recipe: Recipe
    columns: list[str]
    scaling: Scaling
    inference: Inference
    profiles: list[dict[str, Any]]
    """The covariate values of the result's own tables of predictions."""
    second: Predictor | None = field(default=None, kw_only=True)

    @property
    def recipes(self) -> list[Recipe]:
        return list(dict.fromkeys([self.recipe, (self.second or self).recipe]))

    @property
    def joint(self) -> Inference:
        return self.inference

    @property
    def point(self) -> FloatArray:
        return self.inference.point[0]

    @cached_property
    def kept(self) -> IntArray:
        return np.flatnonzero(~self.scaling.collinear)

    @property
    def slopes(self) -> slice:
        return slice(1, 1 + len(self.kept))

    @property
    def second_slopes(self) -> slice:
        return slice(len(self.kept) + self.family.size, None)

    @property
    def ratio(self) -> str | None:
        """The name of a coefficient's exponential, where that means something."""
        return "hazard_ratio" if self.on_hazard else _RATIOS.get(self.family.location_shifts or "")

    @property
    def per_location(self) -> float | None:
        return effect_per_location(self.family, self.on_hazard)

    def theta(
        self,
        parameters: FloatArray,
        covariates: FloatArray,
        offset: FloatArray | None,
        more: FloatArray | None = None,
    ) -> FloatArray:
        """The family's parameters for m rows of standardised covariates, with shape (..., m, k).

        `more` holds those of the second formula.
        """
        theta = np.empty((*parameters.shape[:-1], len(covariates), self.family.size))
        theta[..., 0] = parameters[..., :1] + parameters[..., self.slopes] @ covariates.T
        theta[..., 0] += 0.0 if offset is None else offset
        theta[..., 1:] = parameters[..., None, self.slopes.stop : self.second_slopes.start]
        if self.second and more is not None:
            theta[..., self.second.position] += parameters[..., self.second_slopes] @ more.T
        return theta

    def at(self, rows: pd.DataFrame) -> Theta:
        """`theta` for new rows. It is NaN where collinearity leaves it open."""
        matrix, offset = self.recipe.for_new(rows)
        open_ended = self.scaling.breaks_collinearity(matrix)
        offset = np.where(open_ended, np.nan, 0.0 if offset is None else offset / (self.per_location or 1.0))
        more = self.second.covariates(rows) if self.second else None
        return partial(self.theta, covariates=self.scaling.standardise(matrix), offset=offset, more=more)

    def baseline(self, parameters: FloatArray) -> FloatArray:
        """`theta` for the one row in which every column is 0."""
        more = _zeros(self.second.scaling) if self.second else None
        return self.theta(parameters, _zeros(self.scaling), None, more)

    def coefficients(self, parameters: FloatArray) -> FloatArray:
        """The slopes of the location, in the covariates' own units."""
        return parameters[..., self.slopes] / self.scaling.scale[self.kept]

    @property
    def term_names(self) -> list[str]:
        others = self.family.hazard_terms if self.on_hazard else self.family.aft_terms[1:]
        return ["Intercept", *self.columns, *(term.name for term in others), *self.second_names[1:]]

    @property
    def second_names(self) -> list[str]:
        """Of the second formula's intercept and columns, such as `log_scale` and `log_scale[age]`."""
        if self.second is None:
            return []
        name = self.family.aft_terms[self.second.position].name
        return [name, *(f"{name}[{column}]" for column in self.second.columns)]

    @property
    def estimated(self) -> BoolArray:
        """Which of `term_names` are in the fit, as all but the collinear ones are."""
        more = ~self.second.scaling.collinear if self.second else np.zeros(0, dtype=bool)
        return np.r_[True, ~self.scaling.collinear, np.ones(self.family.size - 1, dtype=bool), more]

    @cached_property
    def terms(self) -> Quantity:
        """The values of the `estimated` terms."""
        return self._terms if self.per_location is None else as_matrix(self._terms, len(self.point))

    def _terms(self, parameters: FloatArray) -> FloatArray:
        family, theta = self.family, self.baseline(parameters)[..., 0, :]
        if self.on_hazard:
            slope, others = np.asarray(family.hazard_slope(theta))[..., None], family.hazard_terms
            linear = slope * np.concatenate([theta[..., :1], self.coefficients(parameters)], axis=-1)
        else:
            intercept, others = theta @ family.aft_terms[0].weights, family.aft_terms[1:]
            linear = np.concatenate([intercept[..., None], self.coefficients(parameters)], axis=-1)
        weights = np.reshape([term.weights for term in others], (len(others), family.size))
        units = self.second.scaling.scale[~self.second.scaling.collinear] if self.second else 1.0
        return np.concatenate(
            [linear, theta @ weights.T, parameters[..., self.second_slopes] / units], axis=-1
        )

    def term_estimates(self) -> Estimates:
        """For each of `term_names`."""
        return self.inference.estimates(self.terms).among(self.estimated)

    def covariance(self) -> pd.DataFrame:
        matrix = np.full((len(self.estimated), len(self.estimated)), np.nan)
        matrix[np.ix_(self.estimated, self.estimated)] = self.inference.linearise(self.terms).covariance()[0]
        return pd.DataFrame(matrix, index=self.term_names, columns=self.term_names)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        return survival_table(Laws(self.inference, self.family, self.at(rows)), rows, times)

    def quantiles(self, rows: pd.DataFrame, probabilities: FloatArray) -> pd.DataFrame:
        return quantile_table(Laws(self.inference, self.family, self.at(rows)), rows, probabilities)

    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        theta = self.at(rows)
        return lambda parameters: self.family.log_survival(times, theta(parameters))

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        theta = self._thetas(rows)
        if self.second is None or not self.second.columns:
            return -theta[:, 0] if self.family.location_shifts in ("log_time", "time") else theta[:, 0]
        # Curves may cross, so they are compared at the median of the failures at the mean covariates.
        failing = self.family.uncured if isinstance(self.family, Cured) else self.family
        average = np.delete(self.point, self.slopes)[: failing.size]
        return np.log(-self.family.log_survival(failing.quantile(np.array(0.5), average), theta))

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        return Draws(draw_within(self.family, self._thetas(rows), window, rng.random((size, len(rows)))))

    def _thetas(self, rows: pd.DataFrame) -> FloatArray:
        theta_of = self.at(rows)
        theta = theta_of(self.point)
        theta[:, 0] = self.inference.values(lambda parameters: theta_of(parameters)[..., 0])[0]
        return theta


def _zeros(scaling: Scaling) -> FloatArray:
    """The row in which every column is 0, standardised."""
    return -(scaling.centre / scaling.scale)[None, ~scaling.collinear]


def effect_per_location(family: Family, on_hazard: bool) -> float | None:
    """What 1 more in the location adds to the quoted effect; None if that depends on other parameters."""
    slope = family.hazard_slope(np.zeros((1, family.size))) if on_hazard else 1.0
    return slope if isinstance(slope, float) else None


def survival_table(laws: Laws, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
    return _table("time", rows, times, laws.survival(times).columns("survival"))


def quantile_table(laws: Laws, rows: pd.DataFrame, probabilities: FloatArray) -> pd.DataFrame:
    return _table("probability", rows, probabilities, laws.quantiles(probabilities).columns("time"))


def _table(
    point: str, rows: pd.DataFrame, points: FloatArray, columns: dict[str, FloatArray]
) -> pd.DataFrame:
    return prediction_table(Split("group"), point, [(0, np.arange(len(rows)), points, columns)])
