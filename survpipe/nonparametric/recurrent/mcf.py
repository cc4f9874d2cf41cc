"""The mean cumulative function: how many events, or how much cost, a unit has had by each age."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import InputError, counted, name_lines
from survpipe.core.estimates import Points, differences, summary_tests
from survpipe.core.numerics import finite_numbers
from survpipe.core.options import Level, Times
from survpipe.core.result import Numbers, Result, ResultWarning
from survpipe.inference.wald import Limits, wald
from survpipe.nonparametric.groups import Reference, reference_among
from survpipe.nonparametric.lifetimes import CURVE_COST, in_group
from survpipe.nonparametric.limits import positive_limits
from survpipe.nonparametric.recurrent.histories import (
    CountedCause,
    Fleet,
    Histories,
    counted_events,
    unwatched,
)
from survpipe.nonparametric.recurrent.variance import mean_and_variance, same_mean_test
from survpipe.nonparametric.step_tables import read_steps
from survpipe.nonparametric.tables import Columns, Tables, add_risk_tables, round_times
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import advice_to
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED, Evidence, Options
from survpipe.observations.traits import label_count

MOST_COMPARED_GROUPS = 50
_FEWEST_UNITS = 5

Cost = Annotated[
    str | None,
    Field(description="A column with each event's cost, or other amount, to add up in place of 1."),
]
MeanConfType = Annotated[
    Literal["log", "plain"],
    Field(description="The scale on which limits are symmetric. With a negative cost it is always plain."),
]
_NO_EVENTS_YET = {"mean": 0.0, "std_error": 0.0, "lower": 0.0, "upper": 0.0}
_NO_DIFFERENCE_YET = {"estimate": 0.0, "std_error": 0.0, "lower": 0.0, "upper": 0.0, "p_value": np.nan}


@dataclass(repr=False, eq=False, kw_only=True)
class McfResult(Result):
    def predict(self, times: Numbers) -> pd.DataFrame:
        """The mean with its limits at `times`. It is NaN beyond the oldest unit."""
        return read_steps(self.tables["curve"], ["group"], finite_numbers(times, "times"), _NO_EVENTS_YET)


def _check(data: Observations, options: Options) -> None:
    if options["cost"] is not None:
        data.source_column(options["cost"])
    counted_events(data, options["cause"])


def _behind_test(data: Observations, result: Result) -> Iterator[Evidence]:
    if "p_value" in result.summary:
        yield Evidence(result.summary["events"], advice_to(), where=" to compare the groups")


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="It needs the age of the unit at each event.",
    uses=("group", "cluster"),
    needs={"id": "needs the role `id`, which says whose event or end of observation each row is."},
    allows_overlap=True,
    counts_events=True,
    separates_causes=True,
    check=_check,
    evidence=_behind_test,
    estimand="mean_count",
    estimates=[Points("landmarks", "mean"), differences, summary_tests],
    landmarks="times",
    cost=CURVE_COST,
    section="recurrent.mcf",
)
def mcf(
    data: Observations,
    *,
    times: Times = (),
    cost: Cost = None,
    level: Level = 0.95,
    conf_type: MeanConfType = "log",
    reference: Reference = None,
    cause: CountedCause = None,
) -> McfResult:
    """The mean number or cost of recurrent events per unit by age (Nelson 1988), in each group."""
    result, tables, limits = McfResult(), Tables(), Limits(level)
    counts = counted_events(data, cause)
    costs = 1.0 if cost is None else _costs(data, cost, counts, result.warnings)
    fleet = Fleet.of(data, counts, costs)
    conf_type = "plain" if np.min(costs) < 0 else conf_type
    grid = round_times(0.0, data.lower.max())
    for group, part in fleet.groups.items():
        risk = part.risk
        mean, variance = mean_and_variance([(1.0, part)], risk.time)
        found = wald(mean, np.sqrt(variance), limits)
        if conf_type == "log":
            found.lower[:], found.upper[:] = positive_limits(mean, found.std_error, limits.z)
        spent = {} if cost is None else {"cost": part.amounts(risk.time)}
        tables.add("curve", {**risk.columns(), **spent, **found.columns("mean")}, group=group)
        last = {name: values[-1:] for name, values in {"time": risk.time, **found.columns("mean")}.items()}
        tables.add("groups", {"n": [part.units], "events": [risk.events.sum()], **last}, group=group)
        add_risk_tables(tables, risk, grid, group)
        result.warnings += [*unwatched(part, group), *_too_few(part, group, times)]
    result.tables = tables.frames()
    if times:
        points = np.array(times, float)
        landmarks = result.tables["landmarks"] = result.predict(points)
        at_risk = np.concatenate([part.risk.at_risk_at(points, 0.0) for part in fleet.groups.values()])
        landmarks.insert(landmarks.columns.get_loc("mean"), "at_risk", at_risk)
    result.summary = {
        "n": data.subjects,
        "events": data.count[counts].sum().astype(int),
        "conf_type": conf_type,
        "origin": 0.0,
    }
    result.warnings += fleet.warnings
    baseline = reference_among(fleet.groups, reference, "mcf")
    if 1 < label_count(data, "group") <= MOST_COMPARED_GROUPS:
        result.tables |= _differences(fleet, baseline, times, limits)
        result.summary |= {
            "reference": baseline,
            **same_mean_test(fleet.everyone, [*fleet.groups.values()])._asdict(),
        }
    return result


def _costs(data: Observations, name: str, counts: BoolArray, warnings: list[ResultWarning]) -> FloatArray:
    column = data.source_column(name)
    costs = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (unknown := counts & (~np.isfinite(costs) | (column.dtype.kind in "mM"))).any():
        raise InputError(
            f"{data.account.source}: the cost (column {name!r}) of an event is empty or not a number at "
            f"{name_lines(data.line[unknown].tolist(), limit=3)}. Give each event its cost, which may be 0."
        )
    if (idle := ~data.exact & (np.abs(costs) > 0)).any():
        message = (
            f"The cost (column {name!r}) of {counted(idle.sum(), 'row')} without an event was not counted: "
            f"{name_lines(data.line[idle].tolist(), limit=3)}. To count one, give it an event row of its own."
        )
        warnings.append(ResultWarning("cost_ignored", message))
    return np.where(counts, costs, 0.0)


def _too_few(part: Histories, group: str | None, times: Sequence[float]) -> Iterator[ResultWarning]:
    if part.clusters == 1:
        message = (
            f"There is one {'unit' if part.units == 1 else 'cluster'}{in_group(group)}, and limits come from "
            "how they vary, so there are none. `nhpp` gives limits from a model."
        )
        yield ResultWarning("few_clusters", message, group)
    elif not len(part.events.time):
        message = (
            f"There are no events{in_group(group)}. The mean is 0, and its limits do not show the "
            "doubt in that."
        )
        yield ResultWarning("few_events", message, group)
    else:
        risk = part.risk
        thin = risk.time[(risk.events > 0) & (risk.at_risk < _FEWEST_UNITS)]
        if len(thin) and any(thin[0] <= time <= risk.time[-1] for time in times):
            message = (
                f"Under {_FEWEST_UNITS} units{in_group(group)} were observed at the event at time "
                f"{thin[0]:g}. Limits come from how units vary, so from then on they are too narrow, and "
                "p-values too small. Ask for earlier `times`, or take limits from a model with `nhpp`."
            )
            yield ResultWarning("few_clusters", message, group)


def _differences(
    fleet: Fleet, reference: str | None, times: Sequence[float], limits: Limits
) -> dict[str, pd.DataFrame]:
    """Each group less the reference, for as long as both are observed."""
    tables, base = Tables(), fleet.groups[reference]
    for group, part in fleet.groups.items():
        if group != reference:
            grid = np.union1d(part.risk.time, base.risk.time)
            difference, variance = mean_and_variance([(1.0, part), (-1.0, base)], grid)
            found = wald(difference, np.sqrt(variance), limits)
            p_value = np.where(variance > 0, found.p_value, np.nan)
            columns: Columns = {"time": grid, **found.columns(), "p_value": p_value}
            shared = grid <= min(part.risk.time[-1], base.risk.time[-1])
            kept = {name: values[shared] for name, values in columns.items()}
            tables.add("difference_curve", kept, group=group, reference=reference)
    frames = tables.frames()
    if times:
        at_times = read_steps(
            frames["difference_curve"], ["group", "reference"], np.array(times, float), _NO_DIFFERENCE_YET
        )
        at_times.insert(2, "measure", "mean_difference")
        frames["differences"] = at_times
    return frames
