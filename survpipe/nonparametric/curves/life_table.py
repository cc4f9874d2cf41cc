"""The actuarial life table, from records or from counts by interval."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.estimates import Points
from survpipe.core.options import Level, increasing_breaks
from survpipe.core.result import Result, ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import product_limit
from survpipe.nonparametric.lifetimes import CURVE_COST, cluster_ignored, origin_of
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.tables import Columns, Tables, probability_columns, round_times
from survpipe.observations.analysis import analysis
from survpipe.observations.data import INTERVAL, LEFT, RIGHT, Observations
from survpipe.observations.record import Accepts
from survpipe.observations.ties import just_after, just_before
from survpipe.observations.traits import label_count

MAX_BREAKS = 1000
MAX_COVARIANCES = 10_000_000

_WITHDRAWN_SHARE = {"start": 1.0, "middle": 0.5, "end": 0.0}


Breaks = Annotated[
    Sequence[float] | None,
    increasing_breaks(MAX_BREAKS),
    Field(description="The ends of the intervals, in increasing order. By default, round times."),
]
Withdrawals = Annotated[
    Literal["start", "middle", "end"], Field(description="When in its interval a censored row leaves.")
]
Closed = Annotated[
    Literal["left", "right"], Field(description="`left` makes intervals [start, end); `right`, (start, end].")
]


@analysis(
    accepts=[Accepts(("exact", "right", "left", "interval"), late_entry=False)],
    instead="Use `kaplan_meier` or `hazard` for late entry, and `turnbull` for other data.",
    uses=("group",),
    joins_rows=True,
    estimand="curve",
    estimates=[Points("intervals", point="end", option="breaks")],
    landmarks="breaks",
    cost=CURVE_COST,
    section="nonparametric.hazards:life_table_section",
)
def life_table(
    data: Observations,
    *,
    breaks: Breaks = None,
    withdrawals: Withdrawals = "middle",
    closed: Closed = "left",
    conf_type: ConfType = "log-log",
    level: Level = 0.95,
) -> Result:
    """Survival, hazard and density by interval, with Greenwood's variances and covariances."""
    grouped = np.isin(data.kind, (LEFT, INTERVAL)).any()
    ends = _ends_of_rows(data) if grouped and breaks is None else interval_ends(data, breaks, closed)
    tables, z = Tables(), normal_point(level)
    warnings = cluster_ignored(data, "The life table", "kaplan_meier")
    groups = label_count(data, "group") or 1
    covariances = groups * len(ends) * (len(ends) - 1) // 2
    if covariances > MAX_COVARIANCES:
        message = (
            f"The table `covariance` is left out, since it would have {covariances:,} rows. For it, give "
            "fewer `breaks` or groups."
        )
        warnings.append(ResultWarning("too_large", message))
    for group, rows in data.by_group():
        interval, censored = _place(rows, ends, closed), rows.kind == RIGHT
        events, withdrawn = (
            np.bincount(interval, rows.count * which, len(ends)).astype(np.int64)
            for which in (~censored, censored)
        )
        entering = np.cumsum((events + withdrawn)[::-1])[::-1]
        counts = {"entering": entering[:-1], "events": events[:-1], "withdrawn": withdrawn[:-1]}
        exposed = counts["entering"] - _WITHDRAWN_SHARE[withdrawals] * counts["withdrawn"]
        estimates = _estimates(exposed, counts["events"], np.diff(ends), z, conf_type)
        bounds = {"start": ends[:-1], "end": ends[1:]}
        tables.add("intervals", {**bounds, **counts, "exposed": exposed, **estimates}, group=group)
        if covariances <= MAX_COVARIANCES:
            covariance = _covariance(ends[1:], estimates["survival"], estimates["std_error"])
            tables.add("covariance", covariance, group=group)
    frames = tables.frames()
    summary = {
        "n": data.subjects,
        "events": frames["intervals"]["events"].sum(),
        "withdrawals": withdrawals,
        "closed": closed,
        "conf_type": conf_type,
    }
    return Result(summary=summary, tables=frames, warnings=warnings)


