"""The section of `compare_families`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.families import FAMILIES
from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Chart, Section, Table, column, records, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.paper import draw_paper, paper_for
from survpipe.reports.figures.style import INK, line_style
from survpipe.reports.sections.common import (
    TEST_COLUMNS,
    cause_clause,
    curves_by,
    group_name,
    left_off,
    split,
)
from survpipe.reports.sections.models.extrapolation import (
    covariance_table,
    extrapolation_blocks,
    extrapolation_findings,
    model_cell,
    model_name,
)
from survpipe.reports.sections.models.parametric_charts import (
    drawable,
    observed_points,
    paper_points,
)
from survpipe.reports.wording import (
    capitalised,
    group_header,
    in_words,
    time_label,
)

_CLOSE_AIC = 2
_BEST_DRAWN = 4


def section(result: Result) -> Section:
    ranking = result.tables["ranking"]
    ranked, horizon = ranking.dropna(subset="aic"), result.options.get("horizon")
    by_group = _ranking_table(result, "group_ranking", "Families ranked by AIC within each group.")
    return Section(
        "Comparison of families",
        findings=_ranking_finding(ranked) + extrapolation_findings(result),
        results=[
            _ranking_table(result, "ranking", "Families ranked by AIC, best first."),
            by_group if horizon else None,
            _families_chart(result, ranked["family"].head(_BEST_DRAWN).tolist()),
            *extrapolation_blocks(result, _shared_points(result)),
        ],
        diagnostics=[
            None if horizon else by_group,
            _papers_chart(result, [name for name in ranked["family"] if name in FAMILIES]),
            _nested_tests(result),
            covariance_table(result),
        ],
        methods=(
            "Each family was fitted by maximum likelihood, with log-likelihoods on the scale of time, and "
            "ranked by Akaike’s (1974) criterion. The weight is the family’s share of exp(−ΔAIC / 2). The "
            "ranking is relative: the best family may still fit badly, and families that agree on the data "
            f"can differ widely beyond it.{_flexible_methods(result)}{cause_clause(result)}"
        ),
    )


def _ranking_table(result: Result, name: str, caption: str) -> Table | None:
    if (ranking := result.tables.get(name)) is None:
        return None
    unfitted = [f"{model_cell(row)}: {row['reason']}" for row in records(ranking[ranking["aic"].isna()])]
    values: dict[str, Cell] = {
        "Parameters": column("parameters", numbers.whole),
        "Log-likelihood": lambda row: numbers.fixed(row["loglik"], 2),
        "AIC": lambda row: numbers.fixed(row["aic"], 1),
        "ΔAIC": lambda row: numbers.fixed(row["delta_aic"], 1),
        "Weight": lambda row: numbers.fixed(row["weight"], 2),
        "BIC": lambda row: numbers.fixed(row["bic"], 1),
    }
    labels: dict[str, str | Cell] = {group_header(result): "group", "Family": model_cell}
    return tabulate(caption, ranking, labels, values, source=name, note=" ".join(unfitted))


def _flexible_methods(result: Result) -> str:
    sentences = {
        "spline_knots": "Splines are Royston and Parmar’s (2002), with knots at centiles of the events.",
        "cure_families": "In a cure model a share never has the event, so its mean is infinite.",
        "horizon": "The limits of a mean allow for the error of its fit, but not for the choice of model.",
    }
    return "".join(f" {text}" for option, text in sentences.items() if result.options.get(option))


def _nested_tests(result: Result) -> Table | None:
    return tabulate(
        "Likelihood-ratio tests of a family within a wider one. A small p-value speaks against the narrower.",
        result.tables.get("nested_tests"),
        {"Wider family": column("within", model_name), "Narrower": column("family", model_name)},
        TEST_COLUMNS,
        source="nested_tests",
    )


def _ranking_finding(ranked: pd.DataFrame) -> list[str]:
    if len(ranked) < 2:
        return []
    best, *others = records(ranked)
    close = [model_name(row["family"]) for row in others if row["delta_aic"] <= _CLOSE_AIC]
    text = f"Of the {len(ranked)} families fitted, the {model_name(best['family'])} had the lowest AIC"
    if close:
        return [
            f"{text}, but the data hardly tell it from the {in_words(close)} (within {_CLOSE_AIC} units)."
        ]
    return [
        f"{text}, by {numbers.fixed(others[0]['delta_aic'], 1)} units over the "
        f"{model_name(others[0]['family'])}."
    ]


def _families_chart(result: Result, families: list[str]) -> Chart | None:
    fitted, points = drawable(result), _shared_points(result)
    if fitted is None or not families:
        return None

    def draw(ax: Axes, label: str, rows: pd.DataFrame) -> None:
        curves = [
            Curve.of(
                capitalised(model_name(family)),
                rows[rows["family"] == family],
                "survival",
                band=False,
                style=line_style(position),
            )
            for position, family in enumerate(families)
        ]
        observed = [observed_points(points[label], "Nonparametric", INK)] if label in points else []
        draw_curves(ax, curves + observed, time_label(result.unit), "Survival", "survival")

    panels = {
        group_name(result, label): partial(draw, label=label, rows=rows)
        for label, rows in split(fitted).items()
    }
    return Chart("fitted", f"The best families against the nonparametric estimate.{left_off(fitted)}", panels)


def _shared_points(result: Result) -> dict[str, pd.DataFrame]:
    """The nonparametric estimates of each group, which are the same for every family."""
    return split(next(iter(split(result.tables.get("points"), "family", 1).values()), None))


def _papers_chart(result: Result, families: list[str]) -> Chart | None:
    fitted = drawable(result)
    if fitted is None or not families:
        return None
    points = paper_points(result, _shared_points(result))
    failed = fitted.assign(failed=1 - fitted["survival"])
    panels = {
        capitalised(model_name(family)): partial(
            draw_paper,
            paper=paper_for(family),
            points=points,
            lines=curves_by(result, failed[failed["family"] == family], "failed", band=False),
            x_label=time_label(result.unit),
        )
        for family in families[:6]
    }
    caption = (
        "The best families on probability paper. The points follow the line of a family that suits "
        f"them.{left_off(fitted)}"
    )
    return Chart("probability", caption, panels)
