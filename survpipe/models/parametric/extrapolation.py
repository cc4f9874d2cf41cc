"""What a health-economic model takes from a fit: curves past the data, mean survival, and the covariance."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import finite_or_nan, quietly
from survpipe.inference.laws import Laws
from survpipe.inference.wald import Estimates, wald
from survpipe.models.parametric.figures import time_span
from survpipe.models.parametric.fit import GroupFit
from survpipe.nonparametric.curves.hazard import hazard
from survpipe.nonparametric.tables import Tables
from survpipe.observations.data import Observations
from survpipe.observations.traits import is_right_censored

_STEPS = 100


def covariance_columns(names: Sequence[str], estimate: FloatArray, covariance: FloatArray) -> dict[str, Any]:
    """A row for each pair of terms. The lower Cholesky factor lets a spreadsheet draw from their law."""
    factor, known = np.full_like(covariance, np.nan), np.diagonal(covariance) > 0
    with suppress(np.linalg.LinAlgError):
        factor[np.ix_(known, known)] = np.linalg.cholesky(covariance[np.ix_(known, known)])
    return {
        "term": np.repeat(names, len(names)),
        "estimate": np.repeat(estimate, len(names)),
        "with_term": np.tile(names, len(names)),
        "covariance": covariance.ravel(),
        "cholesky": factor.ravel(),
    }


def joint_law(fitted: GroupFit) -> dict[str, Any]:
    """Of the terms that determine the fit, a positive one on its log scale."""
    family = fitted.family
    names = [f"log_{term.name}" if term.log else term.name for term in family.terms[: family.size]]
    found = fitted.inference.linearise(family.term_weights[: family.size])
    return covariance_columns(names, found.value[0], found.covariance()[0])


@quietly
def add_extrapolation(
    tables: Tables, name: str, fits: Sequence[GroupFit], horizon: float, reference: str | None
) -> None:
    """One model's fits to the groups. Each group's gain is over `reference`, if that has a fit."""
    means: dict[str | None, Estimates] = {}
    for fitted in fits:
        laws, labels = Laws(fitted.inference, fitted.family), {"family": name, "group": fitted.group}
        last, means[fitted.group] = time_span(fitted.data, fitted.family)[1], laws.restricted_mean(horizon)
        within = fitted.law.restricted_mean(min(last, horizon)) / means[fitted.group].estimate[0]
        columns = {
            "horizon": [horizon],
            **means[fitted.group].columns(),
            "share_extrapolated": np.maximum(1 - within, 0),
        }
        tables.add("restricted_mean", columns, **labels)
        tables.add("mean", laws.mean().columns("mean"), **labels)
        tables.add("extrapolation", _curve(fitted, horizon, last), **labels)
    if reference is None or (base := means.pop(reference, None)) is None:
        return
    for group, own in means.items():
        gain = wald(
            own.estimate - base.estimate, np.hypot(own.std_error, base.std_error), fits[0].inference.limits
        )
        tables.add(
            "gains", {"horizon": [horizon], **gain.columns()}, family=name, group=group, reference=reference
        )


def observed_hazard(data: Observations) -> dict[str, pd.DataFrame]:
    """Events per time at risk, where the rows say what that time is."""
    if not is_right_censored(data):
        return {}
    table = inspect.unwrap(hazard)(data).tables["intervals"]
    return {"observed_hazard": table.drop(columns=["survival", "density"])}


def _curve(fitted: GroupFit, horizon: float, last: float) -> dict[str, Any]:
    times = np.union1d(
        np.linspace(0, horizon, _STEPS + 1), np.linspace(0, max(min(last, horizon), 0), _STEPS // 2)
    )
    survival = Laws(fitted.inference.with_wald(), fitted.family).survival(times).columns("survival")
    rates = finite_or_nan(fitted.law.hazard(times))
    return {"time": times, **survival, "hazard": rates, "extrapolated": times > last}
