"""The section of `compare_families`."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Chart, Section, Table, column, records, tabulate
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
from survpipe.reports.sections.models.parametric_charts import (
    drawable,
    observed_points,
    paper_points,
)
from survpipe.reports.wording import (
    capitalised,
    family_name,
    in_words,
    time_label,
)

_CLOSE_AIC = 2
_BEST_DRAWN = 4


def section(result: Result) -> Section:
    ranking = result.tables["ranking"]
    unfitted = [
        f"{capitalised(family_name(row['family']))}: {row['reason']}"
        for row in records(ranking[ranking["aic"].isna()])
    ]
    table = tabulate(
        "Families ranked by AIC, best first.",
        ranking,
        {"Family": lambda row: capitalised(family_name(row["family"]))},
        {
            "Parameters": column("parameters", numbers.whole),
            "Log-likelihood": lambda row: numbers.fixed(row["loglik"], 2),
            "AIC": lambda row: numbers.fixed(row["aic"], 1),
            "ΔAIC": lambda row: numbers.fixed(row["delta_aic"], 1),
            "Weight": lambda row: numbers.fixed(row["weight"], 2),
            "BIC": lambda row: numbers.fixed(row["bic"], 1),
        },
        source="ranking",
        note=" ".join(unfitted),
    )
    ranked = ranking.dropna(subset="aic")
    return Section(
        "Comparison of families",
        findings=_ranking_finding(ranked),
        results=[table, _families_chart(result, ranked["family"].head(_BEST_DRAWN).tolist())],
        diagnostics=[_papers_chart(result, ranked["family"].tolist()), _nested_tests(result)],
        methods=(
            "Each family was fitted by maximum likelihood, with log-likelihoods on the scale of time, and "
            "ranked by Akaike’s (1974) criterion. The weight is the family’s share of exp(−ΔAIC / 2). The "
            "ranking is relative: the best family may still fit badly, and families that agree on the data "
            f"can differ widely beyond it.{cause_clause(result)}"
        ),
    )


def _nested_tests(result: Result) -> Table | None:
    return tabulate(
        "Likelihood-ratio tests of a family within a wider one. A small p-value speaks against the narrower.",
        result.tables.get("nested_tests"),
        {"Wider family": column("within", family_name), "Narrower": column("family", family_name)},
        TEST_COLUMNS,
        source="nested_tests",
    )


def _ranking_finding(ranked: pd.DataFrame) -> list[str]:
    if len(ranked) < 2:
        return []
    best, *others = records(ranked)
    close = [family_name(row["family"]) for row in others if row["delta_aic"] <= _CLOSE_AIC]
    text = f"Of the {len(ranked)} families fitted, the {family_name(best['family'])} had the lowest AIC"
    if close:
        return [
            f"{text}, but the data hardly tell it from the {in_words(close)} (within {_CLOSE_AIC} units)."
        ]
    return [
        f"{text}, by {numbers.fixed(others[0]['delta_aic'], 1)} units over the "
        f"{family_name(others[0]['family'])}."
    ]


def _families_chart(result: Result, families: list[str]) -> Chart | None:
    fitted, points = drawable(result), _shared_points(result)
    if fitted is None or not families:
        return None

    def draw(ax: Axes, label: str, rows: pd.DataFrame) -> None:
        curves = [
            Curve.of(
                capitalised(family_name(family)),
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
        capitalised(family_name(family)): partial(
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
