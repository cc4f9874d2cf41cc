"""The cumulative exposure model (Nelson 1990, chapter 10).

A unit uses up its life at the rate exp(-location) of its present stress. It fails when the total, its
exposure, reaches a draw from the family with location 0. So a time of 1 has the same law as the unit's
exposure does if the location is minus the log exposure, and the family's own derivatives serve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.numerics import quietly
from survpipe.core.state import store_by_fields
from survpipe.families import Family
from survpipe.formulas.columns import measure_columns
from survpipe.formulas.design import Design
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import Limits
from survpipe.likelihood.newton import Derivatives
from survpipe.likelihood.objective import Objective
from survpipe.likelihood.rows import row_derivatives
from survpipe.likelihood.sample import Sample, sample_of
from survpipe.likelihood.several_starts import highest_peak
from survpipe.likelihood.solve import Fit, Reason
from survpipe.models.life_test.histories import Histories
from survpipe.models.regression.fit import Regression, clusters_of
from survpipe.observations.data import Observations

# Starting slopes, for each standard deviation of a stress.
_SLOPES = (0.0, -1.0, 1.0, -3.0, 3.0)


class _Units(NamedTuple):
    """A value for each unit, with its gradient and Hessian."""

    value: FloatArray
    slope: FloatArray
    bend: FloatArray


class ExposureLikelihood(Objective):
    """One problem, with the parameters of a regression. `covariates` and `offset` are those of the steps."""

    def __init__(
        self,
        family: Family,
        histories: Histories,
        covariates: FloatArray,
        offset: FloatArray,
        mass: FloatArray,
    ) -> None:
        self.family, self.histories = family, histories
        self.covariates, self.offset, self.mass = covariates, offset, mass
        self._design = np.column_stack([np.ones(len(offset)), covariates])
        self._unit, self._durations = histories.unit, histories.durations
        width = self._design.shape[1] + family.size - 1
        self.origin, self.axes = np.zeros((1, width)), np.eye(width)[None]
        self.origin[0] = self.start(np.zeros(covariates.shape[1]))

    @quietly
    def start(self, slopes: FloatArray) -> FloatArray:
        """The exponential law that suits these slopes."""
        point = np.r_[0.0, slopes, np.zeros(self.family.size - 1)]
        failures = self.mass @ (self.histories.upper[self.histories.last] < np.inf)
        point[0] = np.log(self.mass @ self.exposures(point)[1] / failures)
        return point

    def locations(self, point: FloatArray) -> FloatArray:
        return self._design @ point[: self._design.shape[1]] + self.offset

    @quietly
    def exposures(self, point: FloatArray) -> FloatArray:
        """At the lower and the upper end of each unit's life."""
        return np.add.reduceat(self._durations * np.exp(-self.locations(point)), self.histories.first, axis=1)

    def standard(self, u: FloatArray, problems: IntArray) -> Derivatives:
        sums = [[np.tensordot(self.mass, part, 1) for part in self._units(at)] for at in self.origin + u]
        loglik, score, hessian = map(np.array, zip(*sums, strict=True))
        return Derivatives(loglik, score, -hessian)

    def row_scores(self, estimate: FloatArray) -> FloatArray:
        return self._units(estimate[0]).slope[None]

    @quietly
    def _units(self, point: FloatArray) -> _Units:
        last, linear = self.histories.last, self._design.shape[1]
        lower, upper = self.histories.lower[last], self.histories.upper[last]
        exact, location = lower == upper, self.locations(point)
        value, slope, bend = self._at_end(point, location, 0, exact)
        # The density of a time is that of its exposure, times the rate at which exposure then grew.
        value[exact] -= location[last[exact]]
        slope[exact, :linear] -= self._design[last[exact]]
        if (inside := ~exact & (upper < np.inf)).any():
            later = _Units(*(part[inside] for part in self._at_end(point, location, 1, exact)))
            gap, apart = value[inside] - later.value, slope[inside] - later.slope
            odds = 1 / np.expm1(gap)[:, None]
            spread = (odds * apart)[:, :, None] * ((1 + odds) * apart)[:, None, :]
            value[inside] += np.log(-np.expm1(-gap))
            slope[inside] += odds * apart
            bend[inside] += odds[..., None] * (bend[inside] - later.bend) - spread
        return _Units(value, slope, bend)

    def _at_end(self, point: FloatArray, location: FloatArray, end: int, exact: np.ndarray) -> _Units:
        """The log density of the exposure where `exact`, and otherwise its log survival."""
        design, first, linear = self._design, self.histories.first, self._design.shape[1]
        used = self._durations[end] * np.exp(-location)
        total = np.add.reduceat(used, first)
        # The derivatives of the log exposure are the moments of the stresses, weighted by exposure.
        share = used / total[self._unit]
        mean = np.add.reduceat(share[:, None] * design, first)
        apart = design - mean[self._unit]
        spread = np.add.reduceat(share[:, None, None] * apart[:, :, None] * apart[:, None, :], first)
        theta = np.empty((1, len(total), self.family.size))
        theta[..., 0], theta[..., 1:] = -np.log(total), point[linear:]
        sample = Sample(np.ones(len(total)), np.where(exact, 1.0, np.inf))
        value, score, hessian = (part[0] for part in row_derivatives(self.family, sample, theta))
        value, score[:, 0] = value + np.where(exact, theta[0, :, 0], 0.0), score[:, 0] + exact
        chain = np.zeros((len(total), self.family.size, len(point)))
        chain[:, 0, :linear], chain[:, 1:, linear:] = mean, np.eye(self.family.size - 1)
        slope, bend = np.vecmat(score, chain), chain.mT @ hessian @ chain
        bend[:, :linear, :linear] -= score[:, :1, None] * spread
        unused = self._durations[end, self.histories.last] + self.histories.start[self.histories.last] == 0
        value[unused], slope[unused], bend[unused] = 0.0, 0.0, 0.0
        return _Units(value, slope, bend)


