"""A regression's predictions at chosen covariates."""

import pandas as pd

from survpipe.core.estimates import EVERYONE
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Table, column, tabulate
from survpipe.reports.figures.curves import Curve
from survpipe.reports.sections.common import band_caption, curve_chart, curves_by, estimate, left_off, share
from survpipe.reports.vocabulary import labelled_settings, worded
from survpipe.reports.wording import ci, time_label, with_unit


def prediction_tables(result: Result, header: str) -> list[Table | None]:
    """Quantiles, and survival at the times that were asked for. `header` heads the covariates."""

    def table(caption: str, name: str, label: dict[str, Cell], value: dict[str, Cell]) -> Table | None:
        if (frame := result.tables.get(name)) is None or frame.empty:
            return None
        labels: dict[str, str | Cell] = {header: "profile", "Stratum": "stratum", **label}
        if frame["profile"].nunique() == 1:
            if (profile := frame["profile"].iloc[0]) != EVERYONE:
                caption += f", at {labelled_settings(profile)}"
            del labels[header]
        return tabulate(f"{caption}.", frame, labels, value, source=name)

    limits = "" if result.summary.get("errors") == "none" else f" ({ci(result)})"
    stepped_at_times = "predictions" in result.tables and result.options.get("times")
    return [
        table(
            with_unit(worded("Predicted time by which a given share has had the event"), result.unit),
            "quantiles",
            {"Share": column("probability", numbers.level_text)},
            {f"Time ({ci(result)})": estimate(result, "time")},
        ),
        table(
            worded("Predicted survival"),
            "predictions" if stepped_at_times else "survival",
            {time_label(result.unit): column("time", numbers.observed)},
            {worded(f"Survival{limits}"): share(result, "survival")},
        ),
    ]


def prediction_chart(result: Result) -> Chart | None:
    """A parametric fit's smooth curves, or a Cox fit's steps where they are given at every time."""
    stepped = "fitted" not in result.tables
    table = result.tables.get("predictions" if stepped else "fitted")
    if table is None or (stepped and result.options.get("times")):
        return None
    if "stratum" in table:
        table = table.assign(profile=table["profile"] + "; " + table["stratum"])
    curves = profile_curves(result, table, "survival", stepped)
    if stepped:
        curves = [curve.starting_at(min(0, table["time"].min()), 1.0) for curve in curves]
    caption = f"Predicted {worded('survival')}{band_caption(result, len(curves))}."
    caption += left_off(table, "profile", "curves")
    return curve_chart("predictions", caption, curves, result, "Survival", "survival")


def profile_curves(result: Result, table: pd.DataFrame, y: str, stepped: bool = False) -> list[Curve]:
    """The one curve of a fit without covariates needs no key."""
    named = table.assign(profile=table["profile"].replace(EVERYONE, ""))
    return curves_by(result, named, y, "profile", stepped=stepped)
