"""The result of `cox`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, Unavailable, did_you_mean, listing
from survpipe.core.numerics import finite_numbers
from survpipe.core.result import NewRows, Numbers
from survpipe.fits.result import FitResult, rows_to_predict
from survpipe.fits.rows import profile_names
from survpipe.formulas.design import Design
from survpipe.models.cox.checks import residuals
from survpipe.models.cox.fit import CoxFit
from survpipe.models.cox.model import CoxModel

RESIDUALS = ("martingale", "deviance", "schoenfeld", "scaled_schoenfeld", "score", "dfbeta")
OF_EVENTS = RESIDUALS[:2]
"""Those that need no more than each row's expected events."""


@dataclass(repr=False, eq=False, kw_only=True)
class CoxResult(FitResult[CoxModel]):
    _fitted: tuple[CoxFit, Design] | None = None
    _residuals: Sequence[str] = RESIDUALS

    def predict(self, rows: NewRows, times: Numbers | None = None) -> pd.DataFrame:
        """Survival with limits for each of `rows`, at `times` or else at every exit time of the data.

        A row that names its stratum, under `stratum` or the strata's own column, gets that stratum's
        curve. Any other gets one curve per stratum.
        """
        model, frame = self.model, rows_to_predict(rows)
        model.recipe.require_complete(frame)
        if times is None:
            at = list(map(model.curve_times, self._exit_times()))
        else:
            at = [finite_numbers(times, "times")] * len(model.last_exit)
        table = model.curves(frame, at)
        row = table["row"].to_numpy() - 1
        table.insert(1, "profile", pd.array(profile_names(frame, model.recipe), dtype="str").take(row))
        return table.assign(extrapolated=model.recipe.extrapolated(frame)[row])

    def _exit_times(self) -> list[FloatArray]:
        baseline = self.tables["baseline"]
        if "stratum" not in baseline:
            return [baseline["time"].to_numpy()]
        return [times.to_numpy() for _, times in baseline.groupby("stratum", sort=False)["time"]]

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """One row per record, or per event for Schoenfeld's. A counted row has the value of one subject."""
        if kind not in RESIDUALS:
            raise InputError(f"There are no residuals of the kind {kind!r}. {did_you_mean(kind, RESIDUALS)}")
        if self._fitted is None:
            raise self._needs_rows("residuals")
        fit, design = self._fitted
        if kind not in self._residuals:
            raise Unavailable(
                f"This kind of Cox fit has no {kind} residuals, only {listing(self._residuals)}."
            )
        sets, line = fit.sets, design.data.line
        if kind in ("martingale", "deviance"):
            values = residuals.martingale_and_deviance(fit)[kind == "deviance"]
            return pd.DataFrame({"line": line, kind: values})
        scale = np.where(fit.determined, fit.scale, np.nan)
        if kind in ("score", "dfbeta"):
            values = sets.unsorted(fit.likelihood.row_scores(fit.beta[None])[0])
            if kind == "dfbeta" and design.data.weight is not None:
                values *= design.data.weight[:, None]
            return _wide(
                design, values * scale if kind == "score" else values @ fit.covariance / scale, line=line
            )
        failed = np.flatnonzero(sets.layout.event)
        failed = failed[np.lexsort((sets.order[failed], sets.layout.stop[failed]))]
        values = residuals.schoenfeld(fit, failed)
        values = values * scale if kind == "schoenfeld" else residuals.scaled_schoenfeld(fit, values)
        return _wide(design, values, line=line[sets.order[failed]], time=sets.time[failed])


def _wide(design: Design, values: FloatArray, **keys: np.ndarray) -> pd.DataFrame:
    names = [f"source_{name}" if name in keys else name for name in design.columns]
    return pd.DataFrame(keys | dict(zip(names, values.T, strict=True)))
