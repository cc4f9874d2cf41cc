"""Fitting a parametric regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.families import Family
from survpipe.formulas.columns import measure_columns
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import as_frame
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import Limits
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample, sample_of
from survpipe.models.regression.model import RegressionModel, effect_per_location
from survpipe.observations.data import Observations

# The profile limits of a prediction take memory as the cube of this, and time as its fourth power.
_MOST_PROFILED_COLUMNS = 150


@dataclass(frozen=True, eq=False)
class Regression(RegressionModel):
    """A model that still has its rows, which tests and residuals need."""

    design: Design
    sample: Sample
    covariates: FloatArray
    """Standardised, and without the collinear columns."""
    offset: FloatArray | None
    """On the location."""
    fit: Fit[Likelihood]
    units: Units

    @property
    def data(self) -> Observations:
        return self.design.data

    @property
    def loglik(self) -> float:
        return float(self.fit.loglik[0])

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.loglik))

    def with_wald(self, sides: str | None = None) -> Self:
        return replace(self, inference=self.inference.with_wald(sides))


def fit_regression(
    design: Design,
    family: Family,
    limits: Limits,
    predict: Sequence[Mapping[str, Any]] = (),
    on_hazard: bool = False,
) -> Regression:
    data, offset = design.data, design.offset
    if offset is not None:
        offset = offset / _offset_unit(family, on_hazard)
    sample, profiles = sample_of(data, family), _profiles(design, predict)
    units = Units(data.count, _clusters(data), data.weight)
    if data.robust:
        limits.require_wald(data.without_robust)
    if limits.interval == "profile" and len(design.columns) > _MOST_PROFILED_COLUMNS:
        raise InputError(
            f"`interval: profile` takes up to {_MOST_PROFILED_COLUMNS} columns, and the formula has "
            f"{len(design.columns):,}. Use fewer terms or levels, or set `interval: wald`."
        )
    scaling = measure_columns(design.matrix, sample.weight)
    covariates = scaling.standardise(design.matrix)
    fit = fit_batch(family, sample, covariates, offset)
    inference = Inference.of(fit, limits, events=np.array([data.events]))
    if data.robust:
        inference = inference.robust(fit, units)
    stored = (family, on_hazard, design.recipe, design.columns, scaling, inference, profiles)
    return Regression(*stored, design, sample, covariates, offset, fit, units)


def _profiles(design: Design, given: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    known = design.variables
    if unknown := [name for row in given for name in row if name not in known]:
        raise InputError(
            f"predict: the formula has no column {unknown[0]!r}. {did_you_mean(unknown[0], known)}"
        )
    profiles = [dict(row) for row in given] or [design.typical()]
    design.recipe.require_complete(as_frame(profiles))
    return profiles


def _offset_unit(family: Family, on_hazard: bool) -> float:
    unit = effect_per_location(family, on_hazard)
    if unit is None:
        raise InputError(
            f"parametric_ph takes no offset under the {family.name} family. Use the exponential or gompertz "
            "family or `cox` for an offset on the log hazard, or `aft` for one on log time."
        )
    return unit


def _clusters(data: Observations) -> np.ndarray | None:
    if not data.has("cluster"):
        return None
    codes, names = data.labels("cluster")
    if len(names) < 2:
        raise InputError(
            f"{data.account.source}: every row is in the cluster {names[0]!r}, and robust errors "
            f"need several. If the rows are independent, set `{data.without_robust}`."
        )
    return codes
