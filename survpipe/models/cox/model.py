"""A fitted Cox model, as it is stored and as it predicts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.model import Draws, Model, Window
from survpipe.fits.rows import Split, prediction_table
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import Recipe
from survpipe.inference.inference import Inference
from survpipe.models.cox.fit import LEAST_LOADING, CoxFit
from survpipe.nonparametric.lifetimes import just_after, just_before
from survpipe.nonparametric.limits import probability_limits

# Rows whose linear predictors are this close share the unit of their sums.
_SHARED_UNIT = 64.0
# A row may break an alias by this many times LEAST_LOADING, since nearly collinear columns are aliased too.
_ALIAS_SLACK = 10


@stored_as("cox_steps")
@dataclass(frozen=True, eq=False)
class Steps:
    """The baseline's step at each event time, for a row whose linear predictor is that time's `level`."""

    time: FloatArray
    level: FloatArray
    hazard: FloatArray
    variance: FloatArray
    weighted_mean: FloatArray
    """The step times the mean covariates of those at risk."""
    edges: IntArray
    """Where each stratum starts."""

    @classmethod
    def of(cls, fit: CoxFit, robust: bool) -> Self:
        moments, sweep = fit.likelihood.moments(fit.beta), fit.likelihood.sweep(fit.beta)
        weighted = np.multiply(moments.mean, sweep.hazard[:, None], out=moments.mean)
        weighted[moments.tied] += moments.tilt * moments.share[:, None]
        level, hazard, edges = sweep.level.copy(), sweep.hazard.copy(), fit.sets.layout.time_edges
        variance, sets = moments.hazard_variance, fit.sets
        if robust and sets.weight is not None:
            # An event adds its weight to the hazard, and the square of that to the variance.
            layout, failed = sets.layout, sets.layout.event
            squares = np.bincount(
                layout.stop[failed] - 1, (layout.count * sets.weight)[failed], len(variance)
            )
            variance = variance * squares / layout.events
        return cls(sets.event_times, level, hazard, variance, weighted, edges)

    def span(self, stratum: int) -> slice:
        return slice(*self.edges[stratum : stratum + 2])

    def passed(self, stratum: int, times: FloatArray) -> IntArray:
        """How many of the stratum's steps lie at or before each time."""
        return np.searchsorted(self.time[self.span(stratum)], just_after(times), "right")


