"""The section of `validate`."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, column, limits, records, tabulate
from survpipe.reports.figures.style import REFERENCE_LINE, colour, label_axes, percent_ticks, point_style
from survpipe.reports.sections.assessment.given_fit import fit_name
from survpipe.reports.sections.common import share, weight_clause
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    cause_name,
    ci,
    level_of,
    stated,
    subjects,
    time_label,
)

_MOST_PANELS = 6


def section(result: Result) -> Section:
    scores, calibration = result.tables["scores"], result.tables["calibration"]
    time: dict[str, str | Cell] = {time_label(result.unit): column("time", numbers.observed)}
    values = {
        worded("Events"): column("events", numbers.whole),
        f"AUC ({ci(result)})": limits("auc", numbers.interval, "auc_"),
        f"Brier score ({ci(result)})": limits("brier", numbers.interval, "brier_"),
        "Gain": column("scaled_brier", numbers.percent),
        "Predicted risk": column("predicted", numbers.percent),
        "Observed risk": column("observed", numbers.percent),
    }
    note = (
        "An AUC of 0.5 is chance, and 1 is perfect. A lower Brier score is better; the gain is the share by "
        "which it is below that of giving everyone the observed risk."
    )
    cause = result.options.get("cause")
    predicted = "" if cause is None else f" {cause_name(cause)}"
    by_risk = {
        "n": column("n", numbers.whole),
        "Predicted risk": column("predicted", numbers.percent),
        f"Observed risk ({ci(result)})": share(result, "observed"),
    }
    return Section(
        "Cross-validation" if result.options["folds"] else "Validation",
        list(_findings(result)),
        [
            tabulate(
                f"How well the fit predicts{predicted}.", scores, time, values, source="scores", note=note
            ),
            _chart(result),
        ],
        [
            tabulate(
                "Calibration, by class of predicted risk.",
                calibration,
                {**time, "Class": column("bin", numbers.whole)},
                by_risk,
                source="calibration",
            )
        ],
        _methods(result),
    )


def _findings(result: Result) -> list[str]:
    summary, folds, findings = result.summary, result.options["folds"], []
    cause = result.options.get("cause")
    for_cause = "" if cause is None else f" for {cause_name(cause)}"
    if numbers.exists(summary["concordance"]):
        value = stated(result, *(summary[f"concordance{part}"] for part in ("", "_lower", "_upper")))
        how = f"By {folds}-fold cross-validation on" if folds else "On"
        findings.append(
            f"{how} {subjects(result, summary['n'])}, {fit_name(result)} has a concordance of "
            f"{value}{for_cause}."
        )
    for row in records(result.tables["scores"].dropna(subset="auc").tail(1)):
        findings.append(
            f"At {at_time(row['time'], result.unit)} its AUC is "
            f"{stated(result, row['auc'], row['auc_lower'], row['auc_upper'])}, and it predicts a mean risk "
            f"of {numbers.percent(row['predicted'])} where {numbers.percent(row['observed'])} is observed."
        )
    return findings


def _chart(result: Result) -> Chart | None:
    by_time = list(result.tables["calibration"].dropna(subset="observed").groupby("time"))
    panels = {
        capitalised(at_time(time, result.unit)): partial(_draw, rows=rows)
        for time, rows in by_time[:_MOST_PANELS]
    }
    caption = (
        f"Observed risk, with {level_of(result)} limits, against the mean predicted risk in classes of "
        "predicted risk. Points above the line mean that the fit predicts too little."
    )
    if len(by_time) > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} times are drawn."
    square = {1: 3.2, 2: 2.4, 4: 2.4}.get(len(panels), 1.65)
    return Chart("calibration", caption, panels, height=square, width=square) if panels else None


def _draw(ax: Axes, rows: pd.DataFrame) -> None:
    top = min(1.0, 1.05 * np.nanmax(rows[["predicted", "observed", "upper"]].to_numpy(float), initial=1e-6))
    ax.plot([0, top], [0, top], **REFERENCE_LINE)
    ax.vlines(rows["predicted"], rows["lower"], rows["upper"], color=colour(0), linewidth=0.8)
    ax.plot(rows["predicted"], rows["observed"], **point_style(0), clip_on=False)
    ax.set(xlim=(0, top), ylim=(0, top))
    percent_ticks(ax.xaxis)
    percent_ticks(ax.yaxis)
    label_axes(ax, "Predicted risk", "Observed risk")


def _methods(result: Result) -> str:
    summary, folds = result.summary, result.options["folds"]
    ranked = (
        "the fit’s risk score"
        if summary["ranked_by"] == "risk_score"
        else "the predicted risk at the last time"
    )
    within = " and ".join(
        name for name, holds in {"stratum": summary["within_strata"], "fold": folds}.items() if holds
    )
    text = (
        f"Harrell’s concordance ranks the rows by {ranked}{f', within each {within}' if within else ''}. The "
        "Brier score (Graf and others 1999) and the AUC (Uno and others 2007) weight each row by the inverse "
        "of the Kaplan–Meier chance of being still followed, which assumes that censoring does not depend on "
        "the covariates. Limits are from the infinitesimal jackknife, and take the predictions as given."
    )
    if folds:
        seed = result.options["seed"]
        text += f" Each row is predicted by a refit without its fold, one of {folds} (seed {seed})."
    if summary["competing_risks"]:
        text += " A row with a competing event counts as one that never has this one."
    return text + weight_clause(result)
