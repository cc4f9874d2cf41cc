"""The Kaplan-Meier estimate, with what a trial's primary table needs."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.options import QUANTILES, Finite, Level, Probabilities, Times
from survpipe.core.result import Result, ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.batched import batched_kaplan_meier
from survpipe.nonparametric.curves.bands import band_limits, no_band
from survpipe.nonparametric.curves.estimators import Curve, survival_curve
from survpipe.nonparametric.curves.influence import single_cluster
from survpipe.nonparametric.curves.quantiles import PLATEAU_TOLERANCE, curve_quantiles, median_follow_up
from survpipe.nonparametric.curves.restricted_mean import Estimate, residual_life, survival_at, usual_horizon
from survpipe.nonparametric.curves.reversed_time import forward_curve, needs_reversal, reversed_sample
from survpipe.nonparametric.curves.stratified_means import MEASURE, StratifiedMeans, why_unstratified
from survpipe.nonparametric.groups import Reference, reference_among
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes, in_group, origin_of, subjects_from
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.risk_sets import emptied_risk_sets
from survpipe.nonparametric.tables import (
    Columns,
    CurveResult,
    StartTime,
    Tables,
    add_risk_tables,
    probability_columns,
    read_probability,
    risk_sets_of,
    round_times,
)
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED, Accepts, Batched, Cost, Default, Options
from survpipe.observations.ties import just_before
from survpipe.observations.traits import is_right_censored

Horizon = Annotated[
    Finite | None,
    Field(description="End of the restricted mean. By default, the last time when every curve is defined."),
]
Band = Annotated[
    Literal["hall-wellner", "equal-precision"] | None,
    Field(description="Add a band that holds the whole curve with probability `level`."),
]
Curves = dict[str | None, Curve]


class KaplanMeierResult(CurveResult):
    def _survival(self, curve: pd.DataFrame, times: FloatArray) -> Columns:
        risk, survival, backwards = (
            risk_sets_of(curve),
            curve["survival"].to_numpy(),
            self.summary["reversed_time"],
        )
        # Nothing shows what happens before a first time by which some are only known to have failed.
        initial = np.nan if backwards and not 0 < risk.events[0] == risk.at_risk[0] else 1.0
        steps = Curve(risk, survival, curve["std_error"].to_numpy(), initial, backwards or survival[-1] == 0)
        z = normal_point(self.options["level"])
        return probability_columns("survival", *steps.at(times), z, self.options["conf_type"])


def _idle(data: Observations, options: Options) -> dict[str, str]:
    reason = "reversed time has no restricted means" if needs_reversal(data) else why_unstratified(data)
    advice = "To keep the curves apart, give that column as `group`, or among the columns of `group`."
    return (
        {"strata": f"Strata serve only to compare restricted means, and {reason}. {advice}"} if reason else {}
    )


@analysis(
    accepts=[RIGHT_CENSORED, Accepts(("exact", "left"), late_entry=False, right_truncation=True)],
    instead="It takes either right-censored rows and late entry, or left-censored rows and right truncation. "
    "Use `turnbull` for a curve, or `parametric` for a fitted distribution.",
    uses=("group", "cluster"),
    partly_uses=("strata",),
    idle=_idle,
    weighted=True,
    joins_rows=True,
    estimand="curve",
    batched=Batched(batched_kaplan_meier, cost=Cost(3e-4, 1e-7)),
    cost=CURVE_COST,
    by_default=lambda data: Default(1, "curve") if is_right_censored(data) else None,
    section="nonparametric.kaplan_meier",
)
def kaplan_meier(
    data: Observations,
    *,
    conf_type: ConfType = "log-log",
    level: Level = 0.95,
    probabilities: Probabilities = QUANTILES,
    times: Times = (),
    horizon: Horizon = None,
    start_time: StartTime = None,
    band: Band = None,
    reference: Reference = None,
) -> KaplanMeierResult:
    """Survival curves with limits, quantiles, landmarks and restricted means (Kaplan and Meier 1958).

    Data that are only left-censored or right-truncated are estimated in reversed time.
    """
    backwards, z = needs_reversal(data), normal_point(level)
    if band is not None and data.robust:
        raise InputError(
            "kaplan_meier: a `band` needs independent rows of equal weight. Leave it out, or if that is what "
            f"they are, set `{data.without_robust}`."
        )
    if backwards:
        _check_reversible(data, horizon=horizon, start_time=start_time, band=band, reference=reference)
    result, tables = KaplanMeierResult(), Tables()
    origin = origin_of(data) if start_time is None else start_time
    curves, sizes = _fit_curves(data, backwards, start_time, result.warnings)
    for group, curve in curves.items():
        columns = probability_columns("survival", curve.estimate, curve.std_error, z, conf_type)
        if band is not None:
            columns["band_lower"], columns["band_upper"] = band_limits(curve, band, level, conf_type)
            result.warnings += no_band(columns["band_lower"], group)
        tables.add("curve", {**curve.risk.columns(), **columns}, group=group)
        quantiles = _quantiles(curve, columns["lower"], columns["upper"], [*probabilities, 0.5])
        tables.add("groups", {**sizes[group], **_overview(curve, quantiles, backwards)}, group=group)
        tables.add("quantiles", {name: column[:-1] for name, column in quantiles.items()}, group=group)
        read = partial(read_probability, curve, "survival", z, conf_type, None if backwards else origin)
        result.readers.append(({"group": group}, read))
    result.summary = {"conf_type": conf_type, "variance": "robust" if data.robust else "greenwood"}
    if not backwards:
        strata = StratifiedMeans(data, origin, start_time, horizon)
        horizon = _checked_horizon(curves, origin, horizon, result.warnings)
        grid = round_times(origin, max(curve.risk.time[-1] for curve in curves.values()))
        means = _add_means(tables, curves, np.union1d(grid, times), origin, horizon, start_time or 0.0, z)
        base = reference_among(curves, reference, "kaplan_meier")
        _add_differences(tables, curves, means, base, horizon, times, z)
        if data.has("strata") and len(curves) > 1:
            _add_stratified(result, tables, strata, str(base), z)
        for group, curve in curves.items():
            add_risk_tables(tables, curve.risk, grid, group)
        result.summary |= {"origin": origin, "horizon": horizon}
    result.set_tables(tables, times)
    totals = {"n": subjects_from(data, start_time), "events": int(result.tables["groups"]["events"].sum())}
    result.summary = {**totals, **result.summary, "reversed_time": backwards}
    return result


def _check_reversible(data: Observations, **options: Any) -> None:
    what = "kaplan_meier, on left-censored or right-truncated data,"
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{data.account.source}: {what} has no `{name}`. Leave it out.")


def _fit_curves(
    data: Observations, backwards: bool, start_time: float | None, warnings: list[ResultWarning]
) -> tuple[Curves, dict[str | None, Columns]]:
    """Each group's curve, and its numbers of subjects."""
    curves, sizes = {}, dict[str | None, Columns]()
    for group, rows in (reversed_sample(data) if backwards else Lifetimes.of(data)).by_group(data):
        sample = rows.surviving(start_time, group)
        if backwards:
            curves[group], emptied = forward_curve(sample, group)
        else:
            curves[group] = survival_curve(sample)
            emptied = emptied_risk_sets(curves[group].risk, group)
        warnings += [*emptied, *single_cluster(sample, group)]
        events = curves[group].risk.events.sum()
        sizes[group] = {"n": [sample.subjects], "events": [events], "censored": [sample.censored_subjects]}
    return curves, sizes


