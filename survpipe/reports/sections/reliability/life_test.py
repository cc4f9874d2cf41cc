"""The section of `life_test`."""

from functools import partial

import numpy as np
import pandas as pd

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Row, Section, Table, column, records, tabulate
from survpipe.reports.cells import composite
from survpipe.reports.figures.curves import Curve
from survpipe.reports.figures.life_stress import draw_life_stress
from survpipe.reports.figures.paper import Points, draw_paper, paper_for
from survpipe.reports.figures.style import INK, REFERENCE_LINE, line_style
from survpipe.reports.sections.common import TEST_COLUMNS, estimate, family_of, left_off, sound_rows, split
from survpipe.reports.sections.fitted import (
    fit_note,
    likelihood_clauses,
)
from survpipe.reports.sections.regression.effects import coefficient_table
from survpipe.reports.sections.regression.predictions import prediction_tables
from survpipe.reports.sections.regression.residuals import residual_charts
from survpipe.reports.sections.regression.section import model_tests
from survpipe.reports.sections.reliability.step_stress import equivalent_chart, profile_chart, step_table
from survpipe.reports.vocabulary import heading_of, label_of, labelled_settings
from survpipe.reports.wording import (
    capitalised,
    ci,
    family_name,
    in_words,
    is_significant,
    level_of,
    life_name,
    stated,
    time_label,
    with_unit,
)

_LAWS = {
    "arrhenius": "Arrhenius",
    "eyring": "Eyring",
    "inverse_power": "inverse power",
    "exponential": "exponential",
}
_PARAMETERS = {"activation_energy": "activation energy", "exponent": "exponent", "slope": "slope"}
_UNITS = {"celsius": "°C", "kelvin": "K", "fahrenheit": "°F"}
_LACK_OF_FIT = {
    "common_shape": "The levels share one shape",
    "law": "Life follows the law, given one shape",
    "overall": "Both together",
}


def section(result: Result) -> Section:
    laws = tabulate(
        "The life–stress law.",
        result.tables["stresses"],
        {"Stress": _stress_label, "Law": column("law", _LAWS.__getitem__), "Parameter": _parameter_label},
        {
            "Tested": _tested_range,
            "In use": column("use", numbers.observed),
            f"Estimate ({ci(result)})": estimate(result, "estimate"),
        },
        source="stresses",
    )
    lack_of_fit = tabulate(
        "Likelihood-ratio tests of the model’s assumptions. A small p-value speaks against one.",
        result.tables.get("lack_of_fit"),
        {"Assumption": column("test", _LACK_OF_FIT.__getitem__)},
        TEST_COLUMNS,
        source="lack_of_fit",
    )
    return Section(
        capitalised(f"{family_name(result.summary['family'])} accelerated life test"),
        findings=_findings(result),
        results=[
            fit_note(result),
            profile_chart(result, _stress_label),
            *_life_stress_charts(result),
            laws,
            *prediction_tables(result, "Stress"),
            _levels(result) or step_table(result),
            _paper_chart(result, "probability", {"law", "use"}, "the lines of the fitted law")
            or equivalent_chart(result),
            coefficient_table(result, result.tables["coefficients"], None, "Coefficient"),
            model_tests(result) if result.options.get("null_values") else None,
        ],
        diagnostics=[
            lack_of_fit,
            _paper_chart(
                result, "levels", {"own"}, "each level’s own fit. One shape would make them parallel"
            ),
            # A unit's last stress depends on when it failed, so residuals against it show a false trend.
            *residual_charts(result)[: 1 if "exposure" in result.summary else None],
        ],
        methods=_methods(result),
    )


def _tested_range(row: Row) -> str:
    return composite(
        "{lowest} to {highest}", **{end: numbers.observed(row[end]) for end in ("lowest", "highest")}
    )


def _stress_label(row: Row) -> str:
    """A label that ends in brackets has its own unit."""
    heading = heading_of(row["stress"])
    return with_unit(heading, None if heading.endswith(")") else _UNITS.get(row["unit"]))


def _parameter_label(row: Row) -> str:
    return with_unit(_PARAMETERS[row["parameter"]], _parameter_unit(row))


def _parameter_unit(row: Row) -> str | None:
    return "eV" if row["parameter"] == "activation_energy" else None


def _findings(result: Result) -> list[str]:
    rows = [row for row in sound_rows(result, result.tables.get("quantiles")) if numbers.exists(row["time"])]
    lives = [
        f"{life_name(row['probability'])} was "
        f"{stated(result, row['time'], row['lower'], row['upper'], result.unit)}"
        for row in [row for row in rows if row["probability"] in (0.1, 0.5)] or rows[:1]
    ]
    if not lives:
        return []
    findings = [f"At use conditions ({labelled_settings(rows[0]['profile'])}), estimated {in_words(lives)}."]
    for row in records(result.tables["stresses"].dropna(subset="estimate")):
        value = stated(result, row["estimate"], row["lower"], row["upper"], _parameter_unit(row))
        findings.append(f"The {_PARAMETERS[row['parameter']]} for {label_of(row['stress'])} was {value}.")
    parameters = result.tables["parameters"].dropna(subset="estimate")
    if family_of(result).power_hazard:
        findings += [
            f"The shape was {stated(result, row['estimate'], row['lower'], row['upper'])}."
            for row in records(parameters[parameters["term"] == "shape"])
        ]
    doubts = {"common_shape": "a common shape", "law": "the life–stress law"}
    doubted = [
        f"{doubts[row['test']]} ({numbers.p_clause(row['p_value'])})"
        for row in records(result.tables.get("lack_of_fit"))
        if row["test"] in doubts and is_significant(result, row["p_value"])
    ]
    if doubted:
        findings.append(f"There was evidence against {in_words(doubted)}.")
    return findings


