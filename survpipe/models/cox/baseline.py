"""The table of the baseline hazard."""

from typing import Any

import numpy as np
import pandas as pd

from survpipe.models.cox.fit import CoxFit

# The log of a number that a float holds with room to spare.
_LARGEST_LOG = 690.0


def baseline(
    fit: CoxFit, columns: list[str], strata: list[str] | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The cumulative hazard at every exit time, and the summary's account of its covariates.

    Those are zeros, unless the hazard there is beyond the range of floats. Then they are the means.
    """
    sets, layout = fit.sets, fit.sets.layout
    sweep, coefficients, stratum = fit.likelihood.sweep(fit.beta), fit.beta / fit.scale, sets.stratum
    steps = np.diff(layout.time_edges)
    log_hazard = np.log(sweep.running) - sweep.running_level
    log_hazard -= np.repeat(sets.centre @ coefficients, steps)
    at_zero = np.abs(log_hazard).max(initial=0) < _LARGEST_LOG
    reference, offset = np.zeros(len(columns)), 0.0
    if not at_zero:
        shares = layout.count / layout.count.sum()
        by_stratum = np.bincount(stratum, shares, len(sets.centre))
        active = np.tile(True if sets.periods is None else sets.periods.active, (sets.user_strata, 1))
        reference = shares @ layout.x * fit.scale + by_stratum @ sets.centre
        reference /= np.maximum(by_stratum @ active, np.finfo(float).tiny)
        offset = 0.0 if sets.offset is None else shares @ sets.offset
        log_hazard += np.repeat((reference * active) @ coefficients, steps) + offset
        log_hazard[log_hazard > _LARGEST_LOG] = np.nan
    rows = np.flatnonzero(np.append(True, (sets.time[1:] != sets.time[:-1]) | (stratum[1:] != stratum[:-1])))
    rows = rows[sets.time[rows] < np.inf]
    running, stop, stratum = np.append(0.0, np.exp(log_hazard)), layout.stop[rows], stratum[rows]
    hazard = running[np.where(stop > layout.time_edges[stratum], stop, 0)]
    # Each period goes on from the total of those before it.
    totals = running[np.where(steps > 0, layout.time_edges[1:], 0)].reshape(sets.user_strata, -1)
    hazard += np.insert(np.cumsum(totals[:, :-1], axis=1), 0, 0.0, axis=1).ravel()[stratum]
    table = pd.DataFrame({"time": sets.time[rows], "cumulative_hazard": hazard}, copy=False)
    if strata is not None:
        table.insert(0, "stratum", pd.array(strata, dtype="str").take(stratum // sets.period_count))
    covariates = dict(zip(columns, reference, strict=True)) | ({"offset": offset} if offset else {})
    return table, {"baseline_at": "zero" if at_zero else "mean", "baseline_covariates": covariates}