def _quantiles(curve: Curve, lower: FloatArray, upper: FloatArray, probabilities: Sequence[float]) -> Columns:
    columns = {"probability": np.array(probabilities, dtype=float)}
    for name, values in (("time", curve.estimate), ("lower", lower), ("upper", upper)):
        columns[name] = curve_quantiles(curve.risk.time, values, probabilities)
        if np.isnan(curve.initial):
            # Below the lowest detection limit nothing places a quantile.
            columns[name][values[0] < 1 - columns["probability"] - PLATEAU_TOLERANCE] = np.nan
    return columns


def _overview(curve: Curve, quantiles: Columns, backwards: bool) -> Columns:
    """One row. The median is the last of `quantiles`."""
    risk = curve.risk.mass
    # With late entry a row's time is not its length of follow-up.
    from_origin = risk.entries is None and not backwards
    return {
        "median": quantiles["time"][-1:],
        "median_lower": quantiles["lower"][-1:],
        "median_upper": quantiles["upper"][-1:],
        "median_follow_up": [
            median_follow_up(risk.time, risk.at_risk, risk.censored) if from_origin else np.nan
        ],
        "last_time": risk.time[-1:],
    }


def _checked_horizon(
    curves: Curves, origin: float, horizon: float | None, warnings: list[ResultWarning]
) -> float:
    if horizon is None:
        return usual_horizon(curves.values())
    if horizon <= origin:
        raise InputError(f"kaplan_meier: `horizon` ({horizon:g}) must come after the start, {origin:g}.")
    for group, curve in curves.items():
        if not curve.complete and (end := float(curve.risk.time[-1])) < just_before(horizon):
            message = (
                f"The curve{in_group(group)} ends with a censoring at {end:g}. Its restricted mean assumes "
                f"that nobody fails from there to {horizon:g}. Set `horizon` to {end:.15g} or less."
            )
            warnings.append(ResultWarning("extrapolated", message, group))
    return horizon


