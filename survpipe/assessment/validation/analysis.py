"""`validate`: how well a fit ranks the rows, and how near its risks come to what happened."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.assessment.rows import complete_rows, predicted_cause, require_same_cause, usual_times
from survpipe.assessment.validation.predictions import cross_predict, deal_folds, one_row_each, predict
from survpipe.assessment.validation.scores import Outcomes, calibration_at, scores_at
from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, listing
from survpipe.core.estimates import Found, Points
from survpipe.core.options import Level, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.fits.result import Fit, FitResult
from survpipe.inference.sandwich import Units
from survpipe.inference.wald import normal_point
from survpipe.observations.analysis import analysis, find_record
from survpipe.observations.cautions.competing import other_causes_censored
from survpipe.observations.data import Observations
from survpipe.observations.given_fit import looks_fitted_to
from survpipe.observations.record import Accepts, Evidence, Options

_WITH_LIMITS = ("", "_std_error", "_lower", "_upper")
_SCORES = [
    *("time", "events", "followed"),
    *(name + part for name in ("brier", "auc") for part in _WITH_LIMITS),
    *("null_brier", "scaled_brier", "predicted", "observed"),
]
_CALIBRATION = ["time", "bin", "n", "predicted", "observed", "std_error", "lower", "upper"]
_EVENTS_PER_BIN = 10


def _concordance(result: Result, everyone: str) -> Found:
    numbers = [*(result.summary[f"concordance{part}"] for part in _WITH_LIMITS), None]
    yield (everyone, "concordance"), np.array(numbers, float)


def _check(_: Observations, options: Options) -> None:
    if options["folds"] and options["interval"] == "bootstrap":
        raise InputError(
            "With `folds`, a resample would score copies of the rows that it was fitted to. "
            "Leave `interval` out."
        )


def _idle(_: Observations, options: Options) -> dict[str, str]:
    return {} if options["folds"] else {"seed": "It deals the rows into `folds`."}


@analysis(
    accepts=[Accepts(("exact", "right"), late_entry=False)],
    instead="It scores predictions made at time 0, for subjects who are followed from then, one row each.",
    uses=("cluster",),
    weighted=True,
    separates_causes=True,
    check=_check,
    model_in_bootstrap="kept",
    idle=_idle,
    evidence=lambda _, result: [Evidence(result.summary["events"], "Score the fit on more data.")],
    estimates=(
        _concordance,
        *(
            Points("scores", name, columns=tuple(name + part for part in _WITH_LIMITS))
            for name in ("brier", "auc")
        ),
    ),
    landmarks="times",
    section="assessment.validate",
)
def validate(
    data: Observations,
    *,
    model: Fit,
    times: Times = (),
    folds: Annotated[
        int | None,
        Field(
            ge=2,
            le=1000,
            description="Cross-validate: refit the model without each of so many parts in turn.",
        ),
    ] = None,
    seed: Annotated[int, Field(ge=0, description="Deals the rows into `folds`.")] = 0,
    bins: Annotated[
        int | None,
        Field(
            ge=1,
            le=100,
            description="Classes of risk in the calibration plot. By default up to 10, by the events.",
        ),
    ] = None,
    cause: Annotated[
        str | int | float | None,
        Field(description="The event value that is predicted. By default the fit's."),
    ] = None,
    level: Level = 0.95,
) -> Result:
    """Concordance, Brier score, AUC and calibration of a fit, on other rows or by cross-validation."""
    require_same_cause(model, data, cause)
    if cause is not None and predicted_cause(model) is not None:
        # Refits must find the cause under the name that these data give it.
        model = replace(model, options={**model.options, "cause": cause})
    data = complete_rows(model, data)
    if folds and data.has("count"):
        data = one_row_each(data)
    own = data if cause is None else data.for_cause(cause)
    competes = model.model.predicts_incidence
    units = Units(data.count, data.labels("cluster")[0] if data.has("cluster") else None, data.weight)
    outcomes = Outcomes(data.lower, own.exact, ~(data.exact if competes else own.exact), units)
    points, z = np.unique(times) if len(times) else usual_times(own), normal_point(level)
    stratum, warnings = _strata(model, data), list(data.warnings)
    if folds:
        fold = deal_folds(own, folds, seed)
        predicted, failures = cross_predict(model, data, fold, points)
        # Scores from different refits are not on one scale.
        stratum = fold if stratum is None else np.unique(stratum * folds + fold, return_inverse=True)[1]
        warnings += failures
    else:
        predicted = predict(model.model, data.source, points)
        warnings += _same_rows(model, own)
    # In order of time, every sum over the curve of censoring reads memory in order.
    order = np.argsort(outcomes.time)
    outcomes, stratum = outcomes.take(order), None if stratum is None else stratum[order]
    pairs = [(risk[order], time) for risk, time in zip(predicted.risk, points.tolist(), strict=True)]
    scores = pd.DataFrame([scores_at(outcomes, *pair, z) for pair in pairs], columns=_SCORES)
    bins = bins or int(np.clip(own.events // _EVENTS_PER_BIN, 2, 10))
    calibration = [row for pair in pairs for row in calibration_at(outcomes, *pair, bins, z)]
    share, error = outcomes.concordance(predicted.score[order], stratum)
    limits = np.clip([share - z * error, share + z * error], 0, 1)
    warnings += _gaps(scores, predicted.risk)
    if cause is not None and not competes:
        warnings += other_causes_censored(data, cause)
    if competes and data.events == own.events:
        warnings += _competing_events_lost(model)
    return Result(
        summary={
            "model": model.method,
            "n": data.subjects,
            "events": own.events,
            **dict(
                zip((f"concordance{part}" for part in _WITH_LIMITS), (share, error, *limits), strict=True)
            ),
            "ranked_by": predicted.ranked_by,
            "within_strata": _strata(model, data) is not None,
            "competing_risks": competes,
        },
        tables={"scores": scores, "calibration": pd.DataFrame(calibration, columns=_CALIBRATION)},
        warnings=warnings,
    )


def _strata(fit: FitResult, data: Observations) -> IntArray | None:
    """A stratified fit ranks only the rows of one stratum."""
    if "strata" not in fit.roles or "strata" not in find_record(fit.method).uses:
        return None
    return data.with_roles({"strata": data.columns_of("strata", fit.roles)}).labels("strata")[0]


def _same_rows(fit: FitResult, data: Observations) -> Iterator[ResultWarning]:
    if looks_fitted_to(fit, data):
        yield ResultWarning(
            "scored_on_own_rows",
            "These data have as many subjects and events as the fit's own. If they are the same rows, the "
            "scores flatter it. Set `folds` to cross-validate, or score the fit on another dataset.",
        )


def _competing_events_lost(fit: FitResult) -> Iterator[ResultWarning]:
    summary = fit.summary
    if (
        summary.get("competing_events")
        or sum(summary.get("events_by_cause", {}).values()) > summary["events"]
    ):
        yield ResultWarning(
            "competing_events",
            "The fit allows for competing events, but these data have none. If theirs were read as "
            "censored, the observed risk is too high and the scores are wrong. List every cause in "
            "`event_values`.",
        )


def _gaps(scores: pd.DataFrame, risk: FloatArray) -> Iterator[ResultWarning]:
    unpredicted = np.isnan(risk).any(axis=1)
    reasons = {
        "the fit has no prediction for some rows, as past the follow-up of a Cox fit": unpredicted,
        "nobody is followed so long": scores["brier"].isna() & ~unpredicted,
        "the AUC needs rows both with and without the event by then": scores["auc"].isna()
        & scores["brier"].notna(),
    }
    for reason, rows in reasons.items():
        if rows.any():
            times = listing([f"{time:g}" for time in scores["time"][rows]])
            yield ResultWarning(
                "not_scored", f"Scores are missing at {times}: {reason}. Choose other `times`."
            )
