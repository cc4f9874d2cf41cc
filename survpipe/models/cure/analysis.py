"""Regression for a population of which a share never fails."""

from typing import Annotated

from pydantic import Field

from survpipe.core.estimates import Points, main_terms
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
from survpipe.families.cured import Cured, UncuredName
from survpipe.inference.wald import Limits
from survpipe.models.cure.diagnosis import cure_warnings, plateau_summary
from survpipe.models.cure.tables import CURED, DEFECTIVE, WORDED_ESTIMATES, worded_tables
from survpipe.models.regression.curves import curve_grid, curve_tables
from survpipe.models.regression.fit import fit_regression
from survpipe.models.regression.options import (
    RESTRICTED_MEAN,
    Diagnostics,
    Horizon,
    at_fixed_covariates,
    second_terms,
)
from survpipe.models.regression.predictor import build_designs
from survpipe.models.regression.result import RegressionResult
from survpipe.models.regression.tables import report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.resampling.notes import idle_draws

_Family = Annotated[UncuredName, Field(description="The distribution of life of those who are not cured.")]
_CureFormula = Annotated[str, Field(description="Covariates of the log odds of being cured.")]
_LimitedFailure = Annotated[
    bool,
    Field(description="Speak of the defective share and the life of defective units, as engineers do."),
]


@analysis(
    uses=("cluster",),
    weighted=True,
    idle=idle_draws,
    evidence=behind_coefficients,
    extrapolates=True,
    estimates=[
        main_terms,
        second_terms("cure", "logit_cured"),
        at_fixed_covariates(*WORDED_ESTIMATES, Points("survival"), RESTRICTED_MEAN),
    ],
    section="models.cure",
    lean={"diagnostics": False},
)
def cure(
    data: Observations,
    *,
    family: _Family = "weibull",
    formula: Formula = "1",
    cure_formula: _CureFormula = "1",
    limited_failure: _LimitedFailure = False,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    predict: Predict = (),
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    horizon: Horizon = None,
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = None,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> RegressionResult:
    """A share never fails, and the rest follow an accelerated failure time model (Farewell 1982)."""
    chosen, words = Cured(get_family(family)), DEFECTIVE if limited_failure else CURED
    design, second = build_designs(data, formula, "cure", chosen.size - 1, cure_formula)
    limits = Limits(level, sides, interval, draws, seed)
    model = fit_regression(design, chosen, limits, predict, second=second, censoring_time=censoring_time)
    result = report_regression(
        model, probabilities, times, null_values, diagnostics, curve_grid(model, horizon)
    )
    diagnosed = "residuals" in result.tables
    # The log odds of being cured has a table of its own.
    result.tables["coefficients"] = result.tables["coefficients"][:-1]
    result.tables["parameters"] = (
        result.tables["parameters"].drop(index=chosen.size - 1).reset_index(drop=True)
    )
    result.tables |= worded_tables(model, words, probabilities) | curve_tables(model, horizon, diagnosed)
    result.summary |= {"family": family, **plateau_summary(model, tested=diagnosed)}
    result.warnings += cure_warnings(model, words, result.summary["still_to_fail"])
    return result
