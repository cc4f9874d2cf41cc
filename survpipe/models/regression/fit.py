"""Fitting a parametric regression."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.families import Family
from survpipe.fits.rows import describe_rows
from survpipe.formulas.columns import measure_columns
from survpipe.formulas.design import Design, check_formula
from survpipe.formulas.recipe import as_frame
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import Limits
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.sample import Sample, sample_of
from survpipe.models.regression.model import RegressionModel, effect_per_location
from survpipe.models.regression.predictor import Predictor, SecondDesign
from survpipe.observations.data import Observations
from survpipe.resampling.calibrated import calibrated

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
    second_design: Design | None = None

    @property
    def more(self) -> FloatArray | None:
        """The second formula's `covariates`."""
        return self.fit.likelihood.other_covariates[self.second.position] if self.second else None

    @property
    def designs(self) -> list[Design]:
        return [self.design] if self.second_design is None else [self.design, self.second_design]

    @cached_property
    def profile_rows(self) -> pd.DataFrame:
        return as_frame(self.profiles)

    @cached_property
    def profile_labels(self) -> list[str]:
        return describe_rows(self.profile_rows)

    @cached_property
    def profile_laws(self) -> Laws:
        return Laws(self.inference, self.family, self.at(self.profile_rows))

    def own_theta(self, parameters: FloatArray) -> FloatArray:
        """Of the fitted rows."""
        return self.theta(parameters, self.covariates, self.offset, self.more)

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
    second: SecondDesign | None = None,
    censoring_time: float | str | None = None,
) -> Regression:
    data, offset = design.data, design.offset
    if offset is not None:
        offset = offset / _offset_unit(family, on_hazard)
    designs = [design] if second is None else [design, second.design]
    sample, profiles = sample_of(data, family), _profiles(designs, predict)
    columns = sum(len(each.columns) for each in designs)
    units = Units(data.count, clusters_of(data), data.weight)
    if data.robust:
        limits.require_wald(data.without_robust)
    if limits.profiled and columns > _MOST_PROFILED_COLUMNS:
        raise InputError(
            f"`interval: {limits.interval}` takes up to {_MOST_PROFILED_COLUMNS} columns, and the formula "
            f"has {columns:,}. Use fewer terms or levels, or set `interval: wald`."
        )
    scaling = measure_columns(design.matrix, sample.weight)
    covariates = scaling.standardise(design.matrix)
    predictor, more = None, {}
    if second is not None:
        name, position, own = second
        # One formula for both has one design, whose matrix is already standardised.
        own_scaling = scaling if own is design else measure_columns(own.matrix, sample.weight)
        more[position] = covariates if own is design else own_scaling.standardise(own.matrix)
        predictor = Predictor(name, position, own.recipe, own.columns, own_scaling)
    fit = fit_batch(family, sample, covariates, offset, other_covariates=more)
    inference = calibrated(Inference.of(fit, limits, events=np.array([data.events])), data, censoring_time)
    if data.robust:
        inference = inference.robust(fit, units)
    stored = (family, on_hazard, design.recipe, design.columns, scaling, inference, profiles)
    return Regression(*stored, design, sample, covariates, offset, fit, units, *designs[1:], second=predictor)


def _profiles(designs: Sequence[Design], given: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    known = [name for design in designs for name in design.variables]
    if unknown := [name for row in given for name in row if name not in known]:
        raise InputError(
            f"predict: the formula has no column {unknown[0]!r}. {did_you_mean(unknown[0], known)}"
        )
    if not given:
        return [_typical(designs)]
    profiles = [dict(row) for row in given]
    for design in designs:
        design.recipe.require_complete(as_frame(profiles))
    return profiles


def _typical(designs: Sequence[Design]) -> dict[str, Any]:
    """A column that one formula takes as a category must have one of its levels, not its mean."""
    row = designs[0].typical()
    for design in list(dict.fromkeys(designs))[1:]:
        categories = {
            name for f in check_formula(design.formula).factors if f.categorical for name in f.columns
        }
        row |= {
            name: value for name, value in design.typical().items() if name in categories or name not in row
        }
    return row


def _offset_unit(family: Family, on_hazard: bool) -> float:
    unit = effect_per_location(family, on_hazard)
    if unit is None:
        raise InputError(
            f"parametric_ph takes no offset under the {family.name} family. Use the exponential or gompertz "
            "family or `cox` for an offset on the log hazard, or `aft` for one on log time."
        )
    return unit


def clusters_of(data: Observations) -> np.ndarray | None:
    if not data.has("cluster"):
        return None
    codes, names = data.labels("cluster")
    if len(names) < 2:
        raise InputError(
            f"{data.account.source}: every row is in the cluster {names[0]!r}, and robust errors "
            f"need several. If the rows are independent, set `{data.without_robust}`."
        )
    return codes
