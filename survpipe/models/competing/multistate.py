"""Subjects who move between states: the chance of being in each, and what speeds a move."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.estimates import NUMBERS, Found, table_rows, term_at
from survpipe.core.numerics import finite_numbers
from survpipe.core.options import Finite, Level, Times
from survpipe.core.result import Numbers, Result, ResultWarning
from survpipe.formulas.design import build_design
from survpipe.inference.wald import Limits, wald
from survpipe.models.competing.hazards import Diagnostics, Ties, add_hazards, fit_hazard
from survpipe.nonparametric.competing.occupancy import Occupancy
from survpipe.nonparametric.competing.paths import Paths
from survpipe.nonparametric.curves.influence import single_cluster
from survpipe.nonparametric.lifetimes import CURVE_COST, in_group, origin_of, subjects_from
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.step_tables import read_steps
from survpipe.nonparametric.tables import Tables, probability_columns
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import RIGHT_CENSORED, Options
from survpipe.observations.ties import just_before

Initial = Annotated[
    str | int | float,
    Field(
        description="The name of the state in which subjects start. As an event value, it can be entered "
        "again."
    ),
]
FromState = Annotated[
    str | None,
    Field(description="A column with the state that each row is in, where subjects start in several."),
]
Horizon = Annotated[
    Finite | None,
    Field(
        description="The end of the mean time in each state. By default, the last time that all groups reach."
    ),
]
StartTime = Annotated[
    Finite | None, Field(description="Start the curves here, from the states of those who are then observed.")
]
TransitionFormula = Annotated[str | None, Field(description="Covariates of a Cox model for each transition.")]
Robust = Annotated[
    bool | None, Field(description="Sandwich errors for those models, by default as in `cox`.")
]

_ESTIMATES = ("probability", "std_error", "lower", "upper")


@dataclass(repr=False, eq=False, kw_only=True)
class MultistateResult(Result):
    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients. Between transitions it is 0, or with robust errors not estimated."""
        if (table := self.tables.get("covariance")) is None:
            raise self._lacks("covariance matrix without a `formula`")
        index = pd.MultiIndex.from_frame(self.tables["coefficients"][["transition", "term"]])
        moves = index.get_level_values("transition").to_numpy()
        matrix = np.full((len(index), len(index)), 0.0 if self.summary["errors"] == "model" else np.nan)
        matrix[moves[:, None] == moves] = table["covariance"]
        return pd.DataFrame(matrix, index=index, columns=index)

    def predict(self, times: Numbers) -> pd.DataFrame:
        """The probability of each state at `times`. It is NaN before the start, and after follow-up."""
        points, curve = finite_numbers(times, "times"), self.tables["curve"]
        curves = [rows for _, rows in curve.groupby("group", sort=False)] if "group" in curve else [curve]
        read = [
            read_steps(rows, ["group", "state"], points, dict.fromkeys(_ESTIMATES, np.nan), complete)
            for rows, complete in zip(curves, self.tables["groups"]["complete"], strict=True)
        ]
        return pd.concat(read, ignore_index=True)


def _check(data: Observations, options: Options) -> None:
    if options["cause"] is not None:
        raise InputError("multistate follows every state, so it takes no `cause`. Leave it out.")
    if options["from_state"] is not None:
        data.source_column(options["from_state"])


def _idle(data: Observations, options: Options) -> dict[str, str]:
    idle = {}
    if options["formula"] is None:
        idle = dict.fromkeys(
            ("ties", "robust", "strata"), "It serves the Cox models, which need a `formula`."
        )
    if options["from_state"] is not None:
        idle["initial"] = "The column `from_state` says where subjects start."
    return idle


