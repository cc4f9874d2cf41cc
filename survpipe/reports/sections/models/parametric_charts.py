"""The figures of a fitted distribution."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.families import get_family
from survpipe.reports.blocks import Chart
from survpipe.reports.figures.curves import Curve
from survpipe.reports.figures.paper import Points, draw_paper, paper_for
from survpipe.reports.sections.common import (
    band_caption,
    curve_chart,
    curves_by,
    family_of,
    group_name,
    left_off,
    split,
)
from survpipe.reports.sections.profiles import profile_chart
from survpipe.reports.wording import (
    parameter_name,
    rate_label,
    time_label,
)


def drawable(result: Result) -> pd.DataFrame | None:
    fitted = result.tables.get("fitted")
    return None if fitted is None or fitted["survival"].isna().all() else fitted


def paper_chart(result: Result) -> Chart | None:
    fitted, paper = drawable(result), paper_for(result.summary["family"])
    if fitted is None:
        return None
    failed = fitted.assign(
        failed=1 - fitted["survival"], lower=1 - fitted["upper"], upper=1 - fitted["lower"]
    )
    lines = curves_by(result, failed, "failed")
    points = paper_points(result, split(result.tables.get("points")))
    caption = (
        f"The fit on {paper.name} paper{band_caption(result, len(lines))}. The points are nonparametric "
        f"estimates, and follow the line if the family suits the data.{left_off(fitted)}"
    )
    draw = partial(draw_paper, paper=paper, points=points, lines=lines, x_label=time_label(result.unit))
    return Chart("probability", caption, {"": draw})


def paper_points(result: Result, points: dict[str, pd.DataFrame]) -> list[Points]:
    """Each group's nonparametric estimates, in the colour of its fitted line."""
    return [
        Points(
            group_name(result, label),
            points[label]["time"].to_numpy(),
            points[label]["probability"].to_numpy(),
            position,
        )
        for position, label in enumerate(split(result.tables["fitted"]))
        if label in points
    ]


def observed_points(points: pd.DataFrame, label: str, ink: str) -> Curve:
    style = {
        "color": ink,
        "linestyle": "none",
        "marker": "o",
        "markersize": 2.6,
        "markeredgewidth": 0,
        "alpha": 0.7,
    }
    return Curve.of(label, points.assign(survival=1 - points["probability"]), "survival", style=style)


def fitted_chart(result: Result) -> Chart | None:
    fitted, points = drawable(result), split(result.tables.get("points"))
    if fitted is None:
        return None
    curves = curves_by(result, fitted, "survival")
    observed = [
        observed_points(points[label], "", curve.style["color"])
        for label, curve in zip(split(fitted), curves, strict=True)
        if label in points
    ]
    caption = (
        f"Fitted survival{band_caption(result, len(curves))}, against the nonparametric estimates "
        f"(points).{left_off(fitted)}"
    )
    return curve_chart("fitted", caption, curves + observed, result, "Survival", "survival")


def hazard_chart(result: Result) -> Chart | None:
    fitted = drawable(result)
    family = family_of(result)
    if fitted is None or (family.power_hazard and family.size == 1):
        return None
    curves = curves_by(result, fitted[np.isfinite(fitted["hazard"])], "hazard", band=False)
    return curve_chart(
        "hazard",
        f"The fitted hazard.{left_off(fitted)}",
        curves,
        result,
        rate_label("Hazard", result.unit),
        "positive",
    )


def term_profiles(result: Result) -> Chart | None:
    profile = result.tables.get("profile")
    if profile is None or profile["deviance"].isna().all():
        return None
    rows = profile.merge(result.tables["parameters"], how="left")
    prefix = rows["group"].map(partial(group_name, result)) + ": " if "group" in rows else ""
    # The Wald limits of a positive term are symmetric in its logarithm.
    positive = rows["term"].isin(
        [term.name for term in get_family(result.summary["family"]).terms if term.log]
    )
    ratio = (rows["value"] / rows["estimate"]).where(positive)
    distance = (rows["estimate"] * np.log(ratio.where(ratio > 0))).where(
        positive, rows["value"] - rows["estimate"]
    )
    normal = (distance / rows["std_error"]) ** 2
    return profile_chart(result, rows.assign(panel=prefix + rows["term"].map(parameter_name), normal=normal))