def interval_ends(data: Observations, breaks: Sequence[float] | None, closed: str) -> FloatArray:
    """The breaks, from the origin if a row comes before them; or round times that hold every row."""
    origin, last = origin_of(data), data.lower.max()
    if breaks is None:
        ends = round_times(origin, last, about=10)
        if len(ends) > 1 and closed == "right" and last <= just_after(ends[-1]):
            return ends
        return np.append(ends, float(f"{2 * ends[-1] - ends[-2]:.15g}") if len(ends) > 1 else origin + 1)
    ends = np.array(breaks, dtype=float)
    early = data.lower.min() < just_before(ends[0]) if np.isfinite(ends[0]) else True
    if closed == "right":
        early = early or (data.upper <= just_after(ends[0])).any()
    if origin < ends[0] and (early or len(ends) == 1):
        ends = np.append(origin, ends)
    if len(ends) == 1:
        raise InputError(f"breaks: {ends[0]:g} alone makes no interval. Give its end too.")
    return ends


def _ends_of_rows(data: Observations) -> FloatArray:
    grouped = np.isin(data.kind, (LEFT, INTERVAL))
    ends = np.unique(np.concatenate([[origin_of(data)], data.lower[grouped], data.upper[grouped]]))
    ends = ends[np.isfinite(ends)]
    if not 2 <= len(ends) <= MAX_BREAKS:
        raise InputError(
            f"{data.account.source}: the rows' intervals have {len(ends):,} distinct ends, and life_table "
            f"takes 2 to {MAX_BREAKS:,}. Give `breaks`, or use `turnbull`."
        )
    return ends


def _place(data: Observations, ends: FloatArray, closed: str) -> IntArray:
    """Each row's interval; one past the last for those that outlive the table."""
    starting = np.maximum(np.searchsorted(ends, just_after(np.maximum(data.lower, ends[0])), "right") - 1, 0)
    timed = data.exact | (data.kind == RIGHT)
    ending = np.maximum(np.searchsorted(ends, just_before(np.where(timed, data.lower, data.upper))) - 1, 0)
    if (astride := ~timed & (starting != ending)).any():
        raise InputError(
            f"{data.account.source}: life_table needs each event inside one interval of `breaks`, but some "
            f"span several ({name_lines(data.line[astride].tolist(), limit=3)}). Choose wider intervals, "
            "or use `turnbull`."
        )
    return starting if closed == "left" else ending


def _estimates(exposed: FloatArray, events: IntArray, width: FloatArray, z: float, conf_type: str) -> Columns:
    """An interval in which nobody is exposed has no estimates, except that survival stays at zero."""
    exposed, width = np.where(exposed > 0, exposed, np.nan), np.where(np.isfinite(width), width, np.nan)
    survival, std_error = product_limit(exposed, events)
    survival[np.logical_or.accumulate(survival == 0)] = 0
    before, error_before = np.append(1.0, survival[:-1]), np.append(0.0, std_error[:-1])
    failing = events / exposed
    failing_error = np.sqrt(failing * (1 - failing) / exposed)
    return {
        "probability": failing,
        "probability_std_error": failing_error,
        **probability_columns("survival", survival, std_error, z, conf_type),
        "hazard": failing / (width * (1 - failing / 2)),
        "hazard_std_error": failing_error / (width * (1 - failing / 2) ** 2),
        "density": before * failing / width,
        "density_std_error": np.hypot(error_before * failing, before * failing_error) / width,
    }


def _covariance(times: FloatArray, survival: FloatArray, std_error: FloatArray) -> Columns:
    first, second = np.triu_indices(len(times))
    per_survival = np.divide(std_error**2, survival, out=np.full(len(times), np.nan), where=survival > 0)
    return {
        "time": times[first],
        "other_time": times[second],
        "covariance": per_survival[first] * survival[second],
    }
