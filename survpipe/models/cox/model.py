"""A fitted Cox model, as it is stored and as it predicts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.model import Draws, Model, Window
from survpipe.fits.rows import Split, prediction_table
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import Recipe
from survpipe.inference.inference import Inference
from survpipe.models.cox.fit import LEAST_LOADING, CoxFit
from survpipe.models.cox.periods import Periods
from survpipe.nonparametric.limits import probability_limits
from survpipe.observations.ties import just_after, just_before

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
    """Where each part starts: a stratum, or one period of it."""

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

    def span(self, part: int) -> slice:
        return slice(*self.edges[part : part + 2])

    def passed(self, part: int, times: FloatArray) -> IntArray:
        """How many of the part's steps lie at or before each time."""
        return np.searchsorted(self.time[self.span(part)], just_after(times), "right")

    def reach(self, part: int, times: FloatArray, weights: FloatArray, predictor: FloatArray) -> FloatArray:
        """How much weighted sums of the rows' hazards, each at its own time, grow with each step."""
        unit, passed, level = (
            np.nanmax(predictor, initial=-np.inf),
            self.passed(part, times),
            self.level[self.span(part)],
        )
        ending = np.array(
            [np.bincount(passed, risk, len(level) + 1) for risk in weights * np.exp(predictor - unit)]
        )
        return np.cumsum(ending[:, :0:-1], axis=1)[:, ::-1] * np.exp(unit - level)


class Piece(NamedTuple):
    """Rows in one period of their stratum. Without periods, that is all of follow-up."""

    part: int
    x: FloatArray
    predictor: FloatArray


