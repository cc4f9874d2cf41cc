"""Accelerated failure time models."""

from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    CensoringTime,
    DrawCount,
    Formula,
    Level,
    NullCoefficients,
    Predict,
    Probabilities,
    Seed,
    Sides,
    Times,
)
from survpipe.families import Family, get_family
from survpipe.formulas.design import Design, build_design
from survpipe.inference.wald import Limits
from survpipe.models.regression.batched import batched_aft
from survpipe.models.regression.fit import Regression, fit_regression
from survpipe.models.regression.options import (
    AT_STATED_COVARIATES,
    Diagnostics,
    LogLocationScale,
    second_terms,
)
from survpipe.models.regression.predictor import SecondDesign, build_designs
from survpipe.models.regression.result import RegressionResult
from survpipe.models.regression.tables import report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.observations.record import Batched, Default
from survpipe.observations.traits import group_formula, has_few_events, is_right_censored, usual_family
from survpipe.resampling.notes import idle_draws

AftFamily = Annotated[
    Literal[LogLocationScale, "normal", "logistic", "gumbel", "gamma", "generalized_gamma"],
    Field(description="The distribution of life. Under normal, logistic and gumbel, effects add to time."),
]
AftInterval = Annotated[
    Literal["wald", "profile", "calibrated", "small-sample"],
    Field(
        description="`wald` uses the observed information; `profile` inverts the likelihood ratio; "
        "`calibrated` simulates that ratio's critical value, and suits few events; "
        "`small-sample` corrects Wald's limits for the degrees of freedom."
    ),
]
ScaleFormula = Annotated[
    str | None, Field(description="Covariates of the log scale, such as `C(arm)` for a shape in each arm.")
]


def _by_default(data: Observations) -> Default | None:
    if is_right_censored(data) or (formula := group_formula(data)) is None:
        return None
    return Default(
        4, "group_effect", {"family": usual_family(data), "formula": formula}, has_few_events(data, "group")
    )


@analysis(
    uses=("cluster",),
    weighted=True,
    idle=idle_draws,
    evidence=behind_coefficients,
    extrapolates=True,
    estimand="location_effects",
    estimates=[*AT_STATED_COVARIATES, second_terms("scale", "log_scale")],
    lean={"diagnostics": False},
    batched=Batched(batched_aft, ignores=("probabilities", "times", "diagnostics")),
    by_default=_by_default,
    section="regression.section",
)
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
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = None,
    scale_formula: ScaleFormula = None,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> RegressionResult:
    """Covariates stretch time: log T = x'b + scale * W (Kalbfleisch and Prentice 1980)."""
    chosen = get_family(family)
    design, second = _designs(data, formula, scale_formula, chosen)
    limits = Limits(level, sides, interval, draws, seed)
    model = fit_regression(design, chosen, limits, predict, second=second, censoring_time=censoring_time)
    if interval == "small-sample":
        _check_correctable(model)
    return report_regression(model, probabilities, times, null_values, diagnostics)


def _designs(
    data: Observations, formula: str, scale_formula: str | None, family: Family
) -> tuple[Design, SecondDesign | None]:
    if scale_formula is None:
        return build_design(data, formula), None
    if not family.has_scale:
        raise InputError(
            f"`scale_formula` acts on a scale, which the {family.name} family lacks. Choose weibull or "
            "generalized_gamma, or leave it out."
        )
    return build_designs(data, formula, "scale", 1, scale_formula)


def _check_correctable(model: Regression) -> None:
    if model.second is not None:
        raise InputError("`interval: small-sample` needs one scale for all rows. Use `interval: profile`.")
    if not (model.family.has_scale and model.family.size == 2):
        raise InputError(
            f"`interval: small-sample` corrects a location and a scale, which {model.family.name} lacks. "
            "Use `interval: profile`."
        )
    if model.data.events < len(model.point):
        raise InputError(
            "`interval: small-sample` needs more events than coefficients. Use `interval: profile`."
        )
