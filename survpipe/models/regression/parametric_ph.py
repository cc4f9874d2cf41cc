"""Proportional hazards with a parametric baseline."""

from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    CensoringTime,
    DrawCount,
    Formula,
    Level,
    NullCoefficients,
    ParametricInterval,
    Predict,
    Probabilities,
    Seed,
    Sides,
    Times,
)
from survpipe.families import get_family
from survpipe.formulas.design import build_design
from survpipe.inference.wald import Limits
from survpipe.models.regression.fit import fit_regression
from survpipe.models.regression.options import AT_STATED_COVARIATES, Diagnostics
from survpipe.models.regression.result import RegressionResult
from survpipe.models.regression.tables import report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.resampling.notes import idle_draws

HazardFamily = Annotated[
    Literal["weibull", "exponential", "gompertz"], Field(description="The shape of the baseline hazard.")
]


@analysis(
    uses=("cluster",),
    weighted=True,
    idle=idle_draws,
    evidence=behind_coefficients,
    extrapolates=True,
    estimand="hazard_effects",
    estimates=AT_STATED_COVARIATES,
    lean={"diagnostics": False},
    section="regression.section",
)
def parametric_ph(
    data: Observations,
    *,
    formula: Formula,
    family: HazardFamily = "weibull",
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    predict: Predict = (),
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = None,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> RegressionResult:
    """Covariates multiply the hazard: h(t) = h0(t) exp(x'b)."""
    limits = Limits(level, sides, interval, draws, seed)
    model = fit_regression(
        build_design(data, formula),
        get_family(family),
        limits,
        predict,
        on_hazard=True,
        censoring_time=censoring_time,
    )
    return report_regression(model, probabilities, times, null_values, diagnostics)
