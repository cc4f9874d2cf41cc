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
    log_hazard = np.log(sweep.running) - sweep.running_level
    log_hazard -= np.repeat(sets.centre @ coefficients, np.diff(layout.time_edges))
    at_zero = np.abs(log_hazard).max(initial=0) < _LARGEST_LOG
    reference, offset = np.zeros(len(columns)), 0.0
    if not at_zero:
        shares = layout.count / layout.count.sum()
        reference = (
            shares @ layout.x * fit.scale + np.bincount(stratum, shares, len(sets.centre)) @ sets.centre
        )
        offset = 0.0 if sets.offset is None else shares @ sets.offset
        log_hazard += reference @ coefficients + offset
        log_hazard[log_hazard > _LARGEST_LOG] = np.nan
    rows = np.flatnonzero(np.append(True, (sets.time[1:] != sets.time[:-1]) | (stratum[1:] != stratum[:-1])))
    stop, stratum = layout.stop[rows], stratum[rows]
    hazard = np.append(0.0, np.exp(log_hazard))[np.where(stop > layout.time_edges[stratum], stop, 0)]
    table = pd.DataFrame({"time": sets.time[rows], "cumulative_hazard": hazard}, copy=False)
    if strata is not None:
        table.insert(0, "stratum", pd.array(strata, dtype="str").take(stratum))
    covariates = dict(zip(columns, reference, strict=True)) | ({"offset": offset} if offset else {})
    return table, {"baseline_at": "zero" if at_zero else "mean", "baseline_covariates": covariates}