store_by_fields(
    ExposureLikelihood,
    "exposure_likelihood",
    ["family", "histories", "covariates", "offset", "mass"],
    ExposureLikelihood,
)


def fit_exposure(
    design: Design, histories: Histories, family: Family, limits: Limits, use: list[dict[str, float]]
) -> Regression:
    """Its rows are the units, each with the life that it would have had at its last stress throughout."""
    data, last = design.data, histories.row[histories.last]
    if data.robust:
        limits.require_wald(data.without_robust)
    if limits.interval not in ("wald", "profile"):
        raise InputError(
            f"life_test has no `interval: {limits.interval}` under changing stress. Use `profile`."
        )
    sample_of(data, family)
    scaling = measure_columns(design.matrix, data.mass)
    covariates = scaling.standardise(design.matrix)
    offset = np.zeros(len(data)) if design.offset is None else design.offset
    likelihood = ExposureLikelihood(
        family, histories, covariates[histories.row], offset[histories.row], data.mass[last]
    )
    starts = [likelihood.start(np.full(covariates.shape[1], slope)) for slope in _SLOPES]
    fit: Fit = highest_peak(likelihood, np.array(starts)[:, None])
    if not data.events:
        fit = replace(fit, reason=np.array([Reason.NO_EVENTS]))
    units = equivalent_lives(
        data, likelihood, fit.estimate[0], likelihood.locations(fit.estimate[0])[histories.last]
    )
    inference, independent = Inference.of(fit, limits), Units(units.count, clusters_of(units), units.weight)
    if data.robust:
        inference = inference.robust(fit, independent)
    stored = (family, False, design.recipe, design.columns, scaling, inference, use)
    rows = (replace(design, data=units), sample_of(units), covariates[last], offset[last])
    return Regression(*stored, *rows, fit, independent)


@quietly
def equivalent_lives(
    data: Observations, likelihood: ExposureLikelihood, point: FloatArray, location: FloatArray | float
) -> Observations:
    """A row for each unit, with the times that give its exposure at this location. With no fit, its own."""
    units = data.take(likelihood.histories.row[likelihood.histories.last])
    frame, times = units.frame.drop(columns="entry"), likelihood.exposures(point) * np.exp(location)
    if np.isfinite(times).all():
        frame = frame.assign(lower=times[0], upper=np.where(units.upper < np.inf, times[1], np.inf))
    return replace(
        units, frame=frame, roles={key: name for key, name in units.roles.items() if key != "entry"}
    )
