"""The rows that a given fit can predict for."""

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.result import Result
from survpipe.fits.result import FitResult
from survpipe.formulas.syntax import check_formula
from survpipe.observations.analysis import find_record, formulas_among
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text


def columns_read(fit: Result, data: Observations) -> list[str]:
    """The source columns on which its predictions depend."""
    names = [name for text in formulas_among(fit.options).values() for name in check_formula(text).columns]
    names += fit.options.get("stresses", ())
    for role in ("group", "strata"):
        if role in find_record(fit.method).uses:
            names += data.columns_of(role, fit.roles)
    return list(dict.fromkeys(names))


def predicted_cause(fit: Result) -> str | None:
    cause = fit.options.get("cause")
    return None if cause is None else label_text(cause)


def require_same_cause(fit: FitResult, data: Observations, cause: object) -> None:
    """`cause` serves data that have another name for the fit's cause."""
    own = predicted_cause(fit)
    names = data.frame["cause"].array.categories if data.has("cause") else ()
    if cause is not None and own in names and own != label_text(cause):
        raise InputError(
            f"`cause` is {cause!r}, but the {fit.method} fit predicts {own!r}. Leave `cause` out, or give "
            "`model` a fit of that cause."
        )


def complete_rows(fit: FitResult, data: Observations) -> Observations:
    """Those with a value in every column that the fit reads."""
    if "stresses" in fit.options and data.subjects < data.count.sum():
        raise InputError(
            f"{data.account.source}: a life test predicts for units at one stress throughout, but some units "
            "here have several rows. Give this analysis a dataset with one row for each."
        )
    for name in columns_read(fit, data):
        if name not in data.source_columns:
            raise InputError(
                f"{data.account.source} has no column {name!r}, which the {fit.method} fit needs. "
                f"{did_you_mean(name, data.source_columns)}"
            )
        data = data.without(data.source[name].isna().to_numpy(), f"{name}, which the fit needs, is missing")
    return data


def usual_times(data: Observations) -> FloatArray:
    """Round times near the quartiles of the events."""
    failed = np.isfinite(data.upper)
    if not failed.any():
        raise InputError(f"{data.account.source} has no events from which to choose times. Give `times`.")
    quartiles = np.quantile(
        data.upper[failed], [0.25, 0.5, 0.75], weights=data.count[failed], method="inverted_cdf"
    )
    return np.unique([float(f"{time:.2g}") for time in quartiles])
