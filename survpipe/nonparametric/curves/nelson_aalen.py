"""The Nelson-Aalen estimate of the cumulative hazard H, and the survival curve exp(-H)."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.estimates import Points
from survpipe.core.options import Level, Times
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import Curve, cumulative_hazard_curve
from survpipe.nonparametric.curves.influence import single_cluster
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes, origin_of, subjects_from
from survpipe.nonparametric.limits import positive_limits
from survpipe.nonparametric.risk_sets import emptied_risk_sets
from survpipe.nonparametric.tables import (
    Columns,
    CurveResult,
    StartTime,
    Tables,
    add_risk_tables,
    risk_sets_of,
    round_times,
)
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import RIGHT_CENSORED

HazardConfType = Annotated[
    Literal["log-log", "log", "plain"],
    Field(description="`plain` limits are symmetric in H. `log` and `log-log` are both symmetric in log H."),
]


class NelsonAalenResult(CurveResult):
    def _survival(self, curve: pd.DataFrame, times: FloatArray) -> Columns:
        risk, hazard = risk_sets_of(curve), curve["cumulative_hazard"].to_numpy()
        steps = Curve(risk, hazard, curve["std_error"].to_numpy(), 0.0, risk.censored[-1] == 0)
        found = _columns(*steps.at(times), normal_point(self.options["level"]), self.options["conf_type"])
        limits = {side: found[f"survival_{side}"] for side in ("lower", "upper")}
        return {"survival": found["survival"], "std_error": found["survival"] * found["std_error"], **limits}


@analysis(
    accepts=[RIGHT_CENSORED],
    instead="Use `kaplan_meier` for data that are only left-censored or right-truncated, and `turnbull` for "
    "any other kind.",
    uses=("group", "cluster"),
    weighted=True,
    joins_rows=True,
    estimand="curve",
    estimates=[
        Points("landmarks", "cumulative_hazard"),
        Points("landmarks", columns=("survival", "", "survival_lower", "survival_upper")),
    ],
    landmarks="times",
    cost=CURVE_COST,
    section="nonparametric.nelson_aalen",
)
def nelson_aalen(
    data: Observations,
    *,
    conf_type: HazardConfType = "log-log",
    level: Level = 0.95,
    times: Times = (),
    start_time: StartTime = None,
) -> NelsonAalenResult:
    """The cumulative hazard, which rises by events / at risk at each time (Nelson 1972; Aalen 1978)."""
    result, tables, z = NelsonAalenResult(), Tables(), normal_point(level)
    origin = origin_of(data) if start_time is None else start_time
    grid = round_times(origin, data.lower.max())
    events = 0
    for group, rows in Lifetimes.of(data).by_group(data):
        sample = rows.surviving(start_time, group)
        curve = cumulative_hazard_curve(sample)
        estimates = _columns(curve.estimate, curve.std_error, z, conf_type)
        tables.add("curve", {**curve.risk.columns(), **estimates}, group=group)
        add_risk_tables(tables, curve.risk, grid, group)
        result.readers.append(({"group": group}, partial(_read, curve, z, conf_type, origin)))
        result.warnings += [*emptied_risk_sets(curve.risk, group), *single_cluster(sample, group)]
        events += int(curve.risk.events.sum())
    variance = "robust" if data.robust else "aalen"
    result.summary = {
        "n": subjects_from(data, start_time),
        "events": events,
        "conf_type": conf_type,
        "variance": variance,
        "origin": origin,
    }
    result.set_tables(tables, times)
    return result


def _read(curve: Curve, z: float, conf_type: str, origin: float, times: FloatArray) -> Columns:
    return {"at_risk": curve.risk.at_risk_at(times, origin), **_columns(*curve.at(times), z, conf_type)}


def _columns(hazard: FloatArray, std_error: FloatArray, z: float, conf_type: str) -> Columns:
    if conf_type == "plain":
        lower, upper = np.maximum(hazard - z * std_error, 0), hazard + z * std_error
    else:
        lower, upper = positive_limits(hazard, std_error, z)
    return {
        "cumulative_hazard": hazard,
        "std_error": std_error,
        "lower": lower,
        "upper": upper,
        "survival": np.exp(-hazard),
        "survival_lower": np.exp(-upper),
        "survival_upper": np.exp(-lower),
    }
