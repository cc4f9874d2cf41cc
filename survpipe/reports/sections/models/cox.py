"""The section of `cox`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.errors import counted
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Note, Row, Section, Table, column, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curve
from survpipe.reports.figures.forest import FOREST_WIDTH, MOST_FOREST_ROWS, draw_forest, forest_height
from survpipe.reports.figures.scatter import draw_scatter
from survpipe.reports.figures.style import line_style, stretched_ticks
from survpipe.reports.sections.common import (
    DEVIANCE_CAPTION,
    TEST_COLUMNS,
    band_caption,
    cause_clause,
    curve_chart,
    curves_by,
    estimate,
    left_off,
    share,
    split,
    thinned,
)
from survpipe.reports.sections.models.effects import (
    coefficient_table,
    contrast_name,
    effect_findings,
    forest_chart,
    model_tests,
    term_cell,
    term_name,
)
from survpipe.reports.wording import (
    cause_name,
    ci,
    in_words,
    interval_method,
    is_significant,
    level_of,
    time_label,
)

_TIES = {
    "efron": "Efron’s (1977) method",
    "breslow": "Breslow’s (1974) method",
}
_INDEPENDENT = "Only the robust tests allow for dependent rows."
_TRANSFORMS = {
    "km": "one minus the Kaplan–Meier estimate",
    "rank": "the rank of time",
    "log": "log time",
    "identity": "time",
}


def section(result: Result) -> Section:
    effects = _hazard_ratios(result)
    return Section(
        "Cox model",
        findings=effect_findings(result, effects, _ratio_name(result)) + _proportionality_finding(result),
        results=[
            _overview(result),
            coefficient_table(result, effects, "Hazard ratio", "Log hazard ratio"),
            forest_chart(result, effects, "Hazard ratio"),
            model_tests(
                result.tables.get("tests"), note=_INDEPENDENT * (result.summary["errors"] != "model")
            ),
            _term_tests(result),
            _subgroup_table(result),
            *_subgroup_charts(result),
            _prediction_chart(result),
            _prediction_table(result),
        ],
        diagnostics=[
            _ph_table(result),
            _schoenfeld_chart(result),
            _deviance_chart(result),
            _martingale_chart(result),
        ],
        methods=_methods(result),
    )


def _hazard_ratios(result: Result) -> pd.DataFrame:
    return result.tables["coefficients"].rename(columns={"hazard_ratio": "ratio"})


def _ratio_name(result: Result) -> str:
    cause = result.options.get("cause")
    ratio = "stratified hazard ratio" if "strata" in result.roles else "hazard ratio"
    return ratio if cause is None else f"{ratio} of {cause_name(cause)}"


def _overview(result: Result) -> Note:
    summary = result.summary
    text = (
        f"Fitted to {counted(summary['n'], 'observation')} with {counted(summary['events'], 'event')}, with "
        f"the formula {result.options['formula']}."
    )
    if numbers.exists(summary.get("concordance")):
        value, error = numbers.with_error(summary["concordance"], summary.get("concordance_std_error"))
        text += f" The concordance is {value} (standard error {error})."
    return Note(text)


def _proportionality_finding(result: Result) -> list[str]:
    tests = [row for row in records(result.tables.get("ph_test"), 2000) if row["term"] != "GLOBAL"]
    overall = result.summary.get("ph_p_value")
    if not numbers.exists(overall):
        return []
    doubted = [
        f"{term_name(row['term'])} ({numbers.p_clause(row['p_value'])})"
        for row in tests
        if is_significant(result, row["p_value"])
    ]
    if is_significant(result, overall):
        terms = f", most clearly for {in_words(doubted)}" if doubted and len(tests) > 1 else ""
        return [
            f"There was evidence against proportional hazards ({numbers.p_clause(overall)}){terms}, so a "
            "ratio may be an average of an effect that changes with time."
        ]
    terms = f", though it did for {in_words(doubted)}" if doubted else ""
    return [
        f"The test of proportional hazards found no clear departure{' overall' * bool(doubted)} "
        f"({numbers.p_clause(overall)}){terms}."
    ]


def _term_tests(result: Result) -> Table | None:
    """Worth a table only where some term has several coefficients."""
    terms = result.tables.get("terms")
    if terms is None or len(terms) < 2 or not (terms["df"] > 1).any():
        return None
    return tabulate(
        "Wald test of each term as a whole.", terms, {"Term": term_cell}, TEST_COLUMNS, source="terms"
    )


def _subgroup_table(result: Result) -> Table | None:
    subgroups = result.tables.get("subgroups")
    if subgroups is None:
        return None
    return tabulate(
        "The model refitted in each subgroup.",
        subgroups.assign(about=subgroups["subgroup"] + "=" + subgroups["level"]).sort_values(
            "term", kind="stable"
        ),
        {"Term": column("term", partial(contrast_name, result)), "Subgroup": "subgroup", "Level": "level"},
        {
            "n": column("n", numbers.whole),
            "Events": column("events", numbers.whole),
            f"Hazard ratio ({ci(result)})": estimate(result, "hazard_ratio", "ratio_"),
            "p for interaction": column("interaction_p_value", numbers.p_value),
        },
        source="subgroups",
        note="The p-values are not adjusted for the number of subgroups.",
    )


def _subgroup_charts(result: Result) -> list[Chart]:
    charts = []
    for position, (term, rows) in enumerate(split(result.tables.get("subgroups"), "term", 3).items(), 1):
        shown = rows.head(MOST_FOREST_ROWS)
        draw = partial(
            draw_forest,
            labels=[f"{row['subgroup']} = {row['level']}" for row in records(shown)],
            estimates=shown[["hazard_ratio", "ratio_lower", "ratio_upper"]].to_numpy(float),
            x_label="Hazard ratio, log scale",
        )
        caption = (
            f"Hazard ratio ({contrast_name(result, term)}) in each subgroup, with {level_of(result)} "
            "confidence limits."
        )
        if len(rows) > len(shown):
            caption += f" Only the first {len(shown)} of {len(rows):,} are drawn."
        name = "subgroups" if position == 1 else f"subgroups_{position}"
        charts.append(Chart(name, caption, {"": draw}, forest_height(len(shown)), FOREST_WIDTH))
    return charts


def _prediction_chart(result: Result) -> Chart | None:
    predictions = result.tables.get("predictions")
    if predictions is None or result.options.get("times"):
        return None
    if "stratum" in predictions:
        predictions = predictions.assign(profile=predictions["profile"] + "; " + predictions["stratum"])
    origin = min(0, predictions["time"].min())
    curves = [
        c.starting_at(origin, 1.0)
        for c in curves_by(result, predictions, "survival", "profile", stepped=True)
    ]
    caption = (
        f"Predicted survival{band_caption(result, len(curves))}.{left_off(predictions, 'profile', 'curves')}"
    )
    return curve_chart("predictions", caption, curves, result, "Survival", "survival")


def _prediction_table(result: Result) -> Table | None:
    return tabulate(
        "Predicted survival.",
        result.tables.get("predictions") if result.options.get("times") else None,
        {
            "Covariates": "profile",
            "Stratum": "stratum",
            time_label(result.unit): column("time", numbers.observed),
        },
        {f"Survival ({ci(result)})": share(result, "survival")},
        source="predictions",
    )


def _ph_table(result: Result) -> Table | None:
    def name(row: Row) -> str:
        return "All terms" if row["term"] == "GLOBAL" else term_cell(row)

    caption = "Test of proportional hazards. A small p-value says that the effect changes with time."
    tests = result.tables.get("ph_test")
    return tabulate(
        caption,
        tests.head(1) if tests is not None and len(tests) == 2 else tests,
        {"Term": name},
        TEST_COLUMNS,
        source="ph_test",
    )


def _schoenfeld_chart(result: Result) -> Chart | None:
    schoenfeld = result.tables.get("schoenfeld")
    residuals, smooths = split(schoenfeld, "term"), split(result.tables.get("coefficient_curves"), "term")
    fitted = dict(zip(*(result.tables["coefficients"][name] for name in ("term", "estimate")), strict=True))

    def draw(ax: Axes, term: str) -> None:
        x, y = (residuals[term][name].to_numpy() for name in ("transformed_time", "residual"))
        draw_scatter(
            ax, x, y, time_label(result.unit), "Log hazard ratio", reference=fitted.get(term), trend=False
        )
        if term in smooths:
            draw_curve(ax, Curve.of("", smooths[term], "estimate", "transformed_time", style=line_style(1)))
        stretched_ticks(ax, x, residuals[term]["time"].to_numpy())

    if not residuals:
        return None
    caption = (
        f"Scaled Schoenfeld residuals, with a smooth and its {level_of(result)} limits. Under proportional "
        "hazards the smooth follows the dashed line, which is the fitted coefficient. The time axis is "
        "stretched as in the "
        f"test.{left_off(schoenfeld, 'term', 'terms')}{thinned(*map(len, residuals.values()))}"
    )
    panels = {term_name(term): partial(draw, term=term) for term in residuals}
    return Chart("schoenfeld", caption, panels, height=2.4 if len(panels) == 1 else None)


def _deviance_chart(result: Result) -> Chart | None:
    residuals = result.tables.get("residuals")
    if residuals is None or residuals["linear_predictor"].round(12).head(1000).nunique() < 5:
        return None
    x, y = (residuals[name].to_numpy() for name in ("linear_predictor", "deviance"))
    draw = partial(draw_scatter, x=x, y=y, x_label="Linear predictor", y_label="Deviance residual")
    return Chart("residuals", DEVIANCE_CAPTION + thinned(len(x)), {"": draw}, height=2.4)


def _martingale_chart(result: Result) -> Chart | None:
    martingale = result.tables.get("martingale")
    terms = split(martingale, "term")
    panels = {
        term: partial(
            draw_scatter,
            x=rows["value"].to_numpy(),
            y=rows["residual"].to_numpy(),
            x_label="",
            y_label="Martingale residual",
        )
        for term, rows in terms.items()
    }
    if not panels:
        return None
    caption = (
        "Martingale residuals against each continuous covariate. A bend in the smooth suggests that its "
        "effect is not "
        f"linear.{left_off(martingale, 'term', 'terms')}{thinned(*map(len, terms.values()))}"
    )
    return Chart("martingale", caption, panels, height=2.4 if len(panels) == 1 else None)


def _methods(result: Result) -> str:
    summary = result.summary
    strata = f", stratified by {result.roles['strata']}," if "strata" in result.roles else ""
    errors = {
        "robust": "the robust variance (Lin and Wei 1989)",
        "cluster": f"a variance robust to clusters of {result.roles.get('cluster')} (Lin and Wei 1989)",
    }.get(summary["errors"], "the observed information")
    text = (
        f"A proportional hazards model (Cox 1972){strata} was fitted by partial likelihood, with "
        f"{_TIES[summary['ties']]} for ties. {interval_method(result, errors)} The p-values of coefficients "
        "are from two-sided Wald tests."
    )
    if numbers.exists(summary.get("ph_p_value")):
        text += (
            " Proportional hazards were checked by the score test of Grambsch and Therneau (1994), for an "
            f"effect that changes with {_TRANSFORMS[summary['ph_transform']]}."
        )
    return text + cause_clause(result)
