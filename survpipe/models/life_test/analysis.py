"""From failures at high stress to life in use (Nelson 1990)."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.estimates import QUANTILE_TABLE, Points, main_terms
from survpipe.core.options import (
    DRAWS,
    QUANTILES,
    CensoringTime,
    DrawCount,
    Level,
    NullCoefficients,
    ParametricInterval,
    Probabilities,
    Seed,
    Sides,
    Times,
)
from survpipe.families import get_family
from survpipe.fits.rows import describe_rows
from survpipe.inference.quantities import as_matrix
from survpipe.inference.tables import estimate_table
from survpipe.inference.wald import Limits
from survpipe.models.life_test import plots
from survpipe.models.life_test.exposure import fit_exposure
from survpipe.models.life_test.histories import Histories, unlinked_steps
from survpipe.models.life_test.laws import Stress, stress_design
from survpipe.models.life_test.levels import Levels, misfit_warnings
from survpipe.models.life_test.steps import step_tables
from survpipe.models.regression.fit import Regression, fit_regression
from survpipe.models.regression.options import Diagnostics, LogLocationScale
from survpipe.models.regression.predictions import quantiles_at, time_grid
from survpipe.models.regression.result import RegressionResult
from survpipe.models.regression.tables import report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.resampling.notes import idle_draws

Stresses = Annotated[
    dict[str, Stress],
    Field(
        min_length=1,
        max_length=2,
        description="One or two columns, each with its law, such as "
        "`{temp: {law: arrhenius, unit: celsius, use: 130}}`.",
    ),
]
LifeFamily = Annotated[
    LogLocationScale,
    Field(description="The distribution of life, which has one shape at every stress."),
]
Interaction = Annotated[
    bool, Field(description="Whether each stress's effect may depend on the other stress.")
]


@analysis(
    uses=("cluster",),
    weighted=True,
    idle=idle_draws,
    evidence=behind_coefficients,
    extrapolates=True,
    check=lambda data, options: [data.source_column(name) for name in options["stresses"]],
    estimates=[main_terms, QUANTILE_TABLE, Points("survival")],
    lean={"diagnostics": False},
    section="reliability.life_test",
)
def life_test(
    data: Observations,
    *,
    stresses: Stresses,
    family: LifeFamily = "weibull",
    interaction: Interaction = False,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    null_values: NullCoefficients = None,
    diagnostics: Diagnostics = None,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> RegressionResult:
    """An accelerated life test at constant or changing stress: the life-stress law, and life in use."""
    in_use = [{column: stress.use for column, stress in stresses.items()}]
    design, use = stress_design(data, stresses, interaction), pd.DataFrame(in_use)
    limits = Limits(level, sides, interval, draws, seed)
    if (histories := Histories.of(design)) is None:
        model = fit_regression(design, get_family(family), limits, in_use, censoring_time=censoring_time)
    else:
        model = fit_exposure(design, histories, get_family(family), limits, in_use)
    drawn = model.with_wald("two")
    result = report_regression(
        model, probabilities, times, null_values, diagnostics, _grid_in_use(drawn, use)
    )
    result.summary |= {
        "use": describe_rows(use)[0],
        "extrapolated": model.recipe.extrapolated(use)[0],
    }
    result.tables["stresses"] = _stress_table(model, stresses)
    result.tables["life_stress"] = plots.life_stress(drawn, design.data, stresses, probabilities)
    result.warnings += unlinked_steps(design)
    if histories is not None:
        result.summary["exposure"] = "cumulative"
        result.tables |= step_tables(drawn, design.data, use)
        if (steps := result.tables.get("steps")) is not None:
            tested = steps.filter(like="stress_").set_axis(list(stresses), axis=1)
            result.tables["acceleration"] = _acceleration(model, tested, use)
    elif (levels := Levels.of(model)) is not None:
        result.tables["acceleration"] = _acceleration(model, levels.stresses, use)
        result.tables["levels"] = levels.table(drawn)
        result.warnings += levels.warnings(result.tables["levels"])
        if not model.data.robust:
            result.tables["lack_of_fit"] = levels.lack_of_fit(model)
            result.warnings += misfit_warnings(result.tables["lack_of_fit"])
        result.tables["lifetimes"] = plots.lifetimes(model, levels)
        result.tables["points"] = plots.level_points(model, levels)
        result.tables["lines"] = plots.probability_lines(drawn, levels, use)
    return result


def _grid_in_use(model: Regression, use: pd.DataFrame) -> FloatArray:
    """Life in use lies far beyond the test's own times."""
    grid, late = time_grid(model.data), quantiles_at(model, use, [0.95])["time"].iloc[0]
    return np.linspace(0, late, len(grid)) if np.isfinite(late) else grid


def _stress_table(model: Regression, stresses: Mapping[str, Stress]) -> pd.DataFrame:
    """Each law's parameter, signed so that it is positive when stress shortens life."""
    signs = np.array([1.0 if stress.thermal else -1.0 for stress in stresses.values()])
    chosen = signs * (model.kept[:, None] == np.arange(len(stresses)))
    found = model.inference.estimates(chosen.T @ as_matrix(model.coefficients, len(model.point)))
    # Stresses that rise together cannot be told apart, whichever of them carries the estimate.
    found = found.blank(np.full(len(stresses), model.scaling.collinear[: len(stresses)].any()))
    described = [
        (
            column,
            stress.law,
            stress.unit or "",
            stress.use,
            *model.recipe.ranges[column],
            stress.parameter,
        )
        for column, stress in stresses.items()
    ]
    table = pd.DataFrame(
        described, columns=["stress", "law", "unit", "use", "lowest", "highest", "parameter"]
    )
    return table.assign(**found.columns())


def _acceleration(model: Regression, tested: pd.DataFrame, use: pd.DataFrame) -> pd.DataFrame:
    in_use, on_test = model.at(use), model.at(tested)
    logs = model.inference.estimates(lambda at: in_use(at)[..., 0] - on_test(at)[..., 0])
    return estimate_table(describe_rows(tested), logs.exp(), key="level").rename(
        columns={"estimate": "factor"}
    )
