"""`standardize`: a fit's curves, averaged over everyone's covariates with one column set to each value."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.assessment.rows import (
    columns_read,
    complete_rows,
    predicted_cause,
    require_same_cause,
    usual_times,
)
from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.estimates import Points, differences
from survpipe.core.numerics import quietly
from survpipe.core.options import Finite, Level, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.fits.model import Model
from survpipe.fits.result import Fit, FitResult
from survpipe.inference.wald import Limits, wald
from survpipe.nonparametric.groups import Reference, reference_among
from survpipe.nonparametric.lifetimes import origin_of
from survpipe.nonparametric.limits import ConfType, probability_limits
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels, label_text
from survpipe.observations.record import Options

_MOST_VALUES = 20
# The curves cost a prediction for each row, value and point, so large data get fewer points.
_POINTS, _FEWEST_POINTS, _PREDICTIONS = 80, 12, 3_000_000


def _check(data: Observations, options: Options) -> None:
    data.source_column(options["vary"])
    fit, cause = options["model"], options["cause"]
    # Before a run, `model` is only a name.
    if cause is None or not isinstance(fit, FitResult):
        return
    require_same_cause(fit, data, cause)
    if predicted_cause(fit) is None or fit.model.predicts_incidence:
        raise InputError(
            f"`cause` cannot change what the {fit.method} fit predicts. Leave it out here, and give it to "
            "the fit."
        )


@analysis(
    weighted=True,
    model_in_bootstrap="refitted",
    check=_check,
    reads_outcome=False,
    estimates=(Points("landmarks"), Points("landmarks", "incidence"), differences),
    landmarks="times",
    lean={"details": False},
    section="assessment.standardize",
)
def standardize(
    data: Observations,
    *,
    model: Fit,
    vary: Annotated[str, Field(description="The column that is set to each of its values for everyone.")],
    values: Annotated[
        Sequence[bool | int | Finite | str],
        Field(max_length=_MOST_VALUES, description="The values of `vary`. By default, all that occur."),
    ] = (),
    times: Times = (),
    reference: Reference = None,
    conf_type: ConfType = "log-log",
    level: Level = 0.95,
    details: Annotated[bool, Field(description="Whether to add the curves that the figures draw.")] = True,
) -> Result:
    """Adjusted survival curves and their differences, from a fit and these rows' covariates."""
    _require_effect(model, data, vary)
    data = complete_rows(model, data)
    if data.subjects < data.count.sum():
        raise InputError(
            f"{data.account.source}: standardize averages over subjects with one row each, but some have "
            "several. Give it a dataset of their covariates at the start."
        )
    settings = _settings(data, vary, values)
    names, limits = list(settings), Limits(level)
    base = names.index(reference_among(names, reference, "standardize") or "")
    rows = data.source[columns_read(model, data)]
    everyone = pd.concat([rows.assign(**{vary: value}) for value in settings.values()], ignore_index=True)
    weights = np.kron(np.eye(len(names)), data.mass / data.mass.sum())
    measure = "incidence" if model.model.predicts_incidence else "survival"

    def tables_at(points: FloatArray) -> tuple[pd.DataFrame, pd.DataFrame]:
        means, covariance = _means(model.model, everyone, weights, points)
        return (
            _curves(names, points, means, covariance, measure, limits, conf_type),
            _differences(names, base, points, means, covariance, measure, limits),
        )

    try:
        landmarks, contrasts = tables_at(np.unique(times) if len(times) else usual_times(data))
    except InputError:
        # The fit would name a line of `everyone`, which the user never sees.
        _require_known(data.source[vary], names)
        raise
    tables = {"landmarks": landmarks, "differences": contrasts}
    if details:
        last = data.last_seen.max()
        points = int(np.clip(_PREDICTIONS // len(everyone), _FEWEST_POINTS, _POINTS))
        tables["curve"], tables["difference_curve"] = tables_at(
            np.linspace(origin_of(data), last, points + 1)
        )
    return Result(
        summary={
            "model": model.method,
            "n": data.subjects,
            "reference": names[base],
            "measure": measure,
            "cause": predicted_cause(model),
            "errors": model.summary.get("errors"),
        },
        tables=tables,
        warnings=[
            *data.warnings,
            *_doubts(data.source[vary], settings, landmarks[landmarks[measure].isna()]),
        ],
    )


def _require_effect(fit: FitResult, data: Observations, vary: str) -> None:
    read, following = columns_read(fit, data), {vary}
    if vary not in read:
        raise InputError(
            f"`vary`: the {fit.method} fit does not depend on {vary!r}. {did_you_mean(vary, read)}"
        )
    for name, sources in data.derived_from.items():
        if following.intersection(sources):
            following.add(name)
    if stale := [name for name in read if name in following - {vary}]:
        raise InputError(
            f"`vary`: the fit also reads {listing(stale)}, derived from {vary}, which would not change with "
            "it. Write that term in the fit's formula in place of `derive`."
        )


def _require_known(column: pd.Series, names: Sequence[str]) -> None:
    known = as_labels(column).categories.tolist()
    if column.dtype.kind not in "iuf" and (unknown := [name for name in names if name not in known]):
        raise InputError(
            f"`values`: {column.name} is never {unknown[0]!r}. {did_you_mean(unknown[0], known)}"
        )


def _settings(data: Observations, vary: str, values: Sequence[Any]) -> dict[str, Any]:
    """Each value, by its label."""
    if values:
        return {label_text(value): value for value in values}
    labels = as_labels(data.source[vary]).remove_unused_categories()
    if len(labels.categories) > _MOST_VALUES:
        raise InputError(f"`vary`: {vary} has {len(labels.categories):,} values. List a few in `values`.")
    firsts = np.unique(labels.codes, return_index=True)[1]
    return dict(zip(labels.categories, data.source[vary].iloc[firsts], strict=True))


def _means(
    model: Model, rows: pd.DataFrame, weights: FloatArray, times: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Of shapes (values, times) and (values, values, times)."""
    found = [model.survival_sums(rows, np.full(len(rows), time), weights) for time in times]
    means, covariance = (np.stack(part, axis=-1) for part in zip(*found, strict=True))
    return np.clip(1 - means if model.predicts_incidence else means, 0, 1), covariance


def _curves(
    names: list[str],
    times: FloatArray,
    means: FloatArray,
    covariance: FloatArray,
    measure: str,
    limits: Limits,
    conf_type: str,
) -> pd.DataFrame:
    mean, error = means.ravel(), np.sqrt(np.maximum(np.diagonal(covariance).T, 0)).ravel()
    lower, upper = probability_limits(mean, error, limits.z, conf_type)
    columns = {measure: mean, "std_error": error, "lower": lower, "upper": upper}
    return pd.DataFrame(
        {"group": np.repeat(names, len(times)), "time": np.tile(times, len(names)), **columns}
    )


@quietly
def _differences(
    names: list[str],
    base: int,
    times: FloatArray,
    means: FloatArray,
    covariance: FloatArray,
    measure: str,
    limits: Limits,
) -> pd.DataFrame:
    others = np.delete(np.arange(len(names)), base)
    variance = covariance[others, others] + covariance[base, base] - 2 * covariance[others, base]
    found = wald(means[others] - means[base], np.sqrt(np.maximum(variance, 0)), limits)
    labels = {
        "group": np.repeat(np.array(names)[others], len(times)),
        "reference": names[base],
        "measure": measure,
    }
    return pd.DataFrame(
        {**labels, "time": np.tile(times, len(others)), **found.columns(), "p_value": found.p_value.ravel()}
    )


def _doubts(column: pd.Series, settings: dict[str, Any], missing: pd.DataFrame) -> Iterator[ResultWarning]:
    if column.dtype.kind in "if":
        low, high = column.min(), column.max()
        for label, value in settings.items():
            if not isinstance(value, str) and not low <= value <= high:
                message = (
                    f"{column.name} runs from {low:g} to {high:g}, so the curve at {label} is extrapolated."
                )
                yield ResultWarning("extrapolated", message, label)
    if len(missing):
        times = listing([f"{time:g}" for time in missing["time"].unique()])
        yield ResultWarning(
            "not_predicted",
            f"The fit has no prediction for some rows at {times}, so their mean is missing. A Cox fit "
            "stops where each stratum's follow-up does, and no fit predicts from a term with no estimate.",
        )
