"""The section of a Cox fit with an elastic net."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Note, Section, column
from survpipe.reports.figures.style import (
    COLOURS,
    GREY,
    INK,
    REFERENCE_LINE,
    colour,
    label_axes,
    legend,
    line_style,
    log_ticks,
    number_ticks,
)
from survpipe.reports.sections.common import MOST_NAMED
from survpipe.reports.sections.fitted import fit_note
from survpipe.reports.sections.regression.effects import effect_table, formula_text, term_heading, term_name
from survpipe.reports.sections.regression.predictions import prediction_chart, prediction_tables
from survpipe.reports.sections.regression.residuals import residual_charts
from survpipe.reports.sections.regression.spline_effects import spline_blocks
from survpipe.reports.wording import in_words

_LONGEST_FORMULA = 300
_MOST_COLOURED = 2 * len(COLOURS) - 2
_MOST_PATHS = 100
_STRENGTH = "Strength of the penalty, log scale"
_RULES = {
    "minimum": "the one of least deviance",
    "one_standard_error": "the greatest within one standard error of the least deviance",
}


def net_section(result: Result) -> Section:
    summary, coefficients = result.summary, result.tables["coefficients"]
    kept = coefficients[coefficients["estimate"].abs() > 0].sort_values(
        "standardised", key=abs, ascending=False
    )
    formula = formula_text(result)
    terms = (
        f"the formula {formula}" if len(formula) <= _LONGEST_FORMULA else counted(len(coefficients), "column")
    )
    note = fit_note(result, f", with {terms}").text
    if numbers.exists(summary.get("concordance")):
        note += " That flatters the model, since the same rows chose it."
    values = {
        "Log hazard ratio": column("estimate", numbers.number),
        "Hazard ratio": column("hazard_ratio", partial(numbers.number, digits=4)),
        "Log hazard ratio per SD": column("standardised", numbers.number),
    }
    return Section(
        f"Cox model with {_name(result)}",
        findings=_findings(result, kept),
        results=[
            Note(note),
            Note(summary["note"], advice=True),
            effect_table(
                "The coefficients that are not zero, from the largest per standard deviation (SD) down.",
                result,
                kept,
                values,
            ),
            _path_chart(result),
            _deviance_chart(result),
            *spline_blocks(result, "Hazard ratio"),
            *prediction_tables(result, "Covariates"),
            prediction_chart(result),
        ],
        diagnostics=residual_charts(result),
    )


def net_method(result: Result) -> str:
    summary, penalty = result.summary, result.options["penalty"]
    text = (
        f"The penalty is {_name(result, detailed=True)} on the standardised columns (Simon and others 2011)"
    )
    if spared := penalty["unpenalised"]:
        text += f", except for {in_words(list(map(term_name, spared)), len(spared))}"
    if penalty["strength"] is not None:
        return f"{text}. Its strength is {numbers.observed(penalty['strength'])}."
    folds = f"{summary['folds']}-fold " if "folds" in summary else ""
    return f"{text}. Its strength is {_RULES[penalty['choose']]} in {folds}cross-validation."


def _name(result: Result, detailed: bool = False) -> str:
    ratio = result.summary["l1_ratio"]
    mixed = (
        f"an elastic net, {numbers.level_text(ratio)} lasso and the rest ridge,"
        if detailed
        else "an elastic net"
    )
    return {0: "a ridge", 1: "a lasso"}.get(ratio, mixed) + (
        " penalty" if ratio in (0, 1) and not detailed else ""
    )


def _findings(result: Result, kept: pd.DataFrame) -> list[str]:
    summary, size = result.summary, len(result.tables["coefficients"])
    if not summary["converged"]:
        return []
    how = "chosen by cross-validation" if "folds" in summary else "as stated"
    text = (
        f"At a strength of {numbers.number(summary['strength'])}, {how}, the penalty kept "
        f"{'all' if len(kept) == size else f'{len(kept):,} of the' if len(kept) else 'none of the'} "
        f"{counted(size, 'coefficient')}."
    )
    if len(kept) > 1:
        names = list(map(term_name, kept["term"].head(MOST_NAMED)))
        text += f" Per standard deviation, the largest were those of {in_words(names)}."
    caveat = "That is a choice for prediction, and no test: a term may stand in for a correlated one."
    return [text, caveat] if 0 < len(kept) < size else [text]


def _path_chart(result: Result) -> Chart | None:
    paths = result.tables["path_coefficients"]
    if paths["strength"].nunique() < 2:
        return None
    wide = paths.pivot(index="strength", columns="term", values="standardised")
    chosen = result.tables["coefficients"].set_index("term")["standardised"]
    sizes = pd.DataFrame({"chosen": chosen[wide.columns].abs(), "ever": wide.abs().max()})
    order = sizes.sort_values(["chosen", "ever"], ascending=False).index
    caption = "The coefficients as the penalty weakens. The dashed upright line is the fitted model."
    if len(order) > _MOST_COLOURED:
        caption += f" Only the {_MOST_COLOURED} largest there are named."
    if len(order) > _MOST_PATHS:
        caption += f" {_MOST_PATHS} of the {len(order):,} are drawn."
    draw = partial(_draw_paths, wide=wide[order[:_MOST_PATHS]], strength=result.summary["strength"])
    return Chart("path", caption, {"": draw}, height=2.8)


def _draw_paths(ax: Axes, wide: pd.DataFrame, strength: float | None) -> None:
    if wide.shape[1] > _MOST_COLOURED:
        ax.plot(wide.index, wide.iloc[:, _MOST_COLOURED:], color=GREY, linewidth=0.4, alpha=0.5)
    ax.axhline(0, color=GREY, linewidth=0.6)
    entries = [
        (ax.plot(wide.index, wide[term], **line_style(position))[0], term_heading(term))
        for position, term in enumerate(wide.columns[:_MOST_COLOURED])
    ]
    _strength_axis(ax, strength, "Log hazard ratio per SD")
    legend(ax, entries)


def _deviance_chart(result: Result) -> Chart | None:
    if "folds" not in result.summary:
        return None
    caption = (
        "Cross-validated deviance, with one standard error either way. Lower is better. The dashed upright "
        "line is the fitted model."
    )
    return Chart("cross_validation", caption, {"": partial(_draw_deviance, result=result)}, height=2.4)


def _draw_deviance(ax: Axes, result: Result) -> None:
    path, entries = result.tables["path"], []
    strength, mean, error = path["strength"], path["cv_deviance"], path["cv_std_error"]
    ax.fill_between(strength, mean - error, mean + error, color=colour(0), alpha=0.13, linewidth=0)
    ax.plot(strength, mean, color=colour(0))
    for rule, label, marker in (
        ("minimum", "Least deviance", "o"),
        ("one_standard_error", "Within one standard error", "s"),
    ):
        at = path.loc[(strength - result.summary[f"strength_{rule}"]).abs().idxmin()]
        point = ax.plot(at["strength"], at["cv_deviance"], marker, color=INK, markersize=4.5)[0]
        entries.append((point, f"{label}: {counted(int(at['nonzero']), 'coefficient')}"))
    _strength_axis(ax, result.summary["strength"], "Deviance per row")
    legend(ax, entries)


def _strength_axis(ax: Axes, strength: float | None, label: str) -> None:
    if strength is not None and numbers.exists(strength):
        ax.axvline(strength, **REFERENCE_LINE)
    ax.set_xscale("log")
    ax.invert_xaxis()
    log_ticks(ax.xaxis)
    number_ticks(ax.yaxis)
    label_axes(ax, _STRENGTH, label)
