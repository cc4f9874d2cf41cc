"""The tables that only a test under changing stress has."""

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.numerics import quietly
from survpipe.families.distribution import Distribution
from survpipe.fits.rows import describe_rows
from survpipe.models.life_test.exposure import ExposureLikelihood, equivalent_lives
from survpipe.models.life_test.levels import MOST_LEVELS
from survpipe.models.life_test.plots import line_in_use
from survpipe.models.parametric.positions import plotting_positions, probability_points
from survpipe.models.regression.fit import Regression
from survpipe.models.regression.predictions import quantiles_at
from survpipe.observations.data import Observations

_MOST_PROFILES = 6
_UNITS_SEARCHED = 2000


def step_tables(model: Regression, data: Observations, use: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """`data` are the steps."""
    likelihood = model.fit.likelihood
    assert isinstance(likelihood, ExposureLikelihood)
    stresses = data.source[list(use)].iloc[likelihood.histories.row].astype(np.float64)
    tables = {"stress_profiles": _profiles(likelihood, stresses)}
    if (levels := stresses.groupby(list(use))).ngroups <= MOST_LEVELS:
        tested = levels.size().index.to_frame(index=False)
        tables["steps"] = _by_level(model, likelihood, tested, levels.ngroup().to_numpy(), data)
    if model.usable and np.isfinite(theta := model.at(use)(model.point)[0]).all():
        units = equivalent_lives(data, likelihood, model.point, theta[0])
        points = probability_points(units, plotting_positions(units), Distribution(model.family, theta))
        tables["points"] = pd.DataFrame({"level": describe_rows(use)[0], **points}).drop(
            columns="fitted_probability"
        )
        tables["lines"] = line_in_use(model, use)
    return tables


@quietly
def _by_level(
    model: Regression,
    likelihood: ExposureLikelihood,
    tested: pd.DataFrame,
    codes: IntArray,
    data: Observations,
) -> pd.DataFrame:
    """The failures expected at a level are the cumulative hazard that its units gathered there."""
    histories, point = likelihood.histories, model.point
    duration, count = histories.durations.mean(axis=0), data.count[histories.row]
    used = duration * np.exp(-likelihood.locations(point))
    reached = pd.Series(used).groupby(histories.unit).cumsum().to_numpy()
    hazard = -model.family.log_survival(reached, np.r_[0.0, point[model.slopes.stop :]])
    gathered = np.diff(hazard, prepend=0.0)
    gathered[histories.first] = hazard[histories.first]
    entered = ~pd.MultiIndex.from_arrays([histories.unit, codes]).duplicated()
    return pd.DataFrame(
        {
            "level": describe_rows(tested),
            **{f"stress_{k}": tested[name] for k, name in enumerate(tested, start=1)},
            "n": np.bincount(codes, count * entered).astype(np.int64),
            "time_on_test": np.bincount(codes, count * duration),
            "events": np.bincount(codes, count * (histories.upper < np.inf)).astype(np.int64),
            "expected": np.bincount(codes, count * gathered),
            "law_median": quantiles_at(model, tested, [0.5])["time"],
        }
    )


def _profiles(likelihood: ExposureLikelihood, stresses: pd.DataFrame) -> pd.DataFrame:
    """The longest few courses of stress. One that ends early along a longer course is not another."""
    histories, values = likelihood.histories, stresses.to_numpy()
    end, last = histories.start + histories.durations[1], histories.last
    courses, kept = np.column_stack([histories.start, values]), list[np.ndarray]()
    for unit in np.argsort(-end[last], kind="stable")[:_UNITS_SEARCHED]:
        steps = np.arange(histories.first[unit], last[unit] + 1)
        if not any(np.array_equal(courses[steps], courses[longer[: len(steps)]]) for longer in kept):
            kept.append(steps)
        if len(kept) == _MOST_PROFILES:
            break
    steps = np.concatenate(kept)
    return pd.DataFrame(
        {
            "profile": np.repeat(np.arange(1, len(kept) + 1), list(map(len, kept))),
            "start": histories.start[steps],
            "end": end[steps],
            **{f"stress_{k}": column[steps] for k, column in enumerate(values.T, start=1)},
        }
    )
