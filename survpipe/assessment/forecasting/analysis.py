"""`forecast`: how many of the units still running will fail (Meeker and Escobar 1998, chapter 12)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.assessment.forecasting.fleet import Fleet
from survpipe.assessment.forecasting.limits import prediction_limits
from survpipe.assessment.rows import columns_read, complete_rows
from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.estimates import Points
from survpipe.core.options import Level, Positive, Sides, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.fits.result import Fit, FitResult
from survpipe.inference.wald import Limits
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import Accepts, Evidence, Options

_MOST_TIMES = 500
_MOST_GROUPS = 50
# Ages over this many times the oldest in the data are far beyond them.
_FAR = 3.0

_Periods = Annotated[
    Annotated[int, Field(ge=1, le=_MOST_TIMES)] | None,
    Field(description="In place of `times`, the number of coming periods."),
]
_Period = Annotated[Positive, Field(description="The length of each of the `periods`, in the data's unit.")]
_Warranty = Annotated[
    Positive | str | None,
    Field(description="The age after which a failure does not count: a time, or a column of times."),
]
_NewUnits = Annotated[
    dict[Annotated[float, Field(ge=0, allow_inf_nan=False)], Annotated[int, Field(ge=0, le=10**15)]] | None,
    Field(description="Units yet to enter service, by their time from now, such as `{0: 900, 1: 950}`."),
]


def _check(data: Observations, options: Options) -> None:
    times, fit = options["times"], options["model"]
    if bool(len(times)) == bool(options["periods"]):
        raise InputError("forecast needs either `times`, counted from now, or a number of `periods`.")
    if len(times) > _MOST_TIMES or min(times, default=0) < 0:
        raise InputError(f"forecast.times: give up to {_MOST_TIMES}, counted from now, and none below 0.")
    if isinstance(options["warranty"], str):
        data.source_column(options["warranty"])
    asked = options["cause"]
    if (
        isinstance(fit, Result)
        and asked is not None
        and label_text(asked) != label_text(fit.options.get("cause"))
    ):
        raise InputError("forecast counts the failures that its `model` does. Set `cause` on that fit.")


def _behind_fit(data: Observations, result: Result) -> Iterator[Evidence]:
    yield Evidence(result.summary["events"], "Take the forecast as rough.", where=" behind the fit")


@analysis(
    accepts=[Accepts()],
    instead="Right-truncated data have no units still running.",
    partly_uses=("group",),
    separates_causes=True,
    check=_check,
    idle=lambda data, options: {} if options["periods"] else {"period": "It goes with `periods`."},
    evidence=_behind_fit,
    estimates=[Points("forecast", "expected", columns=("expected", "std_error", "lower", "upper"))],
    landmarks="times",
    section="reliability.forecast",
)
def forecast(
    data: Observations,
    *,
    model: Fit,
    times: Times = (),
    periods: _Periods = None,
    period: _Period = 1.0,
    warranty: _Warranty = None,
    new_units: _NewUnits = None,
    level: Level = 0.95,
    sides: Sides = "two",
) -> Result:
    """The failures to come among the units still running, with limits that allow for the error of the fit."""
    columns, limits = columns_read(model, data), Limits(level, sides)
    _require_suitable(model, columns, warranty, bool(new_units))
    data = complete_rows(model, data)
    points = np.asarray(period * np.arange(1, periods + 1) if periods else np.unique(times), np.float64)
    fleet = Fleet.of(data, columns, _warranty_ends(data, warranty), new_units or {})
    groups = data.labels("group")[1] if data.has("group") else []
    groups = groups if 1 < len(groups) <= _MOST_GROUPS else []
    parts = np.vstack([np.ones(len(fleet.group)), fleet.group == np.arange(len(groups))[:, None]])
    found, tables = fleet.expected(model.model, points, parts), Tables()
    expected, std_error, units = found.reshape(3, -1)
    ends = prediction_limits(expected, std_error, units, limits)
    found = np.reshape([expected, std_error, *ends], (4, *found.shape[1:]))
    spans = {"forecast": {"time": points}, "periods": {"start": np.append(0.0, points[:-1]), "end": points}}
    for part, group in enumerate([None, *groups]):
        for (name, span), numbers in zip(spans.items(), found[:, :, part].swapaxes(0, 1), strict=True):
            named = dict(zip(("expected", "std_error", "lower", "upper"), numbers, strict=True))
            tables.add(name if group is None else f"group_{name}", span | named, group=group)
    covered = int(fleet.count.sum()) - sum((new_units or {}).values())
    summary = {
        "model": model.method,
        "events": model.summary.get("events", data.events),
        "running": covered,
        "out_of_warranty": int(data.outcomes @ (data.kind == RIGHT)) - covered,
        "new_units": int(fleet.count.sum()) - covered,
    }
    doubts = [
        *_doubts_of_rows(model, data),
        *_doubts_of_warranty(data, warranty),
        *_doubts_of_reach(model, data, fleet, points, found[0, 0, 0]),
    ]
    return Result(summary=summary, tables=tables.frames(), warnings=[*data.warnings, *doubts])


def _require_suitable(fit: FitResult, columns: list[str], warranty: object, has_new_units: bool) -> None:
    if fit.model.predicts_incidence:
        raise InputError(
            f"forecast needs the chance that a unit is still running, which a {fit.method} fit does not "
            "give. Fit all the causes, as `failure_modes` and `parametric` do."
        )
    if has_new_units and (needed := [warranty] if isinstance(warranty, str) else columns):
        raise InputError(
            f"forecast: `new_units` have no value of {needed[0]}. Use a fit with no covariates or groups, as "
            "`for_each` gives, and one length of `warranty`."
        )


def _times_in(data: Observations, column: str) -> FloatArray:
    return pd.to_numeric(data.source_column(column).astype(object), errors="coerce").to_numpy(np.float64)


def _warranty_ends(data: Observations, warranty: float | str | None) -> FloatArray:
    if not isinstance(warranty, str):
        return np.full(len(data), warranty or np.inf)
    ends = _times_in(data, warranty)
    if (unfit := (data.kind == RIGHT) & ~(ends >= 0)).any():
        raise InputError(
            f"{data.account.source}: the warranty (column {warranty!r}) is not a time of 0 or more at "
            f"{name_lines(data.line[unfit].tolist(), limit=3)}. Correct it, or give one length for all."
        )
    return ends


def _doubts_of_rows(fit: FitResult, data: Observations) -> Iterator[ResultWarning]:
    cause = fit.options.get("cause")
    if cause is not None and data.has("cause") and set(data.labels("cause")[1]) - {label_text(cause)}:
        yield ResultWarning(
            "competing_events",
            f"The forecast is of cause {label_text(cause)} as if it acted alone. Other causes will remove "
            "some units first, so it is too high. For all failures, fit `failure_modes`.",
        )
    if data.has("cluster"):
        yield ResultWarning(
            "poor_coverage",
            f"The limits take the coming failures as independent. If units of one {data.roles['cluster']} "
            "fail together, they are too narrow.",
        )


def _doubts_of_warranty(data: Observations, warranty: float | str | None) -> Iterator[ResultWarning]:
    if "warranty" not in data.source_columns:
        return
    if warranty is None:
        yield ResultWarning(
            "warranty_ignored",
            "The data have a column 'warranty', but the forecast counts failures at any age. To end it with "
            "the warranty, set `warranty: warranty`, or give its length.",
        )
    elif not isinstance(warranty, str):
        stopped = (data.kind == RIGHT) & (data.lower == _times_in(data, "warranty")) & (data.lower < warranty)
        if stopped.any():
            yield ResultWarning(
                "warranty_doubtful",
                f"Some units' records stop at the age in column 'warranty', {data.lower[stopped][0]:g}, "
                f"but the forecast runs to {warranty:g}. It takes them to be of that age today, so if they "
                "are older, it counts failures that are past. Set `warranty: warranty`, or leave the older "
                "shipments out of the forecast with `exclude`.",
            )


def _doubts_of_reach(
    fit: FitResult, data: Observations, fleet: Fleet, times: FloatArray, expected: FloatArray
) -> Iterator[ResultWarning]:
    if np.isnan(expected).any():
        yield ResultWarning(
            "not_predicted",
            f"The fit has no prediction for some units {times[np.isnan(expected)][0]:g} from now. A Cox fit "
            "stops where follow-up does, so choose a parametric one; and a fit that failed predicts nothing.",
        )
    # Only the fit's own data show how far its evidence goes.
    elif fit.summary.get("n") == data.subjects and (oldest := data.lower.max()) > 0:
        near = replace(fleet, end=np.minimum(fleet.end, _FAR * oldest))
        if near.expected(fit.model, times[-1:], np.ones((1, len(near.age))))[0, 0, 0, 0] < expected[-1] / 2:
            yield ResultWarning(
                "extrapolated",
                f"Most failures in the forecast come at over {_FAR:g} times the age of the oldest unit seen "
                f"({oldest:g}). They rest on the family's tail alone, and the limits do not allow for that "
                "doubt. See whether another family agrees.",
            )
