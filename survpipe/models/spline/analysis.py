"""Regression on a baseline that is a spline in log time."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from survpipe.core.estimates import QUANTILE_TABLE, Points, main_terms
from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    CensoringTime,
    DrawCount,
    Finite,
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
from survpipe.formulas.design import build_design
from survpipe.inference.wald import Limits
from survpipe.models.regression.curves import curve_grid, curve_tables
from survpipe.models.regression.fit import fit_regression
from survpipe.models.regression.options import RESTRICTED_MEAN, Diagnostics, Horizon, at_fixed_covariates
from survpipe.models.regression.result import RegressionResult
from survpipe.models.regression.tables import report_regression
from survpipe.models.spline.knots import MOST_KNOTS, LinkName, negative_hazard, spline_for
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.resampling.notes import idle_draws


def _check_knots(knots: int | Sequence[float]) -> int | Sequence[float]:
    count = knots if isinstance(knots, int) else len(knots)
    if not 0 <= count <= MOST_KNOTS:
        raise ValueError(f"give from 0 to {MOST_KNOTS} inner knots, not {count:,}.")
    return knots


_Knots = Annotated[
    int | Sequence[Finite],
    AfterValidator(_check_knots),
    Field(description="How many inner knots lie at centiles of the event times; or a list of their times."),
]
_Link = Annotated[
    LinkName,
    Field(
        description="What the spline and the covariates add to: the log cumulative hazard, the log odds of "
        "having failed, or its probit."
    ),
]


@analysis(
    uses=("cluster",),
    weighted=True,
    idle=idle_draws,
    evidence=behind_coefficients,
    extrapolates=True,
    estimates=[main_terms, at_fixed_covariates(QUANTILE_TABLE, Points("predictions"), RESTRICTED_MEAN)],
    section="models.spline",
    lean={"diagnostics": False},
)
def spline(
    data: Observations,
    *,
    formula: Formula = "1",
    knots: _Knots = 2,
    link: _Link = "hazard",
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
    """A transform of survival is a cubic spline in log time, plus x'b (Royston and Parmar 2002)."""
    design = build_design(data, formula)
    family = spline_for(design.data, knots, link)
    limits = Limits(level, sides, interval, draws, seed)
    model = fit_regression(design, family, limits, predict, censoring_time=censoring_time)
    result = report_regression(
        model, probabilities, times, null_values, diagnostics, curve_grid(model, horizon)
    )
    result.tables = {
        "predictions" if name == "survival" else name: table for name, table in result.tables.items()
    }
    result.tables["time_knots"] = pd.DataFrame({"time": np.exp(family.knots), "log_time": family.knots})
    result.tables |= curve_tables(model, horizon, compared="residuals" in result.tables)
    result.summary |= {"link": link, "knots": family.size - 2, "df": len(model.point) - 2}
    result.warnings += negative_hazard(family, np.delete(model.point, model.slopes))
    return result