@stored_as("cox")
@dataclass(frozen=True, eq=False)
class CoxModel(Model):
    """Covariates are measured from their stratum's `centre`, in units of `scale`."""

    recipe: Recipe
    columns: list[str]
    strata: Split
    centre: FloatArray
    scale: FloatArray
    beta: FloatArray
    """Where the solver stopped. It is 0 for an aliased column, and all NaN if there is no fit."""
    inference: Inference
    unknown: FloatArray
    """Its columns are the changes in covariates whose effect the data do not determine."""
    steps: Steps
    last_exit: FloatArray
    conf_type: str

    @classmethod
    def of(
        cls, fit: CoxFit, inference: Inference, design: Design, strata: Split, conf_type: str, robust: bool
    ) -> Self:
        sets, identity = fit.sets, np.eye(len(fit.beta))
        aliases = [(identity[k] - fit.alias(k)) / _ALIAS_SLACK for k in np.flatnonzero(fit.aliased).tolist()]
        return cls(
            design.recipe,
            design.columns,
            strata,
            sets.centre,
            fit.scale,
            np.where(fit.unsettled.any() or not len(sets.layout.events), np.nan, fit.beta),
            inference.with_wald(),
            np.column_stack([fit.flat, *aliases]),
            Steps.of(fit, robust),
            sets.time[sets.layout.row_edges[1:] - 1],
            conf_type,
        )

    def covariance(self) -> pd.DataFrame:
        matrix = self.inference.linearise(np.diag(1 / self.scale)).covariance()[0]
        return pd.DataFrame(matrix, index=self.columns, columns=self.columns)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        return self.curves(rows, [times] * len(self.centre)).drop(columns="cumulative_hazard")

    @quietly
    def curves(self, rows: pd.DataFrame, times: Sequence[FloatArray]) -> pd.DataFrame:
        """At each stratum's own `times`, with the cumulative hazard too."""
        parts, limits = [], self.inference.limits
        for stratum, own, x, predictor in self._by_stratum(rows, self.strata.rows_by_part(rows)):
            hazard, error = map(np.ravel, self._hazards(stratum, x, predictor, times[stratum][None]))
            survival = np.exp(-hazard)
            std_error = np.where(survival > 0, survival * error, np.nan)
            lower, upper = limits.keep(*probability_limits(survival, std_error, limits.z, self.conf_type))
            columns = {"survival": survival, "std_error": std_error, "lower": lower, "upper": upper}
            columns["cumulative_hazard"] = np.where(np.isinf(hazard), np.nan, hazard)
            parts.append((stratum, own, times[stratum], columns))
        return prediction_table(self.strata, "time", parts)

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        """The linear predictor, which orders the rows of one stratum. NaN if a coefficient is infinite."""
        matrix, offset = self.recipe.for_new(rows)
        score = matrix @ (self.beta / self.scale) + (0.0 if offset is None else offset)
        return np.where(self.inference.flat is None, score, np.nan)

    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        hazard = np.empty(len(rows))
        for stratum, own, x, predictor in self._by_own_stratum(rows):
            hazard[own] = self._hazards(stratum, x, predictor, times[own, None])[0][:, 0]
        return hazard

    @quietly
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        steps, hazard = self.steps, self.cumulative_hazard(rows, times)
        shares = weights * np.exp(-hazard)
        gradient, covariance = (
            np.zeros((len(weights), len(self.beta))),
            np.zeros((len(weights), len(weights))),
        )
        for stratum, own, x, predictor in self._by_own_stratum(rows):
            span, unit = steps.span(stratum), predictor.max()
            passed, risks = steps.passed(stratum, times[own]), shares[:, own] * np.exp(predictor - unit)
            ending = np.array([np.bincount(passed, risk, len(steps.time[span]) + 1) for risk in risks])
            # How much each sum falls with each step: every row whose time lies beyond the step has a part.
            reach = np.cumsum(ending[:, :0:-1], axis=1)[:, ::-1] * np.exp(unit - steps.level[span])
            covariance += reach * steps.variance[span] @ reach.T
            gradient += shares[:, own] * hazard[own] @ x - reach @ steps.weighted_mean[span]
        # A sum is known if its rows' hazards are, even where a coefficient is aliased or infinite.
        at_beta = replace(self.inference, point=self.beta[None], flat=None)
        covariance += at_beta.linearise(gradient).covariance()[0]
        sums = shares.sum(axis=1)
        return sums, np.where(np.isnan(np.outer(sums, sums)), np.nan, covariance)

    @quietly
    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        """Lifetimes fall on the event times, so the end of a window plays no part."""
        steps, times = self.steps, rng.standard_exponential((size, len(rows)))
        times += self.cumulative_hazard(rows, window[0])
        for stratum, own, _, predictor in self._by_own_stratum(rows):
            span = steps.span(stratum)
            running = np.logaddexp.accumulate(np.log(steps.hazard[span]) - steps.level[span])
            reached = np.searchsorted(running, np.log(times[:, own]) - predictor)
            times[:, own] = np.where(
                np.isnan(times[:, own]), np.nan, np.append(steps.time[span], np.inf)[reached]
            )
        return Draws(times)

    def _by_own_stratum(self, rows: pd.DataFrame) -> Iterator[tuple[int, IntArray, FloatArray, FloatArray]]:
        codes = self.strata.own_parts(rows)
        return self._by_stratum(rows, pd.Series(codes).groupby(codes).indices)

    def _by_stratum(
        self, rows: pd.DataFrame, wanted: dict[int, IntArray]
    ) -> Iterator[tuple[int, IntArray, FloatArray, FloatArray]]:
        """Each stratum, the positions of its rows, their covariates, and their linear predictors."""
        matrix, offset = self.recipe.for_new(rows)
        for stratum, own in wanted.items():
            x = (matrix[own] - self.centre[stratum]) / self.scale
            yield stratum, own, x, x @ self.beta + (0.0 if offset is None else offset[own])

    @quietly
    def _hazards(
        self, stratum: int, x: FloatArray, predictor: FloatArray, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Cumulative hazards and their errors, which are NaN after the stratum's last exit.

        `times` has one line for all the rows of `x`, or a line for each.
        """
        shape = (len(x), times.shape[1])
        hazard, variance = np.full(shape, np.nan), np.full(shape, np.nan)
        passed, units = self.steps.passed(stratum, times), np.rint(predictor / _SHARED_UNIT) * _SHARED_UNIT
        for unit in np.unique(units[np.isfinite(units)]):
            alike: BoolArray = units == unit
            at_unit = self._at_unit(
                stratum, passed if len(passed) == 1 else passed[alike], x[alike, None], unit
            )
            hazard[alike], variance[alike] = at_unit
        observed = (times == -np.inf) | (just_before(times) <= self.last_exit[stratum])
        # With no events at all, a hazard of 0 would come with an error of 0.
        risk = np.where(observed & (len(self.steps.time) > 0), np.exp(predictor - units)[:, None], np.nan)
        return risk * hazard, risk * np.sqrt(variance)

    def _at_unit(
        self, stratum: int, passed: IntArray, x: FloatArray, unit: float
    ) -> tuple[FloatArray, FloatArray]:
        """At the linear predictor `unit`: the hazard, and for each row of `x` its variance (Tsiatis 1981)."""
        steps, span, covariance = self.steps, self.steps.span(stratum), self.inference.covariance[0]

        def running(values: FloatArray) -> FloatArray:
            return np.insert(np.cumsum(values, axis=0), 0, 0.0, axis=0)[passed]

        factor = np.exp(unit - steps.level[span])
        hazard = running(steps.hazard[span] * factor)
        means = (
            running(steps.weighted_mean[span] * factor[:, None])
            / np.where(hazard > 0, hazard, 1.0)[..., None]
        )
        weighted = x @ covariance
        spread = (
            np.vecdot(weighted, x) - 2 * np.vecdot(weighted, means) + np.vecdot(means @ covariance, means)
        )
        variance = running(steps.variance[span] * factor**2) + hazard**2 * np.maximum(spread, 0)
        loading = np.linalg.norm(x @ self.unknown - means @ self.unknown, axis=-1)
        unknown = (loading > LEAST_LOADING) & (hazard > 0)
        return np.where(unknown, np.nan, hazard), np.where(unknown, np.nan, variance)
