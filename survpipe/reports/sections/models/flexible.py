"""What the sections of `spline` and `cure` share: the fit beside the data, its hazard and its mean."""

from dataclasses import replace

from survpipe.core.estimates import EVERYONE
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Cell, Chart, Row, Table, column, tabulate
from survpipe.reports.figures.curves import Curve
from survpipe.reports.figures.style import INK
from survpipe.reports.sections.common import (
    band_caption,
    curve_chart,
    estimate,
    left_off,
    sound_rows,
)
from survpipe.reports.sections.models.parametric_charts import observed_points
from survpipe.reports.sections.regression.predictions import (
    prediction_chart,
    prediction_tables,
    profile_curves,
)
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import at_time, ci, rate_label, stated, with_unit


def has_covariates(result: Result) -> bool:
    return bool((result.tables["fitted"]["profile"] != EVERYONE).any())


def profile_label(result: Result) -> dict[str, str | Cell]:
    return {"Covariates": "profile"} if has_covariates(result) else {}


def median_row(result: Result, name: str) -> Row | None:
    """From a table of quantiles, where there are no covariates."""
    rows = [] if has_covariates(result) else sound_rows(result, result.tables[name])
    return next((row for row in rows if row["probability"] == 0.5 and numbers.exists(row["time"])), None)


def median_finding(result: Result) -> list[str]:
    """A median beyond the data is left to the table."""
    row, average = median_row(result, "quantiles"), result.tables.get("average")
    if row is None or average is None or row["time"] > average["time"].max():
        return []
    median = stated(result, row["time"], row["lower"], row["upper"], result.unit)
    return [f"{worded('The fitted median survival time was')} {median}."]


def against_data(result: Result) -> Chart | None:
    if (average := result.tables.get("average")) is None:
        return None
    averaged = has_covariates(result)
    curves = [
        observed_points(result.tables["points"], "Nonparametric", INK),
        Curve.of("Mean of the fitted curves" if averaged else "Fitted", average, "survival"),
    ]
    caption = f"The fit{', averaged over the rows,' if averaged else ''} against the nonparametric estimate."
    return curve_chart("fitted", caption, curves, result, "Survival", "survival")


def predictions(result: Result) -> list[Block | None]:
    """A share that is never reached has no line."""
    result = replace(
        result, tables=result.tables | {"quantiles": result.tables["quantiles"].dropna(subset="time")}
    )
    return [
        *prediction_tables(result, "Covariates"),
        _restricted_mean(result),
        prediction_chart(result),
        _hazard(result),
    ]


def _restricted_mean(result: Result) -> Table | None:
    if (table := result.tables.get("restricted_mean")) is None:
        return None
    caption = worded("Mean survival time up to ") + f"{at_time(result.options['horizon'], result.unit)}."
    labels = profile_label(result) or {"Horizon": column("horizon", numbers.observed)}
    values = {f"{with_unit('Restricted mean', result.unit)} ({ci(result)})": estimate(result, "estimate")}
    return tabulate(caption, table, labels, values, source="restricted_mean")


def _hazard(result: Result) -> Chart | None:
    table = result.tables["hazard"]
    curves = profile_curves(result, table, "hazard")
    caption = f"Predicted hazard{band_caption(result, len(curves), survival=False)}."
    caption += left_off(table, "profile", "curves")
    return curve_chart("hazard", caption, curves, result, rate_label("Hazard", result.unit), "positive")
