"""The blocks of `compare_families` that carry its models beyond the data."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from survpipe.core.result import Result
from survpipe.families import FAMILIES
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Cell, Chart, Row, Table, column, tabulate
from survpipe.reports.figures.curves import Curve, draw_curves
from survpipe.reports.figures.style import FAINT, INK, line_style
from survpipe.reports.sections.common import MOST_NAMED, estimate, group_name, left_off, share, split
from survpipe.reports.sections.models.parametric_charts import observed_points
from survpipe.reports.vocabulary import worded
from survpipe.reports.wording import (
    at_time,
    capitalised,
    ci,
    duration,
    family_name,
    group_header,
    rate_label,
    time_label,
    with_unit,
)

# Models within this much AIC of a group's best are those that its data do not rule out.
_PLAUSIBLE_AIC = 10


def model_name(name: str) -> str:
    if name in FAMILIES:
        return family_name(name)
    if name.endswith("_cure"):
        return f"{family_name(name.removesuffix('_cure'))} cure"
    _, link, knots = name.split("_")
    return f"{knots}-knot {link} spline"


def model_cell(row: Row) -> str:
    return capitalised(model_name(row["family"]))


def extrapolation_findings(result: Result) -> list[str]:
    if "restricted_mean" not in result.tables:
        return []
    means, findings = _means(result), []
    for label, rows in split(means[means["delta_aic"] <= _PLAUSIBLE_AIC], most=MOST_NAMED).items():
        if len(rows) > 1:
            low, high = (numbers.number(end) for end in (rows["estimate"].min(), rows["estimate"].max()))
            span = duration(f"{low} to {high}", result.unit)
            findings.append(
                f"{f'For {group_name(result, label)}, the' if label else 'The'} {len(rows)} models within "
                f"{_PLAUSIBLE_AIC} units of the lowest AIC put the {worded('mean survival time')} up to "
                f"{at_time(result.options['horizon'], result.unit)} at {span}."
            )
    return findings


def extrapolation_blocks(result: Result, points: dict[str, pd.DataFrame]) -> list[Block | None]:
    """`points` are the nonparametric estimates of each group."""
    if "extrapolation" not in result.tables:
        return [_landmarks(result)]
    return [
        _chart(result, "survival", points),
        _chart(result, "hazard", split(result.tables.get("observed_hazard"))),
        _mean_table(result),
        _gains(result),
        _landmarks(result),
    ]


def covariance_table(result: Result) -> Table | None:
    if result.options.get("horizon") is None or (table := result.tables.get("covariance")) is None:
        return None
    first = table[table["family"] == table["family"].iloc[0]]
    caption = (
        f"Covariance of the parameters of the {model_name(first['family'].iloc[0])} model, and its lower "
        "Cholesky factor."
    )
    values = {
        name.title(): column(name, partial(numbers.number, digits=5))
        for name in ("estimate", "covariance", "cholesky")
    }
    labels = {group_header(result): "group", "Parameter": "term", "With": "with_term"}
    note = "The stored table has every model’s."
    return tabulate(caption, first, labels, values, source="covariance", note=note)


def _labels(result: Result) -> dict[str, str | Cell]:
    return {group_header(result): "group", "Model": model_cell}


def _means(result: Result) -> pd.DataFrame:
    """Group by group, in the order of each one's ranking."""
    ranking = result.tables.get("group_ranking", result.tables["ranking"])
    means = result.tables["mean"].rename(columns={"lower": "mean_lower", "upper": "mean_upper"})
    both = result.tables["restricted_mean"].join(means[["mean", "mean_lower", "mean_upper"]])
    return ranking.merge(both, on=[key for key in ("group", "family") if key in ranking])


