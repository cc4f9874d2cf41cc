"""The section of `failure_modes`."""

from functools import partial

import pandas as pd

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, Table, column, limits, records, tabulate
from survpipe.reports.figures.curves import Curve
from survpipe.reports.figures.paper import Points, draw_paper, paper_for
from survpipe.reports.figures.style import MOST_SERIES, line_style
from survpipe.reports.sections.common import (
    band_caption,
    curve_chart,
    estimate,
    left_off,
    quantile_table,
    share,
    sound_rows,
    split,
)
from survpipe.reports.sections.fitted import fit_note, likelihood_clauses, parameter_table
from survpipe.reports.sections.models.parametric_charts import observed_points
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    ci,
    family_name,
    in_words,
    life_name,
    rate_label,
    sides_of,
    speaks_for_itself,
    stated,
    time_label,
    with_unit,
)

# The system takes the first colour.
_MOST_DRAWN = MOST_SERIES - 1
_SHARE: dict[str, str | Cell] = {"Share": column("probability", numbers.level_text)}


def section(result: Result) -> Section:
    tables, masked = result.tables, result.summary["masked"]
    laws = [f"{family_name(row['family'])} for {_name(row['mode'])}" for row in records(tables["modes"])]
    methods = [
        "The modes were taken to be independent, with the first to occur ending a unit's life (Meeker and "
        f"Escobar 1998). They were fitted together by maximum likelihood: {in_words(laws, 20)}.",
        "A failure of unknown mode counts for the sum of the modes' hazards, which assumes that every mode "
        "is as likely to go unidentified."
        if masked
        else "",
        likelihood_clauses(result),
    ]
    time: dict[str, str | Cell] = {time_label(result.unit): column("time", numbers.observed)}
    life = {with_unit("Time", result.unit) + f", with {ci(result)}": estimate(result, "time")}
    survival = {worded(f"Survival ({ci(result)})"): share(result, "survival")}
    ratio = {f"Times as long ({ci(result)})": estimate(result, "ratio", "ratio_")}
    points = partial(numbers.percent_interval, sides=sides_of(result))
    gain = {f"Gain ({ci(result)})": limits("gain", points, "gain_")}

    def table(name: str, caption: str, labels: dict[str, str | Cell], cells: dict[str, Cell]) -> Table | None:
        header = "Mode removed" if name.startswith("removal") else "Mode"
        return tabulate(worded(caption), tables.get(name), {header: "mode", **labels}, cells, source=name)

    return Section(
        "Failure modes",
        findings=_findings(result),
        results=[
            fit_note(result, f", {numbers.whole(masked)} of unknown mode" if masked else ""),
            _paper_chart(result),
            _overview(result),
            parameter_table(result, _quoted(tables["parameters"]), "Parameters.", {"Mode": "mode"}),
            quantile_table(result, estimate(result, "time"), f"System ({ci(result)})"),
            table(
                "mean",
                "The system's mean life.",
                {},
                {with_unit("Mean", result.unit) + f", with {ci(result)}": estimate(result, "mean")},
            ),
            table("landmarks", "The system's survival at chosen times.", time, survival),
            table("removal_quantiles", "The system's life if one mode were removed.", _SHARE, life | ratio),
            table("removal_landmarks", "Survival if one mode were removed.", time, survival | gain),
        ],
        diagnostics=[
            _system_chart(result),
            _hazard_chart(result),
            table("mode_quantiles", "Life if only one mode acted.", _SHARE, life),
            table("mode_landmarks", "Survival if only one mode acted.", time, survival),
        ],
        methods=" ".join(filter(None, methods)),
    )


def _name(mode: str) -> str:
    return mode if speaks_for_itself(mode) else f"mode {mode}"


def _quoted(parameters: pd.DataFrame) -> pd.DataFrame:
    """A mode that has terms of its own, such as a shape, needs no μ and σ."""
    restated = parameters["term"].isin(["location", "log_scale"])
    return parameters[~restated | restated.groupby(parameters["mode"]).transform("all")]


