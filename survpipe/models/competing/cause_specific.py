"""Cumulative incidence from the Cox models of all the causes, with errors by the delta method.

The hazards at an event time act together, through the exponential of their sum, as in R. So the incidences
and the survival add up to 1, whatever the covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.rows import Split, prediction_table
from survpipe.formulas.recipe import Recipe
from survpipe.models.competing.hazards import block_covariance
from survpipe.models.competing.incidence import IncidenceModel
from survpipe.models.cox.model import CoxModel
from survpipe.nonparametric.limits import incidence_limits, probability_limits
from survpipe.observations.ties import just_after

_VALUES_AT_ONCE = 200_000
_TINY = np.finfo(float).tiny


class _Hazard(NamedTuple):
    """One cause's, for r rows. Its own event times are at `places` among those of all causes."""

    model: CoxModel
    span: slice
    places: IntArray
    x: FloatArray
    risk: FloatArray
    """Of shape (r, own times): the factor on each step of the baseline."""


class _Course:
    """Some rows of one stratum, at the event times of all causes."""

    def __init__(
        self,
        models: dict[str, CoxModel],
        stratum: int,
        times: FloatArray,
        designs: list[tuple[FloatArray, FloatArray]],
    ) -> None:
        self.times, self.hazards = times, {}
        self.total = np.full((len(designs[0][0]), len(times)), _TINY)
        for (cause, model), (x, predictor) in zip(models.items(), designs, strict=True):
            span = model.steps.span(stratum)
            places, risk = (
                np.searchsorted(times, model.steps.time[span]),
                np.exp(predictor[:, None] - model.steps.level[span]),
            )
            self.hazards[cause] = _Hazard(model, span, places, x, risk)
            self.total[:, places] += risk * model.steps.hazard[span]
        self.survival = np.exp(-_running(self.total))

    def passed(self, times: FloatArray) -> IntArray:
        return np.searchsorted(self.times, just_after(times), "right")

    def curve(self, cause: str | None) -> FloatArray:
        """The incidence of a cause, or with None the survival, after 0, 1, 2, ... event times."""
        if cause is None:
            return self.survival
        return _running(self.survival[:, :-1] * self._steps(cause) * (-np.expm1(-self.total) / self.total))

    def slopes(self, cause: str | None, curve: FloatArray) -> Iterator[tuple[_Hazard, FloatArray]]:
        """For each hazard, the a(s) such that its step at s moves a later curve(t) by a(s) - curve(t)."""
        shared = direct = np.zeros_like(self.total)
        if cause is not None:
            share, before = -np.expm1(-self.total) / self.total, self.survival[:, :-1]
            shared = curve[:, 1:] + before * self._steps(cause) / self.total * (np.exp(-self.total) - share)
            direct = before * share
        for name, hazard in self.hazards.items():
            yield hazard, (shared + direct if name == cause else shared)[:, hazard.places]

    def _steps(self, cause: str) -> FloatArray:
        (model, span, places, _, risk), steps = self.hazards[cause], np.zeros_like(self.total)
        steps[:, places] = risk * model.steps.hazard[span]
        return steps


