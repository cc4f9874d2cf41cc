"""Proportional hazards with a parametric baseline."""

from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.options import (
    QUANTILES,
    Formula,
    Interval,
    Level,
    NullCoefficients,
    Predict,
    Probabilities,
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

HazardFamily = Annotated[
    Literal["weibull", "exponential", "gompertz"], Field(description="The shape of the baseline hazard.")
]


@analysis(
    uses=("cluster",),
    weighted=True,
    evidence=behind_coefficients,
    extrapolates=True,
    estimand="hazard_effects",
    estimates=AT_STATED_COVARIATES,
    lean={"diagnostics": False},
    section="models.regression",
)
def parametric_ph(
    data: Observations,
    *,
    formula: Formula,
    family: HazardFamily = "weibull",
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    predict: Predict = (),
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = None,
) -> RegressionResult:
    """Covariates multiply the hazard: h(t) = h0(t) exp(x'b)."""
    limits = Limits(level, sides, interval)
    model = fit_regression(build_design(data, formula), get_family(family), limits, predict, on_hazard=True)
    return report_regression(model, probabilities, times, null_values, diagnostics)