def _overview(result: Result) -> Table | None:
    masked = {"Expected among the unknown": lambda row: numbers.fixed(row["masked"], 1)}
    return tabulate(
        "The failures of each mode.",
        result.tables["modes"],
        {"Mode": "mode", "Family": column("family", family_name)},
        {
            "Known failures": column("events", numbers.whole),
            **(masked if result.summary["masked"] else {}),
            "Share of all failures": column("share", numbers.percent),
        },
        source="modes",
    )


def _findings(result: Result) -> list[str]:
    quantiles = [row for row in sound_rows(result, result.tables["quantiles"]) if numbers.exists(row["time"])]
    if not quantiles:
        return []
    row = next((row for row in quantiles if row["probability"] == 0.1), quantiles[0])
    life = life_name(row["probability"])
    sentences = [
        f"With {counted(len(result.tables['modes']), 'mode')} acting, the system's {life} was "
        f"{stated(result, row['time'], row['lower'], row['upper'], result.unit)}."
    ]
    for at in records(result.tables.get("landmarks"), 1):
        value = stated(result, at["survival"], at["lower"], at["upper"], "%")
        sentences.append(
            f"{capitalised(worded('survival'))} at {at_time(at['time'], result.unit)} was {value}."
        )
    if (removal := result.tables.get("removal_quantiles")) is not None:
        removal = removal[removal["probability"] == row["probability"]].dropna(subset="time")
        for best in records(removal.sort_values("time", ascending=False), 1):
            sentences.append(
                f"Removing the mode “{best['mode']}” would raise the {life} most, to "
                f"{stated(result, best['time'], best['lower'], best['upper'], result.unit)}, if the modes "
                "are independent."
            )
    return sentences


def _mode_curves(frame: pd.DataFrame, y: str) -> list[Curve]:
    return [
        Curve.of(_name(mode), rows, y, band=False, style=line_style(position))
        for position, (mode, rows) in enumerate(split(frame, "mode", _MOST_DRAWN).items(), start=1)
    ]


def _paper_chart(result: Result) -> Chart | None:
    if (system := result.tables.get("fitted")) is None:
        return None
    modes, paper = result.tables["mode_fitted"], paper_for(result.tables["modes"]["family"].mode().iloc[-1])
    system = system.assign(
        failed=1 - system["survival"], lower=1 - system["upper"], upper=1 - system["lower"]
    )
    lines = [
        Curve.of("system", system, "failed"),
        *_mode_curves(modes.assign(failed=1 - modes["survival"]), "failed"),
    ]
    own = split(result.tables["mode_points"], "mode", _MOST_DRAWN)
    seen = [result.tables["points"], *map(own.get, split(modes, "mode", _MOST_DRAWN))]
    points = [
        Points(line.label, rows["time"].to_numpy(), rows["probability"].to_numpy(), position)
        for position, (line, rows) in enumerate(zip(lines, seen, strict=True))
        if rows is not None
    ]
    shared = ", with each failure of unknown mode shared out by the fit" if result.summary["masked"] else ""
    caption = (
        f"Each mode alone, and the system{band_caption(result, 1)}, on {paper.name} paper. The points are "
        f"nonparametric estimates{shared}.{left_off(modes, 'mode', 'modes', _MOST_DRAWN)}"
    )
    draw = partial(draw_paper, paper=paper, points=points, lines=lines, x_label=time_label(result.unit))
    return Chart("probability", caption, {"": draw})


def _system_chart(result: Result) -> Chart | None:
    if (fitted := result.tables.get("fitted")) is None:
        return None
    curve = Curve.of("", fitted, "survival")
    curves = [curve, observed_points(result.tables["points"], "", curve.style["color"])]
    caption = f"The system's fitted survival{band_caption(result, 1)}, against the nonparametric estimates."
    return curve_chart("fitted", worded(caption), curves, result, "Survival", "survival")


def _hazard_chart(result: Result) -> Chart | None:
    if (modes := result.tables.get("mode_fitted")) is None:
        return None
    caption = f"Each mode's hazard. The system's is their sum.{left_off(modes, 'mode', 'modes', _MOST_DRAWN)}"
    label = rate_label("Hazard", result.unit)
    return curve_chart("hazard", caption, _mode_curves(modes, "hazard"), result, label, "positive")