@stored_as("cause_specific")
@dataclass(frozen=True, eq=False)
class CauseSpecificModel(IncidenceModel):
    models: dict[str, CoxModel]
    """Of the causes that occur."""
    reported: list[str]

    @property
    def _any(self) -> CoxModel:
        return next(iter(self.models.values()))

    @property
    def recipe(self) -> Recipe:
        return self._any.recipe

    @property
    def strata(self) -> Split:
        return self._any.strata

    def covariance(self) -> pd.DataFrame:
        return block_covariance("cause", {cause: model.covariance() for cause, model in self.models.items()})

    def incidence(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        tables = [self._table(rows, times, cause) for cause in self.reported]
        for cause, table in zip(self.reported, tables, strict=True):
            table.insert(table.columns.get_loc("time"), "cause", cause)
        return pd.concat(tables).sort_values("row", kind="stable", ignore_index=True)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        """The chance of no event of any cause."""
        return self._table(rows, times, None)

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        """The incidence by the cause's middle event time. Curves can cross, so a time must be chosen."""
        model = self.models.get(self._cause, self._any)
        middle = np.median(model.steps.time) if len(model.steps.time) else np.nan
        return self.own_incidence(rows, np.minimum(middle, model.last_exit[self.strata.own_parts(rows)]))

    @quietly
    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        incidence = np.full(len(rows), np.nan)
        if self._cause in self.models:
            for _, own, course in self._courses(rows, self.strata.rows_by_own_part(rows)):
                incidence[own] = course.curve(self._cause)[np.arange(len(own)), course.passed(times[own])]
        unknown = np.isnan([model.cumulative_hazard(rows, times) for model in self.models.values()]).any(
            axis=0
        )
        return np.where(unknown, np.nan, -np.log1p(-np.minimum(incidence, 1)))

    @quietly
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        sums, size = weights @ np.exp(-self.cumulative_hazard(rows, times)), len(weights)
        if self._cause not in self.models:
            return sums, np.full((size, size), np.nan)
        # How much each sum moves with each step of each baseline, and with each model's coefficients.
        reach = [np.zeros((size, len(model.steps.time))) for model in self.models.values()]
        gradient = [np.zeros((size, len(model.beta))) for model in self.models.values()]
        for _, own, course in self._courses(rows, self.strata.rows_by_own_part(rows)):
            curve, passed = course.curve(self._cause), course.passed(times[own])[:, None]
            value = np.take_along_axis(curve, passed, axis=1)
            for k, (hazard, slope) in enumerate(course.slopes(self._cause, curve)):
                moved = (slope - value) * hazard.risk * (hazard.places < passed)
                reach[k][:, hazard.span] += weights[:, own] @ moved
                gradient[k] += weights[:, own] * (moved @ hazard.model.steps.hazard[hazard.span]) @ hazard.x
        covariance = np.zeros((size, size))
        for model, by_step, by_row in zip(self.models.values(), reach, gradient, strict=True):
            slopes = by_row - by_step @ model.steps.weighted_mean
            covariance += (
                by_step * model.steps.variance @ by_step.T + slopes @ model.inference.covariance[0] @ slopes.T
            )
        return sums, np.where(np.isnan(np.outer(sums, sums)), np.nan, covariance)

    @property
    def _cause(self) -> str:
        if len(self.reported) > 1:
            raise Unavailable(
                "This absolute_risk fit predicts every cause. Give it the one `cause` to use here."
            )
        return self.reported[0]

    @quietly
    def _table(self, rows: pd.DataFrame, times: FloatArray, cause: str | None) -> pd.DataFrame:
        limits, conf_type, parts = self._any.inference.limits, self._any.conf_type, []
        for stratum, own, course in self._courses(rows, self.strata.rows_by_part(rows)):
            value = variance = np.full((len(own), len(times)), np.nan)
            if cause is None or cause in self.models:
                curve, passed = course.curve(cause), course.passed(times)
                value = np.minimum(curve[:, passed], 1)
                variance = np.sum(
                    [_variance(*each, value, passed) for each in course.slopes(cause, curve)], axis=0
                )
            columns = {
                "survival" if cause is None else "incidence": value.ravel(),
                "std_error": np.sqrt(np.maximum(variance, 0)).ravel(),
            }
            parts.append((stratum, own, times, columns))
        table = prediction_table(self.strata, "time", parts)
        unknown = np.isnan([model.survival(rows, times)["survival"] for model in self.models.values()]).any(
            axis=0
        )
        table.iloc[unknown, -2:] = np.nan
        estimate, std_error = table.iloc[:, -2:].to_numpy().T
        limits_of = probability_limits if cause is None else incidence_limits
        table["lower"], table["upper"] = limits.keep(*limits_of(estimate, std_error, limits.z, conf_type))
        return table

    def _courses(
        self, rows: pd.DataFrame, wanted: dict[int, IntArray]
    ) -> Iterator[tuple[int, IntArray, _Course]]:
        """A few rows at a time, since each has a value at every event time."""
        matrix, offset = self.recipe.for_new(rows)
        for stratum, positions in wanted.items():
            times = np.unique(
                np.concatenate(
                    [model.steps.time[model.steps.span(stratum)] for model in self.models.values()]
                )
            )
            together = max(1, _VALUES_AT_ONCE // (len(times) + 1))
            for own in np.split(positions, np.arange(together, len(positions), together)):
                designs = []
                for model in self.models.values():
                    x = (matrix[own] - model.centre[stratum]) / model.scale
                    designs.append((x, x @ model.beta + (0.0 if offset is None else offset[own])))
                yield stratum, own, _Course(self.models, stratum, times, designs)


def _variance(hazard: _Hazard, slope: FloatArray, value: FloatArray, passed: IntArray) -> FloatArray:
    """What one cause's baseline and coefficients add to the variance of `value` (Benichou and Gail 1990)."""
    steps, span, own = hazard.model.steps, hazard.span, np.searchsorted(hazard.places, passed)

    def moved(by: FloatArray) -> FloatArray:
        return _running(slope * hazard.risk * by)[:, own] - value * _running(hazard.risk * by)[:, own]

    spread = hazard.risk**2 * steps.variance[span]
    squares = [_running(slope**power * spread)[:, own] for power in range(3)]
    gradient = moved(steps.hazard[span])[..., None] * hazard.x[:, None]
    for column, mean in enumerate(steps.weighted_mean[span].T):
        gradient[..., column] -= moved(mean)
    of_coefficients = np.vecdot(gradient @ hazard.model.inference.covariance[0], gradient)
    return squares[2] - 2 * value * squares[1] + value**2 * squares[0] + of_coefficients


def _running(values: FloatArray) -> FloatArray:
    """Along each row, the sums of its first 0, 1, 2, ... values."""
    return np.cumulative_sum(values, axis=1, include_initial=True)