@stored_as("cox")
@dataclass(frozen=True, eq=False)
class CoxModel(Model):
    """Covariates are measured from their part's `centre`, in units of `scale`."""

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
    periods: Periods | None = None

    @classmethod
    def of(
        cls,
        fit: CoxFit,
        inference: Inference,
        design: Design,
        strata: Split,
        conf_type: str,
        robust: bool,
        **more: Any,
    ) -> Self:
        """`more` are the fields of a subclass."""
        sets = fit.sets
        last_exit = np.full(sets.user_strata, -np.inf)
        np.maximum.at(last_exit, sets.stratum[sets.exits] // sets.period_count, sets.time[sets.exits])
        return cls(
            design.recipe,
            design.columns,
            strata,
            sets.centre,
            fit.scale,
            np.where(fit.unsettled.any() or not len(sets.layout.events), np.nan, fit.beta),
            inference.with_wald(),
            unknown_directions(fit),
            Steps.of(fit, robust),
            last_exit,
            conf_type,
            sets.periods,
            **more,
        )

    def covariance(self) -> pd.DataFrame:
        matrix = self.inference.linearise(np.diag(1 / self.scale)).covariance()[0]
        return pd.DataFrame(matrix, index=self.columns, columns=self.columns)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        return self.curves(rows, [times] * len(self.last_exit)).drop(columns="cumulative_hazard")

    def curve_times(self, exits: FloatArray) -> FloatArray:
        """Those of a stratum's exit times at which a whole curve is given."""
        return exits

    @quietly
    def curves(self, rows: pd.DataFrame, times: Sequence[FloatArray]) -> pd.DataFrame:
        """At each stratum's own `times`, with the cumulative hazard too."""
        parts, limits = [], self.inference.limits
        for stratum, own, pieces in self._by_stratum(rows, self.strata.rows_by_part(rows)):
            hazard, error = map(np.ravel, self._hazards(stratum, pieces, times[stratum][None]))
            survival = np.exp(-hazard)
            std_error = np.where(survival > 0, survival * error, np.nan)
            lower, upper = limits.keep(*probability_limits(survival, std_error, limits.z, self.conf_type))
            columns = {"survival": survival, "std_error": std_error, "lower": lower, "upper": upper}
            columns["cumulative_hazard"] = np.where(np.isinf(hazard), np.nan, hazard)
            parts.append((stratum, own, times[stratum], columns))
        return prediction_table(self.strata, "time", parts)

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        """The linear predictor, which orders the rows of one stratum. NaN if a coefficient is infinite."""
        if self.periods is not None:
            raise Unavailable(
                "A fit with `periods` has no one risk score, since the order of its rows can change with "
                "time. Compare their survival at a stated time."
            )
        matrix, offset = self._covariates(rows)
        score = matrix @ (self.beta / self.scale) + (0.0 if offset is None else offset)
        return np.where(self.inference.flat is None, score, np.nan)

    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        hazard = np.empty(len(rows))
        for stratum, own, pieces in self._by_own_stratum(rows):
            hazard[own] = self._own_hazards(stratum, pieces, times[own])
        return hazard

    @quietly
    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        steps, shares = self.steps, weights * np.exp(-self.cumulative_hazard(rows, times))
        gradient, covariance = (
            np.zeros((len(weights), len(self.beta))),
            np.zeros((len(weights), len(weights))),
        )
        for _, own, pieces in self._by_own_stratum(rows):
            for part, x, predictor in pieces:
                span, unit = steps.span(part), predictor.max()
                passed, risks = steps.passed(part, times[own]), shares[:, own] * np.exp(predictor - unit)
                factor = np.exp(unit - steps.level[span])
                reach = steps.reach(part, times[own], shares[:, own], predictor)
                covariance += reach * steps.variance[span] @ reach.T
                hazard = running_sums(steps.hazard[span] * factor)[passed]
                gradient += risks * hazard @ x - reach @ steps.weighted_mean[span]
        # A sum is known if its rows' hazards are, even where a coefficient is aliased or infinite.
        at_beta = replace(self.inference, point=self.beta[None], flat=None)
        covariance += at_beta.linearise(gradient).covariance()[0]
        sums = shares.sum(axis=1)
        return sums, np.where(np.isnan(np.outer(sums, sums)), np.nan, covariance)

    @quietly
    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        """Lifetimes fall on the event times, so the end of a window plays no part."""
        steps, hazards = self.steps, rng.standard_exponential((size, len(rows)))
        hazards += self.cumulative_hazard(rows, window[0])
        times = np.where(np.isnan(hazards), np.nan, np.inf)
        for _, own, pieces in self._by_own_stratum(rows):
            for part, _, predictor in pieces:
                span = steps.span(part)
                running = np.logaddexp.accumulate(np.log(steps.hazard[span]) - steps.level[span])
                reached = np.searchsorted(running, np.log(hazards[:, own]) - predictor)
                times[:, own] = np.minimum(times[:, own], np.append(steps.time[span], np.inf)[reached])
                hazards[:, own] -= np.exp(predictor + running.max(initial=-np.inf))
        return Draws(times)

    def _covariates(self, rows: pd.DataFrame) -> tuple[FloatArray, FloatArray | None]:
        return self.recipe.for_new(rows)

    def _by_own_stratum(self, rows: pd.DataFrame) -> Iterator[tuple[int, IntArray, list[Piece]]]:
        return self._by_stratum(rows, self.strata.rows_by_own_part(rows))

    def _by_stratum(
        self, rows: pd.DataFrame, wanted: dict[int, IntArray]
    ) -> Iterator[tuple[int, IntArray, list[Piece]]]:
        """Each stratum, the positions of its rows, and their pieces in order of time."""
        matrix, offset = self._covariates(rows)
        active = np.ones((1, 1), dtype=bool)
        if self.periods is not None:
            matrix, active = matrix[:, self.periods.source], self.periods.active
        for stratum, own in wanted.items():
            pieces = []
            for part, holds in enumerate(active, stratum * len(active)):
                x = (matrix[own] * holds - self.centre[part]) / self.scale
                pieces.append(Piece(part, x, x @ self.beta + (0.0 if offset is None else offset[own])))
            yield stratum, own, pieces

    def _before_any_event(
        self, stratum: int, pieces: list[Piece], times: FloatArray
    ) -> tuple[FloatArray, BoolArray]:
        """0 where there is a prediction and NaN elsewhere; and the rows that have one at all."""
        observed = (times == -np.inf) | (just_before(times) <= self.last_exit[stratum])
        # With no events at all, a hazard of 0 would come with an error of 0.
        known = np.isfinite(np.sum([piece.predictor for piece in pieces], axis=0)) & (
            len(self.steps.time) > 0
        )
        return np.where(known[:, None] & observed, 0.0, np.nan), known

    @quietly
    def _own_hazards(self, stratum: int, pieces: list[Piece], times: FloatArray) -> FloatArray:
        """Each row's at its own time. Only infinite or aliased coefficients need what the errors do."""
        if self.unknown.size:
            return CoxModel._hazards(self, stratum, pieces, times[:, None])[0][:, 0]
        (hazard, known), steps = self._before_any_event(stratum, pieces, times[:, None]), self.steps
        for part, _, predictor in pieces:
            span, passed = steps.span(part), steps.passed(part, times)
            for unit, alike in _by_unit(predictor, known):
                sums = running_sums(steps.hazard[span] * np.exp(unit - steps.level[span]))
                hazard[alike, 0] += np.exp(predictor[alike] - unit) * sums[passed[alike]]
        return hazard[:, 0]

    @quietly
    def _hazards(self, stratum: int, pieces: list[Piece], times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Cumulative hazards and their errors, which are NaN after the stratum's last exit.

        `times` has one line for all the rows, or a line for each.
        """
        hazard, known = self._before_any_event(stratum, pieces, times)
        variance, slope = hazard.copy(), np.zeros_like(pieces[0].x)
        for part, x, predictor in pieces:
            passed = self.steps.passed(part, times)
            for unit, alike in _by_unit(predictor, known):
                piece = Piece(part, x[alike], predictor[alike])
                added = self._in_part(
                    piece, passed if len(passed) == 1 else passed[alike], unit, slope[alike]
                )
                for total, more in zip((hazard, variance, slope), added, strict=True):
                    total[alike] += more
        return hazard, np.sqrt(variance)

    def _in_part(
        self, piece: Piece, passed: IntArray, unit: float, earlier: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What a part adds to the hazard and its variance (Tsiatis 1981), and the slope of its whole hazard.

        Slopes are in the coefficients, and `earlier` is that of the periods before. `unit` is a linear
        predictor near those of the rows.
        """
        steps, span, covariance = self.steps, self.steps.span(piece.part), self.inference.covariance[0]
        x, risk = piece.x[:, None], np.exp(piece.predictor - unit)[:, None]
        factor = np.exp(unit - steps.level[span])
        sums, moments = (
            running_sums(steps.hazard[span] * factor),
            running_sums(steps.weighted_mean[span] * factor[:, None]),
        )
        hazard = risk * sums[passed]
        means = (moments / np.where(sums > 0, sums, 1.0)[:, None])[passed]
        weighted = x @ covariance
        spread = (
            np.vecdot(weighted, x) - 2 * np.vecdot(weighted, means) + np.vecdot(means @ covariance, means)
        )
        variance = risk**2 * running_sums(steps.variance[span] * factor**2)[passed]
        variance += hazard**2 * np.maximum(spread, 0)
        if earlier.any():
            shared = earlier[:, None] @ covariance
            variance += 2 * hazard * (np.vecdot(shared, x) - np.vecdot(shared, means))
        loading = np.linalg.norm(x @ self.unknown - means @ self.unknown, axis=-1)
        unknown = (loading > LEAST_LOADING) & (sums[passed] > 0)
        slope = risk * (sums[-1] * piece.x - moments[-1])
        return np.where(unknown, np.nan, hazard), np.where(unknown, np.nan, variance), slope


def unknown_directions(fit: CoxFit) -> FloatArray:
    identity = np.eye(len(fit.beta))
    aliases = [(identity[k] - fit.alias(k)) / _ALIAS_SLACK for k in np.flatnonzero(fit.aliased).tolist()]
    return np.column_stack([fit.flat, *aliases])


def running_sums(values: FloatArray) -> FloatArray:
    """The sums of the first 0, 1, 2, ... values."""
    return np.cumulative_sum(values, axis=0, include_initial=True)


def _by_unit(predictor: FloatArray, known: BoolArray) -> Iterator[tuple[float, BoolArray]]:
    """Linear predictors near those of the `known` rows, each with its rows, so that no risk overflows."""
    units = np.rint(predictor / _SHARED_UNIT) * _SHARED_UNIT
    return ((unit, units == unit) for unit in np.unique(units[known]))
