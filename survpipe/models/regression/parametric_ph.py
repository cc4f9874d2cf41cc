"""Proportional hazards with a parametric baseline."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.options import QUANTILES, Formula, Interval, Level, Probabilities, Times
from survpipe.families import get_family
from survpipe.formulas.design import build_design
from survpipe.likelihood.wald import Sides
from survpipe.models.regression.coefficients import Reporting
from survpipe.models.regression.model import Limits, Regression
from survpipe.models.regression.options import Diagnostics, Predict
from survpipe.models.regression.result import RegressionResult, Request, report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations

HazardFamily = Annotated[
    Literal["weibull", "exponential", "gompertz"], Field(description="The shape of the baseline hazard.")
]


@analysis(uses=("cluster",))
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
    diagnostics: Diagnostics = None,
) -> RegressionResult:
    """Covariates multiply the hazard: h(t) = h0(t) exp(x'b)."""
    design = build_design(data, formula)
    if design.offset is not None and family == "weibull":
        raise InputError(
            "parametric_ph takes no offset under the weibull family. Use the exponential or gompertz family "
            "or `cox` for an offset on the log hazard, or `aft` for one on log time."
        )
    model = Regression(design, get_family(family), offset_sign=1.0 if family == "gompertz" else -1.0)
    request = Request(
        limits=Limits(level, sides, interval),
        predict=predict,
        probabilities=probabilities,
        times=times,
        diagnostics=diagnostics,
    )
    return report_regression(model, _on_log_hazard(model), request)


def _on_log_hazard(model: Regression) -> Reporting:
    """The Weibull and exponential models are AFT models whose coefficients are multiplied by -shape."""
    name = model.family.name

    def terms(parameters: FloatArray) -> FloatArray:
        baseline = model.baseline(parameters)
        linear = np.concatenate([baseline[..., :1], model.coefficients(parameters)], axis=-1)
        other = baseline[..., 1:]
        if name == "weibull":
            return -np.concatenate([linear * np.exp(-other), other], axis=-1)
        return np.concatenate([linear, other], axis=-1) if name == "gompertz" else -linear

    others = {"weibull": ["log_shape"], "gompertz": ["shape"], "exponential": []}
    return Reporting(terms, others[name], "hazard_ratio", linear=name != "weibull")
