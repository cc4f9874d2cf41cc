"""The parts of the section of `life_test` that only a test under changing stress has."""

from collections.abc import Callable
from functools import partial

import numpy as np

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Table, column, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.paper import Points, draw_paper, paper_for
from survpipe.reports.figures.style import REFERENCE_LINE, line_style
from survpipe.reports.sections.common import estimate, split
from survpipe.reports.vocabulary import labelled_settings
from survpipe.reports.wording import ci, level_of, time_label, with_unit


def profile_chart(result: Result, stress_label: Callable[[Row], str]) -> Chart | None:
    if not (profiles := split(result.tables.get("stress_profiles"), "profile")):
        return None
    stresses, panels = records(result.tables["stresses"]), {}
    for k, stress in enumerate(stresses, start=1):
        curves = [
            Curve(
                f"Profile {name}" if len(profiles) > 1 else "",
                np.append(steps["start"], steps["end"].iloc[-1]),
                np.append(steps[f"stress_{k}"], steps[f"stress_{k}"].iloc[-1]),
                stepped=True,
                style=line_style(position),
            )
            for position, (name, steps) in enumerate(profiles.items())
        ]
        panels[stress_label(stress) if len(stresses) > 1 else ""] = partial(
            draw_curves,
            curves=curves,
            scale="free",
            x_label=time_label(result.unit),
            y_label=stress_label(stress),
        )
    return Chart(
        "stress_profiles", "The stress over time, for the units that ran longest.", panels, height=2.4
    )


def step_table(result: Result) -> Table | None:
    if (steps := result.tables.get("steps")) is None:
        return None
    factors = result.tables["acceleration"].rename(columns={"lower": "factor_lower", "upper": "factor_upper"})
    return tabulate(
        "Failures and acceleration at each level of stress.",
        steps.merge(factors, on="level", how="left"),
        {"Level": "level"},
        {
            "Reached": column("n", numbers.whole),
            "Failed": column("events", numbers.whole),
            "Expected": lambda row: numbers.fixed(row["expected"], 1),
            with_unit("Median, law", result.unit): column("law_median", numbers.number),
            f"Acceleration factor ({ci(result)})": estimate(result, "factor", "factor_"),
        },
        source="steps",
        note="Failures far from those expected speak against the model. The median is of life at that level "
        "throughout, and the acceleration factor is life in use over that.",
    )


def equivalent_chart(result: Result) -> Chart | None:
    if "stress_profiles" not in result.tables or (line := result.tables.get("lines")) is None or line.empty:
        return None
    paper, seen = paper_for(result.summary["family"]), result.tables["points"]
    label = f"In use: {labelled_settings(line['level'].iloc[0])}"
    limits = [name for name in ("lower", "upper") if np.isfinite(line[name]).any()]
    curves = [
        Curve.of(label, line, "probability", band=False),
        *(Curve.of("", line, "probability", name, band=False, style=REFERENCE_LINE) for name in limits),
    ]
    points = [Points(label, seen["time"].to_numpy(), seen["probability"].to_numpy())]
    caption = (
        f"Failures on {paper.name} paper, each at the time in use that would give its exposure. Dashed lines "
        f"are the {level_of(result)} limits. The points move with the fitted law, so they check the family "
        "alone."
    )
    draw = partial(draw_paper, paper=paper, points=points, lines=curves, x_label=time_label(result.unit))
    return Chart("probability", caption, {"": draw})