def _mean_table(result: Result) -> Table | None:
    def mean(row: Row) -> str:
        return estimate(result, "mean", "mean_")(row) if numbers.exists(row["mean"]) else "infinite"

    horizon = at_time(result.options["horizon"], result.unit)
    values: dict[str, Cell] = {
        f"Up to {horizon} ({ci(result)})": estimate(result, "estimate"),
        "Beyond the data": lambda row: numbers.percent(row["share_extrapolated"], 0),
        f"Unrestricted ({ci(result)})": mean,
    }
    note = "“Beyond the data” is the part of the restricted mean that comes after the last observed time."
    caption = f"{with_unit(worded('Mean survival time'), result.unit)}."
    return tabulate(caption, _means(result), _labels(result), values, source="restricted_mean", note=note)


def _gains(result: Result) -> Table | None:
    if (gains := result.tables.get("gains")) is None:
        return None
    caption = (
        f"Gain in {worded('mean survival time')} up to {at_time(result.options['horizon'], result.unit)} "
        f"over {group_name(result, gains['reference'].iloc[0])}, with the same model in both groups."
    )
    values = {f"{with_unit('Gain', result.unit)} ({ci(result)})": estimate(result, "estimate")}
    return tabulate(caption, _by_group(gains), _labels(result), values, source="gains")


def _landmarks(result: Result) -> Table | None:
    if (table := result.tables.get("landmarks")) is None:
        return None
    labels = {**_labels(result), time_label(result.unit): column("time", numbers.observed)}
    values = {worded(f"Survival ({ci(result)})"): share(result, "survival")}
    return tabulate(
        worded("Survival under each model."), _by_group(table), labels, values, source="landmarks"
    )


def _by_group(table: pd.DataFrame) -> pd.DataFrame:
    return (
        table.iloc[np.argsort(pd.factorize(table["group"])[0], kind="stable")] if "group" in table else table
    )


def _chart(result: Result, y: str, observed: dict[str, pd.DataFrame]) -> Chart:
    table = result.tables["extrapolation"]
    models = list(split(table, "family"))

    def draw(ax: Axes, label: str, rows: pd.DataFrame) -> None:
        own = split(rows, "family", len(rows))
        curves = [
            Curve.of(
                capitalised(model_name(name)),
                own[name],
                y,
                band=False,
                style=line_style(k) | {"linewidth": 1.1},
            )
            for k, name in enumerate(models)
            if name in own
        ]
        seen = [] if label not in observed else [_observed(observed[label], y)]
        y_label = "Survival" if y == "survival" else rate_label("Hazard", result.unit)
        draw_curves(
            ax, curves + seen, time_label(result.unit), y_label, "survival" if y == "survival" else "positive"
        )
        if y == "hazard":
            ax.set_ylim(np.array([-0.015, 1]) * _highest_hazard(table))
        ax.set_xlim(np.array([-0.015, 1.015]) * result.options["horizon"])
        if rows["extrapolated"].any():
            last = rows["time"][~rows["extrapolated"]].max()
            ax.axvspan(last, ax.get_xlim()[1], color=FAINT, alpha=0.45, linewidth=0, zorder=0)

    panels = {
        group_name(result, label): partial(draw, label=label, rows=rows)
        for label, rows in split(table).items()
    }
    caption = (
        f"{worded('Survival') if y == 'survival' else 'The hazard'} under each model. The shaded times "
        f"are beyond the data.{left_off(table, 'family', 'models')}{left_off(table)}"
    )
    return Chart(f"extrapolated_{y}", caption, panels, height=2.6)


def _observed(table: pd.DataFrame, y: str) -> Curve:
    if y == "survival":
        return observed_points(table, "Nonparametric", INK)
    table = table[np.isfinite(table["end"])]
    x, rate = table[["start", "end"]].to_numpy().ravel(), table["hazard"].to_numpy().repeat(2)
    return Curve("Events per time at risk", x, rate, style={"color": INK, "linewidth": 0.8})


def _highest_hazard(table: pd.DataFrame) -> float:
    """One model's hazard may soar, and must not flatten the others."""
    later = table[table["time"] > 0]
    typical = later.groupby([key for key in ("group", "time") if key in later])["hazard"].median().max()
    return float(2 * typical) if typical > 0 else 1.0