def _estimates(result: Result, everyone: str) -> Found:
    """A population is a group and a state, or a transition."""
    wanted = [("landmarks", "probability", "time")]
    wanted += [("time_in_state", "mean_time", "horizon")] if result.options.get("horizon") is not None else []
    for name, measure, point in wanted:
        if (table := result.tables.get(name)) is not None:
            terms = [term_at(measure, value) for value in table[point].tolist()]
            yield from table_rows(
                table.rename(columns={"state": "cause"}), terms, everyone, (measure, *NUMBERS[1:4])
            )
    if (table := result.tables.get("coefficients")) is not None:
        yield from table_rows(
            table.rename(columns={"transition": "population"}), table["term"].tolist(), everyone
        )


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="It needs the time of each move.",
    uses=("group", "cluster"),
    partly_uses=("strata",),
    weighted=True,
    separates_causes=True,
    check=_check,
    idle=_idle,
    estimates=[_estimates],
    landmarks="times",
    lean={"diagnostics": False},
    cost=CURVE_COST,
    section="competing.multistate",
)
def multistate(
    data: Observations,
    *,
    times: Times = (),
    initial: Initial = "initial",
    from_state: FromState = None,
    horizon: Horizon = None,
    start_time: StartTime = None,
    level: Level = 0.95,
    conf_type: ConfType = "log-log",
    formula: TransitionFormula = None,
    ties: Ties = "efron",
    robust: Robust = None,
    diagnostics: Diagnostics = True,
) -> MultistateResult:
    """The probability of each state (Aalen and Johansen 1978). A row's status is the state entered."""
    paths, limits = Paths.of(data, label_text(initial), from_state), Limits(level)
    result, tables = MultistateResult(warnings=list(paths.warnings)), Tables()
    origin = origin_of(data) if start_time is None else start_time
    curves = {
        group: Occupancy(moves, origin, len(paths.states))
        for group, moves in paths.by_group(data, start_time)
    }
    if horizon is None:
        unfinished = [curve.times[-1] for curve in curves.values() if not curve.complete]
        horizon = min(unfinished, default=data.lower.max())
    elif horizon <= origin:
        raise InputError(f"multistate: `horizon` must lie after the start, {origin:g}.")
    for group, curve in curves.items():
        _add_curves(tables, group, curve, paths.states, limits, conf_type, horizon)
        result.warnings += [
            *single_cluster(curve.moves, group),
            *_unobserved(curve, paths.states, group, horizon),
        ]
    result.tables = tables.frames()
    if times:
        result.tables["landmarks"] = result.predict(times)
    result.summary = {
        "n": subjects_from(data, start_time),
        "events": result.tables["transitions"]["count"].sum(),
        "states": paths.states,
        "origin": origin,
        "first_entry": max(origin, *(curve.entry.min() for curve in curves.values())),
        "horizon": horizon,
        "conf_type": conf_type,
    }
    if formula is not None:
        options = {
            "formula": formula,
            "ties": ties,
            "robust": robust,
            "level": level,
            "diagnostics": diagnostics,
        }
        _add_models(result, data, paths, options)
    return result


def _add_curves(
    tables: Tables,
    group: str | None,
    curve: Occupancy,
    states: Sequence[str],
    limits: Limits,
    conf_type: str,
    horizon: float,
) -> None:
    counts, exposure = curve.counts, curve.exposure
    source, target = np.nonzero(counts)
    moves = {
        "from": np.array(states)[source],
        "to": np.array(states)[target],
        "count": counts[source, target],
        "time_at_risk": exposure[source],
        "rate": counts[source, target] / exposure[source],
    }
    tables.add("transitions", moves, group=group)
    mean, errors = wald(*curve.mean_times(horizon), limits), curve.std_errors()
    longest = horizon - curve.times[0]
    mean = mean._replace(lower=np.clip(mean.lower, 0, longest), upper=np.clip(mean.upper, 0, longest))
    tables.add(
        "time_in_state",
        {"state": np.array(states), "horizon": np.full(len(states), horizon), **mean.columns("mean_time")},
        group=group,
    )
    for position, state in enumerate(states):
        found = probability_columns(
            "probability", curve.probability[:, position], errors[:, position], limits.z, conf_type
        )
        tables.add(
            "curve",
            {"time": curve.times, "at_risk": curve.at_risk[:, position], **found},
            group=group,
            state=state,
        )
    sizes = {
        "n": [curve.moves.subjects],
        "events": [counts.sum()],
        "time": curve.times[-1:],
        "complete": [curve.complete],
    }
    tables.add("groups", sizes, group=group)


def _unobserved(
    curve: Occupancy, states: Sequence[str], group: str | None, horizon: float
) -> list[ResultWarning]:
    warnings = []
    if not curve.complete and just_before(horizon) > curve.times[-1]:
        message = (
            f"Follow-up{in_group(group)} ends at {curve.times[-1]:g}, so there are no mean times "
            f"up to {horizon:g}. Choose an earlier `horizon`."
        )
        warnings.append(ResultWarning("beyond_follow_up", message, group))
    for state, start, end in curve.gaps():
        message = (
            f"Nobody{in_group(group)} is observed in the state {states[state]} between {start:g} and "
            f"{end:g}, although "
            "some are taken to be in it. Estimates assume that none of them left. With late entry, set a "
            "later `start_time`."
        )
        warnings.append(ResultWarning("empty_risk_set", message, group))
    return warnings


def _add_models(result: Result, data: Observations, paths: Paths, options: dict[str, Any]) -> None:
    """Each transition's rows are those in the state that it leaves. Time runs on from the origin."""
    fits, known = {}, list(data.warnings)
    for source in np.unique(paths.source[data.exact]):
        rows = build_design(
            data.take(paths.source == source).with_labels_known(["strata"]), options["formula"]
        ).data
        known += rows.warnings
        for cause, events in rows.totals_by("cause", rows.exact).items():
            if events:
                fits[f"{paths.states[source]} → {cause}"] = fit_hazard(rows, cause, **options)
    add_hazards(result, "transition", fits, tuple(known))
    if fits:
        pairs = {move: fit.covariance.stack() for move, fit in fits.items()}
        result.tables["covariance"] = pd.concat(pairs, names=["transition", "term", "other"]).reset_index(
            name="covariance"
        )
    result.warnings += known
    result.summary |= {
        "ties": options["ties"],
        "errors": next((fit.summary["errors"] for fit in fits.values()), "model"),
    }