def _with_limits(estimates: Sequence[Estimate], z: float) -> dict[str, FloatArray]:
    value, std_error = (np.array([estimate[part] for estimate in estimates], dtype=float) for part in (0, 1))
    lower, upper = value - z * std_error, value + z * std_error
    return {"estimate": value, "std_error": std_error, "lower": lower, "upper": upper}


def _add_means(
    tables: Tables, curves: Curves, times: FloatArray, origin: float, horizon: float, zero: float, z: float
) -> dict[str | None, Estimate]:
    """Restricted means count from `zero`, also where negative times put the origin before it."""
    starts, means = times[(times >= origin) & (times < horizon)], {}
    for group, curve in curves.items():
        steps = np.append(0, curve.risk.steps_up_to(starts))
        estimates = residual_life(curve, np.append(origin, starts), horizon, steps)
        area, remaining = next(estimates), [Estimate(one.value, one.std_error) for one in estimates]
        means[group] = area._replace(value=area.value + origin - zero)
        tables.add("restricted_mean", {"horizon": [horizon], **_with_limits([means[group]], z)}, group=group)
        tables.add("residual_life", {"time": starts, **_with_limits(remaining, z)}, group=group)
    return means


def _add_differences(
    tables: Tables,
    curves: Curves,
    means: dict[str | None, Estimate],
    reference: str | None,
    horizon: float,
    times: Sequence[float],
    z: float,
) -> None:
    contrasts: dict[str | None, list[tuple[str, float, Estimate]]] = {}
    log_reference = means[reference].logarithm()
    for group in curves:
        if group != reference:
            contrasts[group] = [
                ("restricted_mean_difference", horizon, means[group].minus(means[reference])),
                ("restricted_mean_ratio", horizon, means[group].logarithm().minus(log_reference)),
            ]
    for time in times if contrasts else ():
        in_reference = survival_at(curves[reference], time)
        for group, own in contrasts.items():
            own.append(("survival_difference", time, survival_at(curves[group], time).minus(in_reference)))
    for group, own in contrasts.items():
        for measure, time, contrast in own:
            columns = _with_limits([contrast], z)
            if measure == "restricted_mean_ratio":
                columns |= {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper")}
                columns["std_error"] *= columns["estimate"]
            row = {"time": [time], **columns, "p_value": [contrast.p_value()]}
            tables.add("differences", row, group=group, reference=reference, measure=measure)


def _add_stratified(
    result: Result, tables: Tables, strata: StratifiedMeans, reference: str, z: float
) -> None:
    if reason := why_unstratified(strata.data):
        result.summary["unstratified_because"] = reason
        return
    for (stratum, group), mean in strata.means.items():
        sizes = {
            "n": [strata.samples[stratum][group].subjects],
            "stratum_size": [float(strata.sizes[stratum])],
        }
        row = {**sizes, "horizon": [strata.horizon], **_with_limits([mean], z)}
        tables.add("stratum_means", row, group=group, stratum=stratum)
    for group in strata.data.labels("group")[1]:
        if group != reference:
            contrast = strata.difference(group, reference)
            row = {"time": [strata.horizon], **_with_limits([contrast], z), "p_value": [contrast.p_value()]}
            tables.add("differences", row, group=group, reference=reference, measure=MEASURE)
    result.warnings += strata.warnings()
