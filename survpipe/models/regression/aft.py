"""Accelerated failure time models."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.options import QUANTILES, Finite, Formula, Level, Probabilities, Times
from survpipe.families import get_family
from survpipe.formulas.design import build_design
from survpipe.likelihood.wald import Sides
from survpipe.models.regression.coefficients import Reporting
from survpipe.models.regression.model import Limits, Regression
from survpipe.models.regression.options import Diagnostics, LogLocationScale, Predict
from survpipe.models.regression.result import RegressionResult, Request, report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations

AftFamily = Annotated[
    Literal[LogLocationScale, "normal", "logistic", "gumbel", "gamma", "generalized_gamma"],
    Field(description="The distribution of life. Under normal, logistic and gumbel, effects add to time."),
]
AftInterval = Annotated[
    Literal["wald", "profile", "small-sample"],
    Field(
        description="`wald` uses the observed information; `profile` inverts the likelihood ratio; "
        "`small-sample` corrects Wald's limits for the degrees of freedom."
    ),
]
NullValues = Annotated[
    dict[str, Finite] | None,
    Field(description="Coefficients under the hypothesis of `tests` and `term_tests`. Those left out are 0."),
]


@analysis(uses=("cluster",))
def aft(
    data: Observations,
    *,
    formula: Formula,
    family: AftFamily = "weibull",
    level: Level = 0.95,
    sides: Sides = "two",
    interval: AftInterval = "wald",
    predict: Predict = (),
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    null_values: NullValues = None,
    diagnostics: Diagnostics = None,
) -> RegressionResult:
    """Covariates stretch time: log T = x'b + scale * W (Kalbfleisch and Prentice 1980)."""
    model = Regression(build_design(data, formula), get_family(family))
    if interval == "small-sample":
        _check_correctable(model)
    request = Request(
        limits=Limits(level, sides, interval),
        predict=predict,
        probabilities=probabilities,
        times=times,
        diagnostics=diagnostics,
        null_values=null_values,
    )
    return report_regression(model, on_log_time(model), request)


def _check_correctable(model: Regression) -> None:
    if model.family.parameters != ("location", "log_scale"):
        raise InputError(
            f"`interval: small-sample` corrects a location and a scale, which {model.family.name} lacks. "
            "Use `interval: profile`."
        )
    if model.events < len(model.point):
        raise InputError(
            "`interval: small-sample` needs more events than coefficients. Use `interval: profile`."
        )


def on_log_time(model: Regression) -> Reporting:
    family = model.family

    def terms(parameters: FloatArray) -> FloatArray:
        baseline = model.baseline(parameters)
        # The gamma's location is its log mean, but -log(rate) is what other programs print.
        intercept = baseline[..., :1] - (baseline[..., 1:] if family.name == "gamma" else 0.0)
        return np.concatenate([intercept, model.coefficients(parameters), baseline[..., 1:]], axis=-1)

    others = [name.replace("sigma", "scale") for name in family.parameters[1:]]
    return Reporting(terms, others, "time_ratio" if family.positive else None)
