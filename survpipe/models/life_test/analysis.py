"""From failures at high stress to life in use (Nelson 1990)."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.options import QUANTILES, Interval, Level, Probabilities, Times
from survpipe.families import get_family
from survpipe.likelihood.wald import Sides
from survpipe.models.life_test import plots
from survpipe.models.life_test.laws import Stress, stress_design
from survpipe.models.life_test.levels import Levels, misfit_warnings
from survpipe.models.regression.aft import on_log_time
from survpipe.models.regression.model import Limits, Regression
from survpipe.models.regression.options import Diagnostics, LogLocationScale
from survpipe.models.regression.predictions import describe_rows, quantiles_at, time_grid
from survpipe.models.regression.result import RegressionResult, Request, report_regression
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations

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


@analysis(uses=("cluster",))
def life_test(
    data: Observations,
    *,
    stresses: Stresses,
    family: LifeFamily = "weibull",
    interaction: Interaction = False,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    diagnostics: Diagnostics = None,
) -> RegressionResult:
    """An accelerated life test at constant stresses: the life-stress law, checks of it, and life in use."""
    model = Regression(stress_design(data, stresses, interaction), get_family(family))
    limits = Limits(level, sides, interval)
    in_use = [{column: stress.use for column, stress in stresses.items()}]
    request = Request(
        limits=limits, predict=in_use, probabilities=probabilities, times=times, diagnostics=diagnostics
    )
    use = pd.DataFrame(in_use)
    result = report_regression(model, on_log_time(model), request, _grid_in_use(model, use))
    result.summary |= {
        "use": describe_rows(use)[0],
        "extrapolated": any(beyond[0] for beyond in model.design.recipe.outside(use).values()),
    }
    result.tables["stresses"] = _stress_table(model, stresses, limits)
    result.tables["life_stress"] = plots.life_stress(model, stresses, level)
    if (levels := Levels.of(model)) is not None:
        result.tables["acceleration"] = _acceleration(model, levels, use, limits)
        result.tables["levels"] = levels.table(model, limits)
        result.warnings += levels.warnings(result.tables["levels"])
        if not model.clusters:
            result.tables["lack_of_fit"] = levels.lack_of_fit(model)
            result.warnings += misfit_warnings(result.tables["lack_of_fit"])
        result.tables["lifetimes"] = plots.lifetimes(model, levels)
        result.tables["points"] = plots.level_points(model, levels)
        result.tables["lines"] = plots.probability_lines(model, levels, use, level)
    return result


def _grid_in_use(model: Regression, use: pd.DataFrame) -> FloatArray:
    """Life in use lies far beyond the test's own times."""
    grid, late = time_grid(model), quantiles_at(model, use, [0.95], Limits())["time"].iloc[0]
    return np.linspace(0, late, len(grid)) if np.isfinite(late) else grid


def _stress_table(model: Regression, stresses: Mapping[str, Stress], limits: Limits) -> pd.DataFrame:
    """Each law's parameter, signed so that it is positive when stress shortens life."""
    signs = np.array([1.0 if stress.thermal else -1.0 for stress in stresses.values()])
    chosen = signs * (model.kept[:, None] == np.arange(len(stresses)))
    found = np.array(model.estimates(lambda at: model.coefficients(at) @ chosen, limits, linear=True))
    # Stresses that rise together cannot be told apart, whichever of them carries the estimate.
    found[:, np.full(len(stresses), model.scaling.collinear[: len(stresses)].any())] = np.nan
    described = [
        (
            column,
            stress.law,
            stress.unit or "",
            stress.use,
            *model.design.recipe.ranges[column],
            stress.parameter,
        )
        for column, stress in stresses.items()
    ]
    table = pd.DataFrame(
        described, columns=["stress", "law", "unit", "use", "lowest", "highest", "parameter"]
    )
    return table.assign(**dict(zip(("estimate", "std_error", "lower", "upper"), found, strict=True)))


def _acceleration(model: Regression, levels: Levels, use: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    in_use, on_test = model.at(use), model.at(levels.stresses)
    logs = model.estimates(lambda at: in_use(at)[..., 0] - on_test(at)[..., 0], limits)
    return logs.exp().table(levels.labels, key="level").rename(columns={"estimate": "factor"})
