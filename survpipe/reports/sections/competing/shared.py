"""Blocks for predicted incidence, and for a Cox model of each cause or transition."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from survpipe.core.result import Result
from survpipe.fits.spline_effects import SPLINE_TABLES
from survpipe.reports import numbers
from survpipe.reports.blocks import Block, Chart, Table, column, records, tabulate
from survpipe.reports.sections.common import (
    MOST_NAMED,
    band_caption,
    curve_chart,
    curves_by,
    left_off,
    share,
    split,
)
from survpipe.reports.sections.regression.effects import coefficient_table, effect_findings, forest_chart
from survpipe.reports.sections.regression.proportional_hazards import proportionality_table
from survpipe.reports.sections.regression.spline_effects import spline_blocks, spline_findings, spline_method
from survpipe.reports.vocabulary import labelled_settings
from survpipe.reports.wording import (
    at_time,
    cause_name,
    ci,
    in_words,
    is_significant,
    stated,
    time_label,
)

MOST_MODELS = 8


def effects_of(result: Result) -> pd.DataFrame:
    return result.tables["coefficients"].rename(columns={"hazard_ratio": "ratio"})


def incidence_blocks(result: Result) -> list[Block | None]:
    if "predictions" not in result.tables:
        return []
    table = tabulate(
        "Predicted cumulative incidence.",
        result.tables["predictions"],
        {
            "Covariates": "profile",
            "Stratum": "stratum",
            "Cause": "cause",
            time_label(result.unit): column("time", numbers.observed),
        },
        {f"Incidence ({ci(result)})": share(result, "incidence")},
        source="predictions",
    )
    return [*_incidence_charts(result), table]


def incidence_findings(result: Result) -> list[str]:
    """At the last time that was asked for, if the predictions are few."""
    if not result.options.get("times") or not result.options.get("predict"):
        return []
    known = _named(result.tables["predictions"]).dropna(subset="incidence")
    rows, findings = known[known["time"] == known["time"].max()], []
    for cause, own in split(rows if len(rows) <= MOST_NAMED else None, "cause").items():
        shares = [
            f"{stated(result, row['incidence'], row['lower'], row['upper'], '%')} at "
            f"{labelled_settings(row['profile'])}"
            for row in records(own)
        ]
        findings.append(
            f"By {at_time(own['time'].iloc[0], result.unit)}, the predicted incidence of "
            f"{cause_name(cause or result.summary['cause'])} was {in_words(shares)}."
        )
    return findings


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(profile=table["profile"] + "; " + table["stratum"]) if "stratum" in table else table


def _incidence_charts(result: Result) -> Iterator[Chart | None]:
    for position, (cause, rows) in enumerate(
        split(_named(result.tables["curves"]), "cause", MOST_MODELS).items(), 1
    ):
        curves = curves_by(result, rows, "incidence", "profile", stepped=True)
        where = f", at {curves[0].label}" if len(curves) == 1 else ""
        caption = (
            "Predicted incidence of "
            f"{cause_name(cause or result.summary['cause'])}{where}{band_caption(result, len(curves))}."
        )
        name = "incidence" if position == 1 else f"incidence_{position}"
        yield curve_chart(
            name,
            caption + left_off(rows, "profile", "curves"),
            curves,
            result,
            "Cumulative incidence",
            "share",
        )


class HazardModels:
    """The Cox models that a result stacks under the column `key`. `name` puts a label into words."""

    def __init__(self, result: Result, key: str, name: Callable[[str], str]) -> None:
        self.result, self.key, self.name = result, key, name
        self.effects = split(effects_of(result), key, MOST_MODELS) if "coefficients" in result.tables else {}

    def findings(self) -> list[str]:
        result, findings = self.result, []
        for label, effects in self.effects.items() if len(self.effects) <= MOST_NAMED else []:
            findings += effect_findings(result, effects, f"hazard ratio of {self.name(label)}")
            findings += [self._for(label, text) for text in spline_findings(self._splines(label))]
        tests = result.tables.get("ph_test", pd.DataFrame(columns=["term"]))
        doubted = [
            f"{self.name(row[self.key])} ({numbers.p_clause(row['p_value'])})"
            for row in records(tests[tests["term"] == "GLOBAL"])
            if is_significant(result, row["p_value"])
        ]
        if doubted:
            findings.append(f"There was evidence against proportional hazards for {in_words(doubted)}.")
        return list(dict.fromkeys(findings))

    def results(self) -> Iterator[Block | None]:
        for position, (label, effects) in enumerate(self.effects.items(), 1):
            table = self._titled(
                coefficient_table(self.result, effects, "Hazard ratio", "Log hazard ratio"), label
            )
            if table and position == MOST_MODELS:
                more = left_off(effects_of(self.result), self.key, "models", MOST_MODELS).replace(
                    "drawn", "shown"
                )
                table = replace(table, note=(table.note + more).strip())
            yield table
            splines = self._splines(label)
            for block in (
                forest_chart(splines, effects, "Hazard ratio"),
                *spline_blocks(splines, "Hazard ratio"),
            ):
                if isinstance(block, Chart):
                    yield replace(
                        block,
                        name=f"{block.name}_{position}",
                        caption=f"For {self.name(label)}. {block.caption}",
                    )
                elif isinstance(block, Table):
                    yield self._titled(block, label)

    def knots(self) -> str:
        """For the methods. Each model places them among its own rows."""
        texts = {label: spline_method(self._splines(label)) for label in self.effects}
        if len(set(texts.values())) == 1:
            return texts.popitem()[1]
        return "".join(f" {self._for(label, text.strip())}" for label, text in texts.items())

    def diagnostics(self) -> Iterator[Table | None]:
        for label, tests in split(self.result.tables.get("ph_test"), self.key, MOST_MODELS).items():
            yield self._titled(proportionality_table(replace(self.result, tables={"ph_test": tests})), label)

    def _splines(self, label: str) -> Result:
        """The result, with only this model's tables of splines."""
        stacked = {name: table for name, table in self.result.tables.items() if name in SPLINE_TABLES}
        own = {name: table[table[self.key] == label] for name, table in stacked.items()}
        return replace(self.result, tables=own)

    def _for(self, label: str, sentence: str) -> str:
        return f"For {self.name(label)}, {sentence[0].lower()}{sentence[1:]}"

    def _titled(self, table: Table | None, label: str) -> Table | None:
        return table and replace(table, caption=f"For {self.name(label)}. {table.caption}")


def scale_of(result: Result) -> str:
    scales = {
        "log-log": "on the complementary log-log scale",
        "log": "on the log scale",
        "plain": "symmetric",
    }
    return scales[result.options.get("conf_type", "log-log")]
