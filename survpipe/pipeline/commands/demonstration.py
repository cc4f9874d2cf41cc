"""`survpipe demonstration`: the plans of a demonstration test, as text."""

from typing import Any

import click
import numpy as np

from survpipe.studies.demonstration import plan_demonstration

_NAMES = {"reliability": "reliability", "mean_life": "mean life", "mtbf": "MTBF"}


def print_plans(options: dict[str, Any]) -> None:
    result = plan_demonstration(**{name: value for name, value in options.items() if value not in (None, ())})
    plans, passing = result.tables["plans"].dropna(axis=1), result.tables["passing"]
    goal, time, level = passing.columns[1], result.options["time"], f"{100 * result.summary['confidence']:g}%"
    name, when = _NAMES[goal], f" at time {time:g}" if time else ""
    click.echo(f"Goal: {name} {result.summary[goal]:.10g}{when}, with {level} confidence.")
    click.echo("A test is passed with no more than its allowed failures.\n")
    headings = {"failures": "failures allowed", "confidence": "confidence in the goal", goal: f"{name} shown"}
    shown = plans.assign(confidence=plans["confidence"].map("{:.2%}".format))
    shown = shown.rename(columns=lambda column: headings.get(column, column.replace("_", " ")))
    click.echo(shown.to_string(index=False, float_format=_number))
    chances = (
        passing.drop_duplicates().pivot(index=goal, columns="failures", values="chance").map("{:.1%}".format)
    )
    chances = chances.add_suffix(" allowed").rename_axis(index=f"true {name}", columns=None).reset_index()
    click.echo(f"\nThe chance of passing:\n\n{chances.to_string(index=False, float_format=_number)}")
    if (plans["confidence"] < result.summary["confidence"] - 1e-9).any():
        click.echo(f"\nA plan whose confidence is below {level} does not show the goal.")


def _number(value: float) -> str:
    """Enough digits that a reliability such as 0.9999995 does not read as 1."""
    nines = int(-np.log10(1 - value)) if 0 < value < 1 else 0
    return np.format_float_positional(value, max(6, nines + 3), fractional=False, trim="-")
