"""The empirical distribution function, to show what ignoring censoring does."""

from functools import partial

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import counted
from survpipe.core.estimates import Points
from survpipe.core.options import Level, Times
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.curves.estimators import Curve, survival_curve
from survpipe.nonparametric.lifetimes import CURVE_COST, Lifetimes, cluster_ignored
from survpipe.nonparametric.limits import ConfType
from survpipe.nonparametric.tables import Columns, CurveResult, Tables, probability_columns
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations
from survpipe.observations.record import Accepts

_EVENTS_ONLY = ("survival_events_only", "events_only_std_error", "events_only_lower", "events_only_upper")


@analysis(
    accepts=[Accepts(("exact", "right"), late_entry=False)],
    instead="Use `kaplan_meier` for truncated or left-censored data, and `turnbull` for intervals.",
    uses=("group",),
    joins_rows=True,
    estimand="curve",
    estimates=[Points("landmarks"), Points("landmarks", _EVENTS_ONLY[0], columns=_EVENTS_ONLY)],
    landmarks="times",
    cost=CURVE_COST,
    section="nonparametric.ecdf",
)
def ecdf(
    data: Observations, *, conf_type: ConfType = "log-log", times: Times = (), level: Level = 0.95
) -> CurveResult:
    """The share of recorded times up to each time, censored or not, beside the Kaplan-Meier curve."""
    result, tables, z = CurveResult(), Tables(), normal_point(level)
    for group, sample in Lifetimes.of(data).by_group(data):
        sample = Lifetimes(sample.time, sample.event, count=sample.count)
        proper = survival_curve(sample)
        failures = _uncensored(sample.take(sample.event)) if sample.event.any() else None
        read = partial(_read, _uncensored(sample), failures, proper, z, conf_type)
        risk = proper.risk
        tables.add(
            "curve", {"time": risk.time, "count": risk.events + risk.censored, **read(risk.time)}, group=group
        )
        result.readers.append(({"group": group}, read))
    result.set_tables(tables, times)
    subjects, events = data.subjects, int(data.count[data.exact].sum())
    difference = (result.tables["curve"]["kaplan_meier"] - result.tables["curve"]["survival"]).max()
    result.summary = {
        "n": subjects,
        "events": events,
        "conf_type": conf_type,
        "largest_difference": difference,
    }
    result.warnings = cluster_ignored(data, "The ECDF", "kaplan_meier")
    if events < subjects:
        message = (
            f"The ECDF takes {counted(subjects - events, 'censored time')} as events, so it understates "
            f"survival, here by up to {difference:.3g}. Report `kaplan_meier` instead."
        )
        result.warnings.append(ResultWarning("censoring_ignored", message))
    return result


def _uncensored(sample: Lifetimes) -> Curve:
    """Without censoring, the product-limit curve is the empirical one, and Greenwood's error the binomial."""
    return survival_curve(Lifetimes(sample.time, np.ones_like(sample.event), count=sample.count))


def _read(
    naive: Curve, failures: Curve | None, proper: Curve, z: float, conf_type: str, times: FloatArray
) -> Columns:
    columns = probability_columns("survival", *naive.at(times), z, conf_type)
    survival, std_error = np.full((2, len(times)), np.nan) if failures is None else failures.at(times)
    others = probability_columns("survival", survival, std_error, z, conf_type)
    return {
        "cdf": 1 - columns["survival"],
        **columns,
        "survival_events_only": others.pop("survival"),
        **{f"events_only_{name}": column for name, column in others.items()},
        "kaplan_meier": proper.at(times)[0],
    }
