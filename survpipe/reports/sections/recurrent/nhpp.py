"""The section of `nhpp`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Row, Section, Table, column, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curve, draw_curves
from survpipe.reports.figures.style import label_axes, legend, log_ticks
from survpipe.reports.figures.thinning import one_per_cell
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    curves_by,
    estimate,
    group_name,
    left_off,
    sound_rows,
)
from survpipe.reports.sections.fitted import fit_note, hypothesis_table, name_of_test, parameter_table
from survpipe.reports.sections.recurrent.mcf import counted_clause
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    ci,
    cluster_label,
    group_header,
    interval_method,
    is_significant,
    rate_label,
    role_label,
    stated,
    time_label,
    with_unit,
)

_TESTS = {
    "mil_hdbk_189": "MIL-HDBK-189",
    "lewis_robinson": "Lewis–Robinson",
    "cramer_von_mises": "Power law (Cramér–von Mises)",
    "same_rate": "One rate for all (score)",
}


def section(result: Result) -> Section:
    group: dict[str, str | Cell] = {group_header(result): "group"}
    timed = {**group, time_label(result.unit): column("time", numbers.observed)}
    measures = {
        "mean": worded("Mean number of events per subject"),
        "intensity": rate_label(worded("Events"), result.unit) if result.unit else "Intensity",
        "mtbf": with_unit("Current MTBF", result.unit),
        "cumulative_mtbf": with_unit("Cumulative MTBF", result.unit),
    }

    def table(caption: str, name: str, value: str, labels: dict[str, str | Cell]) -> Table | None:
        cells = {f"Estimate ({ci(result)})": estimate(result, value)}
        return tabulate(caption, result.tables.get(name), labels, cells, source=name)

    loglik = result.summary["loglik"]
    return Section(
        "Power-law process (Crow–AMSAA)",
        _findings(result),
        [
            fit_note(
                result,
                f"; the log-likelihood is {numbers.fixed(loglik, 2)}" if numbers.exists(loglik) else "",
            ),
            parameter_table(result, result.tables["parameters"], "Parameters of the power law.", group),
            *_charts(result),
            table(
                "At the greatest age observed. MTBF is the mean time between failures."
                + (" These are Wald limits." if result.options.get("interval") == "bootstrap" else ""),
                "current",
                "estimate",
                {**timed, "Measure": column("term", measures.__getitem__)},
            ),
            table(f"{measures['mean']} by chosen ages.", "landmarks", "mean", timed),
            table(f"{with_unit('MTBF', result.unit)} at chosen ages.", "mtbf", "mtbf", timed),
            _tests(result, "trend_tests", "Tests that the rate does not change with age."),
            hypothesis_table(result, "group_tests", f"Tests across {role_label(result, 'group')}."),
        ],
        [
            _tests(result, "fit_tests", "Tests of fit. A small p speaks against the model."),
            _duane_chart(result),
        ],
        _methods(result),
    )


def _findings(result: Result) -> list[str]:
    def rows(name: str, key: str, *wanted: str) -> dict[str | None, Row]:
        table = result.tables.get(name)
        kept = [] if table is None else records(table[table[key].isin(wanted)])
        return {row.get("group"): row for row in kept}

    parameters, findings = result.tables["parameters"], []
    shapes = sound_rows(result, parameters[parameters["term"] == "shape"])
    mtbf, trends = (
        rows("current", "term", "mtbf"),
        rows("trend_tests", "test", "likelihood_ratio", "robust_wald"),
    )
    fits = rows("fit_tests", "test", "cramer_von_mises")
    for shape in shapes if len(parameters) <= 2 * MOST_NAMED else []:
        group = shape.get("group")
        now, p = mtbf[group], trends[group]["p_value"]
        text = "The shape" if group is None else f"For {group_name(result, group)}, the shape"
        text += f" was {stated(result, shape['estimate'], shape['lower'], shape['upper'])}"
        if numbers.exists(p):
            trend = "rises" if shape["estimate"] > 1 else "falls"
            claim = (
                f"evidence that the rate {trend}"
                if is_significant(result, p)
                else "no clear evidence that the rate changes"
            )
            text += f", with {claim} with age ({numbers.p_clause(p)})"
        between = stated(result, now["estimate"], now["lower"], now["upper"], result.unit)
        findings.append(
            f"{text}. At {at_time(now['time'], result.unit)}, the mean time between failures was {between}."
        )
        if group in fits and is_significant(result, fits[group]["p_value"]):
            findings.append(
                f"There was evidence against the power law ({numbers.p_clause(fits[group]['p_value'])})."
            )
    if "id" not in result.roles:
        findings.append(
            f"The rows{' of each group' if 'group' in parameters else ''} were taken as one system’s."
        )
    return [*findings, *filter(None, [counted_clause(result).strip()])]


def _tests(result: Result, name: str, caption: str) -> Table | None:
    return tabulate(
        caption,
        result.tables.get(name),
        {group_header(result): "group", "Test": lambda row: _TESTS.get(row["test"]) or name_of_test(row)},
        {
            "Statistic": column("statistic", numbers.number),
            **({"df": column("df", numbers.whole)} if name == "trend_tests" else {}),
            "p": column("p_value", numbers.p_value),
        },
        source=name,
    )


def _curves(result: Result, table: pd.DataFrame, value: str, stepped: bool = False) -> list[Curve]:
    return curves_by(
        result, table.dropna(subset=value), value, among=result.tables["groups"], stepped=stepped
    )


def _fitted(result: Result, measure: str) -> list[Curve]:
    table = result.tables.get("fitted")
    return [] if table is None else _curves(result, table[table["measure"] == measure], "estimate")


def _charts(result: Result) -> list[Chart]:
    if not (means := _fitted(result, "mean")):
        return []
    x_label, ending = (
        time_label(result.unit),
        f"{band_caption(result, len(means))}.{left_off(result.tables['groups'])}",
    )

    def draw_means(ax: Axes) -> None:
        for curve in _curves(result, result.tables["observed"], "mean", stepped=True):
            draw_curve(
                ax,
                replace(curve, style={**curve.style, "linewidth": 0.7, "linestyle": "-"}).starting_at(0, 0),
            )
        draw_curves(ax, means, x_label, "Mean cumulative events", "positive")
        ax.set_ylim(top=1.03 * ax.dataLim.y1)

    def draw_mtbf(ax: Axes) -> None:
        draw_curves(ax, _fitted(result, "mtbf"), x_label, with_unit("MTBF", result.unit), "positive")

    return [
        Chart(
            "mcf",
            f"{worded('Mean number of events per subject')}: observed (steps) and fitted{ending}",
            {"": draw_means},
            height=2.6,
        ),
        Chart(
            "mtbf", f"The fitted mean time between failures at each age{ending}", {"": draw_mtbf}, height=2.4
        ),
    ]


def _duane_chart(result: Result) -> Chart | None:
    if not (means := _fitted(result, "mean")):
        return None
    observed = result.tables["observed"]

    def draw(ax: Axes) -> None:
        ax.set(xscale="log", yscale="log")
        for curve in _curves(result, observed[observed["events"] > 0], "mean"):
            shown = one_per_cell(np.log(curve.x))
            ax.plot(curve.x[shown], (curve.x / curve.y)[shown], "o", markersize=3, color=curve.style["color"])
        lines = [(ax.plot(curve.x, curve.x / curve.y, **curve.style)[0], curve.label) for curve in means]
        for axis in (ax.xaxis, ax.yaxis):
            log_ticks(axis)
        label_axes(ax, time_label(result.unit), with_unit("Cumulative MTBF", result.unit))
        legend(ax, lines, 36)

    caption = (
        "Duane plot. Under a power law the points follow the line, whose slope is 1 less the shape. The "
        "early "
        f"ones scatter most.{left_off(result.tables['groups'])}"
    )
    return Chart("duane", caption, {"": draw}, height=2.6)


def _methods(result: Result) -> str:
    errors = "the observed information"
    if result.summary["errors"] != "model":
        errors = f"a variance robust to clusters of {cluster_label(result)}"
    fit = (
        " Fit was judged by Crow’s Cramér–von Mises test, with a simulated p-value."
        if "fit_tests" in result.tables
        else ""
    )
    return (
        f"{worded('Events')} were taken as a Poisson process with mean (t / characteristic time) to the "
        "power "
        "of the shape (Crow 1974), so that a repair leaves a system as it was just before. It was fitted by "
        f"maximum likelihood. {interval_method(result, errors)} The MTBF is the reciprocal of the fitted "
        f"rate.{fit}{counted_clause(result)}"
    )
