"""What a report says of a gamma frailty."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.positions import evenly_spaced
from survpipe.core.result import Result
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Chart, Table, column, tabulate
from survpipe.reports.figures.style import GREY, colour, label_axes, log_ticks, name_rows, number_ticks
from survpipe.reports.sections.common import estimate
from survpipe.reports.vocabulary import sentence_case, worded
from survpipe.reports.wording import (
    ci,
    cluster_label,
    evidence_at,
    level_of,
    sides_of,
    stated,
)

_MOST_NAMED = 25
_MOST_DRAWN = 150
_MOST_LISTED = 10


def frailty_findings(result: Result) -> list[str]:
    summary = result.summary
    if not numbers.exists(summary["frailty_variance"]):
        return []
    evidence = evidence_at(result, summary["frailty_p_value"])
    variance = stated(result, *(summary[f"frailty_variance{key}"] for key in ("", "_lower", "_upper")))
    findings = [
        f"There was {evidence} that the hazard differs by {cluster_label(result)} beyond the covariates "
        f"({numbers.p_clause(summary['frailty_p_value'])}). The frailty’s variance was {variance}."
    ]
    if summary["frailty_variance"] and summary["df"]:
        findings.append("Hazard ratios are for the same frailty, and not for whole populations.")
    return findings


def frailty_blocks(result: Result) -> list[Block | None]:
    summary = result.summary
    if not numbers.exists(summary["frailty_variance"]):
        return []
    value, lower, upper = (summary[f"frailty_variance{key}"] for key in ("", "_lower", "_upper"))
    cells = [
        numbers.whole(summary["clusters"]),
        numbers.interval(value, lower, upper, sides=sides_of(result)),
        numbers.fixed(summary["frailty_statistic"], 2),
        numbers.p_value(summary["frailty_p_value"]),
    ]
    variance = Table(
        "The variance of the frailty, and the likelihood-ratio test that it is zero.",
        ["Shared within", "Clusters", f"Variance ({ci(result)})", "χ²", "p"],
        [[sentence_case(cluster_label(result)), *cells]],
        about=[{"frailty_variance"}],
        source="frailty_variance",
        note="The p-value allows for a variance that cannot be negative.",
    )
    if not summary["frailty_variance"]:
        return [variance]
    frailties = result.tables["frailties"].rename(columns={"low": "lower", "high": "upper"})
    frailties = frailties.sort_values("frailty", ascending=False, kind="stable")
    return [variance, _chart(result, frailties), _table(result, frailties)]


def frailty_method(result: Result) -> str:
    text = (
        f"The rows of each {cluster_label(result)} share a frailty, a factor on the hazard that is gamma "
        "with mean 1 (Therneau, Grambsch and Pankratz 2003). Errors allow for its variance being estimated."
    )
    if result.summary["interval"] == "wald":
        text += " Its own limits are set on the scale of its root, or near zero by the likelihood ratio."
    if "predictions" in result.tables:
        text += " Predictions are for a new cluster, averaged over the frailty."
    return f"{text} Concordance is that of the covariates alone." if "concordance" in result.summary else text


def _table(result: Result, frailties: pd.DataFrame) -> Table | None:
    return tabulate(
        "The clusters, from the highest frailty down.",
        frailties,
        {sentence_case(cluster_label(result)): "cluster"},
        {
            worded("Events"): column("events", numbers.whole),
            "Expected": lambda row: numbers.fixed(row["expected"], 2),
            f"Frailty ({level_of(result)} limits)": estimate(result, "frailty"),
        },
        source="frailties",
        note=worded("Expected events are for a frailty of 1."),
        limit=_MOST_LISTED,
    )


def _chart(result: Result, frailties: pd.DataFrame) -> Chart:
    caption = (
        f"Each cluster’s frailty, with {level_of(result)} limits that take the fitted model as true. They "
        "are shrunk towards 1, the more so with few events."
    )
    if len(frailties) > _MOST_DRAWN:
        caption += f" {_MOST_DRAWN} of the {len(frailties):,} are drawn, evenly spread by rank."
    height = 0.6 + 0.16 * len(frailties) if len(frailties) <= _MOST_NAMED else 3.0
    return Chart("frailties", caption, {"": partial(_draw, frailties=frailties)}, height)


def _draw(ax: Axes, frailties: pd.DataFrame) -> None:
    rank = evenly_spaced(len(frailties), _MOST_DRAWN)
    rows = frailties.iloc[rank]
    mean = rows["frailty"]
    ax.axvline(1, color=GREY, linewidth=0.6)
    ax.hlines(
        rank + 1,
        rows["lower"].fillna(mean),
        rows["upper"].fillna(mean),
        color=colour(0),
        alpha=0.4,
        linewidth=1,
    )
    ax.plot(mean, rank + 1, "o", color=colour(0), markersize=3.5 if len(rows) <= 50 else 2, markeredgewidth=0)
    ax.set_xscale("log")
    # Without events, a lower limit can be many decades down.
    ax.set_xlim(
        left=max(ax.get_xlim()[0], mean.min() / 30),
        right=1.2 * max(mean.max(), rows["upper"].fillna(1).max()),
    )
    log_ticks(ax.xaxis)
    if named := len(frailties) <= _MOST_NAMED:
        name_rows(ax, rows["cluster"].tolist(), heights=(rank + 1).tolist())
    else:
        number_ticks(ax.yaxis)
    ax.set_ylim(len(frailties) * 1.02 + 0.6, 0.4 - len(frailties) * 0.02)
    label_axes(ax, "Frailty, log scale", "" if named else "Rank of the cluster")
