"""The tables by which a flexible model is judged and carried beyond the data."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.frames import frame_of, text_column
from survpipe.core.numerics import quietly
from survpipe.models.parametric.extrapolation import covariance_columns
from survpipe.models.parametric.figures import time_span
from survpipe.models.parametric.positions import plotting_positions
from survpipe.models.regression.fit import Regression
from survpipe.models.regression.predictions import time_grid

# The average curve of this many rows, evenly spread by risk, cannot be told from that of all in a figure.
_AVERAGED_ROWS = 500
_LOG_STEPS = 50


def curve_grid(model: Regression, horizon: float | None) -> FloatArray:
    grid = time_grid(model.data)
    return (
        grid
        if horizon is None or horizon <= grid[-1]
        else np.union1d(grid, np.linspace(0, horizon, len(grid)))
    )


def by_profile(model: Regression, columns: Mapping[str, np.ndarray], **points: FloatArray) -> pd.DataFrame:
    """`columns` have a value for each profile, or for each at every one of some `points`."""
    labels = model.profile_labels
    rows = np.arange(len(labels)).repeat(max(map(len, points.values()), default=1))
    keys = {"row": rows + 1, "profile": text_column(labels)[rows]}
    return frame_of(keys | {name: np.tile(at, len(labels)) for name, at in points.items()} | dict(columns))


def curve_tables(model: Regression, horizon: float | None, compared: bool) -> dict[str, pd.DataFrame]:
    """The hazard, what a `horizon` asks for, and if `compared` the fit beside the nonparametric estimate."""
    times = curve_grid(model, horizon)[1:]
    hazard = replace(model.profile_laws, inference=model.inference.with_wald()).hazard(times)
    tables = {"hazard": by_profile(model, hazard.columns("hazard"), time=times)}
    if horizon is not None:
        found = model.profile_laws.restricted_mean(horizon)
        tables["restricted_mean"] = by_profile(model, found.columns(), horizon=np.array([horizon]))
        joint = covariance_columns(
            model.term_names, model.with_wald().term_estimates().estimate, model.covariance().to_numpy()
        )
        tables["covariance"] = pd.DataFrame(joint)
    return tables | (_against_data(model) if compared else {})


@quietly
def _against_data(model: Regression) -> dict[str, pd.DataFrame]:
    """Truncation selects rows by their covariates, so their average is then not the data's curve."""
    data, family = model.data, model.family
    if model.sample.truncated and (model.offset is not None or len(model.point) > family.size):
        return {}
    theta, mass = _fewer(model.own_theta(model.point), data.mass)

    def average(times: FloatArray) -> FloatArray:
        return np.exp(family.log_survival(times[:, None], theta)) @ mass / mass.sum()

    times, failed = plotting_positions(data)
    # Even on both a plain and a logarithmic axis.
    grid = np.union1d(time_grid(data), np.geomspace(*time_span(data, family), _LOG_STEPS))
    return {
        "average": pd.DataFrame({"time": grid, "survival": average(grid)}),
        "points": pd.DataFrame({"time": times, "probability": _in_window(model, average, failed)}),
    }


def _fewer(theta: FloatArray, mass: FloatArray) -> tuple[FloatArray, FloatArray]:
    if len(theta) <= _AVERAGED_ROWS:
        return theta, mass
    order = np.lexsort(theta.T)
    steps = (np.arange(_AVERAGED_ROWS) + 0.5) / _AVERAGED_ROWS * mass.sum()
    return theta[order[np.searchsorted(mass[order].cumsum(), steps)]], np.ones(_AVERAGED_ROWS)


def _in_window(
    model: Regression, survival: Callable[[FloatArray], FloatArray], failed: FloatArray
) -> FloatArray:
    """Truncated data show only shares within their window, so the fit supplies what lies outside it."""
    entry, after = model.data.entry, model.data.truncated_after
    ends = np.array([-np.inf if entry is None else entry.min(), np.inf if after is None else after.max()])
    start, end = np.where(ends == np.inf, 0.0, survival(ends))
    return 1 - start + failed * (start - end)
