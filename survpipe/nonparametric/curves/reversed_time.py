"""Left censoring and right truncation, which are right censoring and late entry when time runs backwards."""

from dataclasses import replace

import numpy as np

from survpipe.core.result import ResultWarning
from survpipe.nonparametric.curves.estimators import Curve, survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes, in_group
from survpipe.nonparametric.risk_sets import RiskSets, tabulate
from survpipe.observations.data import LEFT, Observations


def needs_reversal(data: Observations) -> bool:
    truncated = data.truncated_after is not None and np.isfinite(data.truncated_after).any()
    return bool(truncated or (data.kind == LEFT).any())


def reversed_sample(data: Observations) -> Lifetimes:
    """Both "at most t" and "seen only up to t" include t, so they move back by the least possible step."""
    time = np.where(data.exact, -data.upper, np.nextafter(-data.upper, -np.inf))
    if data.truncated_after is None:
        return replace(Lifetimes.of(data), time=time, entry=None)
    entry = np.nextafter(-data.truncated_after, -np.inf)
    return replace(Lifetimes.of(data), time=time, entry=entry)


def forward_curve(sample: Lifetimes, group: str | None) -> tuple[Curve, list[ResultWarning]]:
    """The survival curve of a reversed sample. `at_risk` counts those known to be at or below each time."""
    # A row censored at its own truncation time says nothing, and is never at risk.
    informative = sample if sample.entry is None else sample.take(sample.entry < sample.time)
    recorded = np.where(sample.event, -sample.time, -np.nextafter(sample.time, np.inf)) + 0.0
    counts = tabulate(Lifetimes(recorded, sample.event, count=sample.count))
    if not len(informative.time):
        unknown = np.full(len(counts.time), np.nan)
        return Curve(replace(counts, at_risk=0 * counts.at_risk), unknown, unknown, np.nan, False), []
    backward = survival_curve(informative)
    risk = backward.risk
    steps = np.searchsorted(risk.time, -counts.time)
    share, std_error = np.append(1.0, backward.estimate)[steps], np.append(0.0, backward.std_error)[steps]
    following = np.minimum(steps, len(risk.time) - 1)
    at_risk = np.append(risk.at_risk, 0)[steps]
    if risk.entries is not None:
        at_risk -= risk.entries.before(risk.time[following]) - risk.entries.before(-counts.time)
    forward = RiskSets(counts.time, np.maximum(at_risk, 0), counts.events, counts.censored)
    curve = Curve(
        forward, 1 - share, np.where(share < 1, std_error, np.nan), 1.0 if backward.complete else np.nan, True
    )
    if not len(unlinked := np.concatenate(risk.interruptions())):
        return curve, []
    message = (
        f"Right truncation leaves no row{in_group(group)} that links the times below {-unlinked[0]:g} "
        "to those above, so the data do not fix the share of each. Use `parametric`, or analyse the two "
        "parts apart."
    )
    return curve, [ResultWarning("empty_risk_set", message, group)]
