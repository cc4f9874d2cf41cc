"""The figures of `pla` and `lvpla`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Chart, column, tabulate
from survpipe.reports.figures.assignment import MOST_BARRIERS, draw_assignment, draw_membership
from survpipe.reports.figures.curves import Curve, Scale
from survpipe.reports.figures.style import INK, MOST_SERIES, line_style
from survpipe.reports.sections.common import (
    curve_chart,
    curves_by,
    left_off,
    share,
    split,
)
from survpipe.reports.sections.mixtures.covariates import has_covariates
from survpipe.reports.sections.profiles import profile_chart
from survpipe.reports.vocabulary import labelled_settings
from survpipe.reports.wording import (
    ci,
    parameter_name,
    time_label,
)

_MOST_PROFILES = 6


def assignment_chart(result: Result) -> Chart | None:
    assignment, barriers = result.tables["assignment"], result.tables.get("barriers")
    if not np.isfinite(assignment[["lower", "upper"]].to_numpy(float)).any():
        return None
    populations = list(result.summary["families"])[:MOST_SERIES]
    times = np.empty(0) if barriers is None else barriers["time"].to_numpy(float)
    draw = partial(
        draw_assignment,
        populations=populations,
        labelled=result.tables.get("labelled"),
        assignment=assignment,
        barriers=times,
        x_label=time_label(result.unit),
    )
    caption = "The assignment along the time axis."
    if 0 < len(times) <= MOST_BARRIERS:
        caption += " The assigned population changes at each barrier."
    return Chart("assignment", caption, {"": draw}, height=0.2 + 0.62 * len(populations))


def membership_chart(result: Result) -> Chart | None:
    membership = result.tables["membership"]
    if not np.isfinite(membership[["lower", "upper"]].to_numpy(float)).any():
        return None
    draw = partial(
        draw_membership,
        populations=list(result.summary["families"])[:MOST_SERIES],
        membership=membership,
        x_label=time_label(result.unit),
    )
    caption = "The probable population of each unlabelled row, at its time or the middle of its interval."
    return Chart("membership", caption, {"": draw}, height=2.3)


def population_curves(result: Result) -> Iterator[Block | None]:
    fitted = result.tables.get("fitted")
    for name, value, caption, y_label in (
        ("fitted", "survival", "The fitted survival of each population.", "Survival"),
        (
            "probability",
            "probability",
            "The probability of each population, given survival past each time.",
            "Probability",
        ),
    ):
        scale: Scale = "survival" if value == "survival" else "share"
        caption += _where(result) + left_off(fitted, "population", "populations")
        charts = {
            labelled_settings(profile): curve_chart(
                name, caption, curves_by(result, rows, value, "population"), result, y_label, scale
            )
            for profile, rows in split(fitted, "profile", _MOST_PROFILES).items()
        }
        if len(charts) > 1:
            panels = {title: chart.panels[""] for title, chart in charts.items() if chart}
            yield (
                Chart(
                    name, caption + left_off(fitted, "profile", "sets of covariates", _MOST_PROFILES), panels
                )
                if panels
                else None
            )
        else:
            yield from charts.values()
    survival = {"Survival": column("survival", numbers.percent)}
    if "std_error" in result.tables.get("landmarks", ()):
        survival = {f"Survival ({ci(result)})": share(result, "survival")}
    yield tabulate(
        "Estimates at chosen times." + ("" if result.options.get("predict") else _where(result)),
        result.tables.get("landmarks"),
        {
            "Covariates": "profile",
            "Population": "population",
            time_label(result.unit): column("time", numbers.observed),
        },
        {
            **survival,
            "Share of those surviving": column("probability", numbers.percent),
        },
        source="landmarks",
    )


def _where(result: Result) -> str:
    """The covariates of the curves, unless their panels name them."""
    profiles = list(split(result.tables.get("fitted"), "profile"))
    if not has_covariates(result) or len(profiles) > 1:
        return ""
    return f" At {labelled_settings(''.join(profiles)) or 'the mean of the covariates'}."


def mixture_chart(result: Result) -> Chart | None:
    mixture, steps = result.tables.get("mixture"), result.tables.get("nonparametric")
    if mixture is None or mixture.empty:
        return None
    curves = [Curve.of(result.method.upper(), mixture, "survival")]
    if "pla_survival" in mixture:
        curves.append(
            Curve.of("PLA", mixture, "pla_survival", style={**line_style(1), "linestyle": (0, (4, 1.6))})
        )
    caption = "The fitted mixture."
    if steps is not None and len(steps):
        observed = Curve.of(
            "Nonparametric", steps, "survival", stepped=True, style={"color": INK, "linewidth": 0.8}
        )
        curves.append(observed.starting_at(min(curves[0].x[0], observed.x[0]), 1.0))
        caption = (
            "The fitted mixture against the nonparametric estimate for all rows together, which it should "
            "follow."
        )
    if has_covariates(result):
        caption += " The mixture is averaged over the rows’ covariates."
    return curve_chart("mixture", caption, curves, result, "Survival", "survival")


def population_profiles(result: Result) -> Chart | None:
    profile = result.tables.get("profile")
    if profile is None or profile["relative_likelihood"].isna().all():
        return None
    named = profile.assign(
        panel=profile["population"] + ": " + profile["term"].map(parameter_name),
        deviance=-2 * np.log(profile["relative_likelihood"].clip(lower=1e-300)),
        normal=-2 * np.log(profile["normal_approximation"].clip(lower=1e-300)),
    )
    return profile_chart(result, named)