def _levels(result: Result) -> Table | None:
    levels, acceleration = result.tables.get("levels"), result.tables.get("acceleration")
    if levels is None or acceleration is None:
        return None
    factors = acceleration.rename(columns={"lower": "factor_lower", "upper": "factor_upper"})
    return tabulate(
        f"{with_unit('Median life', result.unit)} and acceleration at each level of stress.",
        levels.merge(factors, on="level", how="left"),
        {"Level": "level"},
        {
            "n": column("n", numbers.whole),
            "Failed": column("events", numbers.whole),
            f"Median, own fit ({ci(result)})": estimate(result, "median"),
            "Median, law": column("law_median", numbers.number),
            f"Acceleration factor ({ci(result)})": estimate(result, "factor", "factor_"),
        },
        source="levels",
        note="The acceleration factor is life in use over life at the level.",
    )


def _life_stress_charts(result: Result) -> list[Chart]:
    """A figure for each stress, with a panel for each value at which the other is held."""
    levels, lifetimes = result.tables.get("levels"), result.tables.get("lifetimes")
    lines = split(result.tables.get("life_stress"), "stress")
    seen = (
        None
        if levels is None or lifetimes is None
        else lifetimes.merge(levels[["level", *levels.filter(like="stress_")]])
    )
    charts = []
    for position, stress in enumerate(records(result.tables["stresses"]), 1):
        rows = lines.get(stress["stress"])
        if rows is None or rows["time"].isna().all():
            continue
        panels = {
            labelled_settings(held): partial(
                draw_life_stress,
                lines=part,
                lifetimes=_lifetimes_at(seen, position, held),
                use=stress["use"],
                x_label=_stress_label(stress),
                view=_life_range(rows, lifetimes),
                y_label=with_unit("Life", result.unit),
            )
            for held, part in split(rows.fillna({"held": ""}), "held", 6).items()
        }
        caption = (
            f"Life against {label_of(stress['stress'])}, on axes that make the {_LAWS[stress['law']]} law "
            f"straight. Lines are dashed where they are extrapolated, and the band holds the "
            f"{level_of(result)} Wald limits of the lowest."
        )
        caption += "" if seen is None else " Hollow points are censored."
        caption += left_off(rows, "probability", "quantiles")
        name = "life_stress" if position == 1 else "life_stress_2"
        charts.append(Chart(name, caption + left_off(rows, "held", "panels", 6), panels))
    return charts


def _life_range(lines: pd.DataFrame, lifetimes: pd.DataFrame | None) -> tuple[float, float]:
    """One scale for all the panels, with room for the lines and the data."""
    times = np.append(lines["time"], [] if lifetimes is None else lifetimes["time"])
    times = times[(times > 1e-200) & (times < 1e200)]
    return (times.min() / 1.6, times.max() * 1.3) if len(times) else (0.1, 10.0)


def _lifetimes_at(seen: pd.DataFrame | None, position: int, held: str) -> pd.DataFrame | None:
    if seen is None:
        return None
    rows = seen[[held in level.split(", ") for level in seen["level"]]] if held else seen
    return rows.assign(value=rows[f"stress_{position}"])


def _paper_chart(result: Result, name: str, fits: set[str], lines_are: str) -> Chart | None:
    lines, paper = result.tables.get("lines"), paper_for(result.summary["family"])
    if (
        lines is None
        or "levels" not in result.tables
        or lines.loc[lines["fit"].isin(fits), "time"].isna().all()
    ):
        return None
    places = {level: position for position, level in enumerate(split(result.tables["levels"], "level"))}
    points = [
        Points(
            labelled_settings(level), rows["time"].to_numpy(), rows["probability"].to_numpy(), places[level]
        )
        for level, rows in split(result.tables["points"], "level").items()
        if level in places
    ]
    curves = [
        Curve.of(labelled_settings(level), rows, "probability", band=False, style=line_style(places[level]))
        for level, rows in split(lines[lines["fit"].isin(fits - {"use"})], "level").items()
        if level in places
    ]
    use = lines[lines["fit"].isin(fits & {"use"})]

    if len(use):
        curves.append(
            Curve.of(
                f"In use: {labelled_settings(use['level'].iloc[0])}",
                use,
                "probability",
                band=False,
                style={"color": INK},
            )
        )
        limits = [name for name in ("lower", "upper") if np.isfinite(use[name]).any()]
        curves += [
            Curve.of("", use, "probability", name, band=False, style=REFERENCE_LINE) for name in limits
        ]
    draw = partial(draw_paper, paper=paper, points=points, lines=curves, x_label=time_label(result.unit))
    caption = f"Failures on {paper.name} paper, with {lines_are}."
    if len(use):
        caption += f" Dashed lines are the {level_of(result)} Wald limits in use."
    return Chart(name, caption + left_off(result.tables["levels"], "level", "levels"), {"": draw})


def _methods(result: Result) -> str:
    laws = in_words(
        [
            f"the {_LAWS[row['law']]} law in {label_of(row['stress'])}"
            for row in records(result.tables["stresses"])
        ]
    )
    interaction = ", with their interaction" if result.options.get("interaction") else ""
    exposure = (
        "Under changing stress, a unit was taken to use up its life at the rate of its present stress, with "
        "no other memory of the past: the cumulative exposure model (Nelson 1990). "
        if "exposure" in result.summary
        else ""
    )
    return (
        f"Life was taken to be {family_name(result.summary['family'])}, with one shape at every level of "
        f"stress and a location that follows {laws}{interaction} (Meeker and Escobar 1998). {exposure}The "
        f"model was fitted by maximum likelihood. {likelihood_clauses(result)}"
    )
