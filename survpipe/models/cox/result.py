"""A fitted Cox model, which predicts curves and gives residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.result import Result
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import NewRows, as_frame
from survpipe.likelihood.wald import normal_point
from survpipe.models.cox import residuals
from survpipe.models.cox.curves import cumulative_hazards
from survpipe.models.cox.fit import Fit
from survpipe.nonparametric.limits import probability_limits
from survpipe.observations.labels import label_text

RESIDUALS = ("martingale", "deviance", "schoenfeld", "scaled_schoenfeld", "score", "dfbeta")


@dataclass(repr=False, eq=False, kw_only=True)
class CoxResult(Result):
    _fit: Fit
    _design: Design
    _covariance: FloatArray
    _strata: list[str] | None
    _level: float
    _conf_type: str

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients; robust where their errors are."""
        scale = np.where(self._fit.determined, self._fit.scale, np.nan)
        names = self._design.columns
        return pd.DataFrame(self._covariance / scale / scale[:, None], index=names, columns=names)

    def predict(self, rows: NewRows, times: Sequence[float] | float | None = None) -> pd.DataFrame:
        """Survival with limits for each of `rows`, at `times` or else at every exit time of the data.

        A row that names its stratum, under `stratum` or the strata's own column, gets that stratum's
        curve. Any other gets one curve per stratum.
        """
        frame = as_frame(rows)
        if frame.columns.empty and not len(frame):
            frame = pd.DataFrame(index=[0])
        if not len(frame):
            raise InputError("There are no rows to predict at. Give at least one.")
        self._design.recipe.require_complete(frame)
        matrix, offset = self._design.recipe.for_new(frame)
        offset = np.zeros(len(frame)) if offset is None else offset
        parts = list(
            cumulative_hazards(
                self._fit,
                self._covariance,
                matrix,
                offset,
                self._rows_by_stratum(frame),
                _checked_times(times),
            )
        )
        long = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.argsort(long["row"], kind="stable")
        row, stratum, time, hazard, hazard_error = (values[order] for values in long.values())
        survival = np.exp(-hazard)
        with np.errstate(invalid="ignore"):
            std_error = np.where(survival > 0, survival * hazard_error, np.nan)
        lower, upper = probability_limits(survival, std_error, normal_point(self._level), self._conf_type)
        outside = np.any(
            [np.zeros(len(frame), dtype=bool), *self._design.recipe.outside(frame).values()], axis=0
        )
        return pd.DataFrame(
            {
                "row": row + 1,
                "profile": pd.array(_describe(frame[self._design.variables]), dtype="str").take(row),
                **({"stratum": pd.array(self._strata, dtype="str").take(stratum)} if self._strata else {}),
                "time": time,
                "survival": survival,
                "std_error": std_error,
                "lower": lower,
                "upper": upper,
                "cumulative_hazard": np.where(np.isinf(hazard), np.nan, hazard),
                "extrapolated": outside[row],
            }
        )

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """One row per record, or per event for Schoenfeld's. A counted row has the value of one subject."""
        if kind not in RESIDUALS:
            raise InputError(f"There are no residuals of the kind {kind!r}. {did_you_mean(kind, RESIDUALS)}")
        fit, sets, line = self._fit, self._fit.sets, self._design.data.line
        if kind in ("martingale", "deviance"):
            values = residuals.martingale_and_deviance(fit)[kind == "deviance"]
            return pd.DataFrame({"line": line, kind: sets.unsorted(values)})
        scale = np.where(fit.determined, fit.scale, np.nan)
        if kind in ("score", "dfbeta"):
            values = sets.unsorted(residuals.score_residuals(fit, fit.beta))
            return self._wide(
                values * scale if kind == "score" else values @ fit.covariance / scale, line=line
            )
        failed = np.flatnonzero(sets.layout.event)
        failed = failed[np.lexsort((sets.order[failed], sets.layout.stop[failed]))]
        values = residuals.schoenfeld(fit, failed)
        values = values * scale if kind == "schoenfeld" else residuals.scaled_schoenfeld(fit, values)
        return self._wide(values, line=line[sets.order[failed]], time=sets.time[failed])

    def _wide(self, values: FloatArray, **keys: np.ndarray) -> pd.DataFrame:
        names = [f"source_{name}" if name in keys else name for name in self._design.columns]
        return pd.DataFrame(keys | dict(zip(names, values.T, strict=True)))

    def _rows_by_stratum(self, frame: pd.DataFrame) -> dict[int, IntArray]:
        if self._strata is None:
            return {0: np.arange(len(frame))}
        labels = self._stratum_labels(frame)
        if labels is None:
            return dict.fromkeys(range(len(self._strata)), np.arange(len(frame)))
        codes = pd.Index(self._strata).get_indexer(labels)
        if (codes < 0).any():
            label = labels[codes.argmin()]
            raise InputError(
                f"In the covariates to predict at, line {codes.argmin() + 1} has the stratum {label!r}, "
                f"which no fitted row has. {did_you_mean(label, self._strata)}"
            )
        return pd.Series(codes).groupby(codes).indices

    def _stratum_labels(self, frame: pd.DataFrame) -> list[str] | None:
        role = self._design.data.roles.get("strata", "strata")
        for name in (role, "stratum"):
            if name in frame.columns:
                return [label_text(value) for value in frame[name]]
        crossed = role.split(", ")
        return _describe(frame[crossed]) if set(crossed) <= set(frame.columns) else None


def _checked_times(times: Sequence[float] | float | None) -> FloatArray | None:
    if times is None:
        return None
    values = pd.to_numeric(np.ravel(times), errors="coerce").astype(np.float64)
    if not np.isfinite(values).all():
        raise InputError(f"`times` should be finite numbers, not {times!r}.")
    return values


def _describe(frame: pd.DataFrame) -> list[str]:
    """'age=60, sex=female' for each row."""
    columns = [[f"{name}={label_text(value)}" for value in values] for name, values in frame.items()]
    return (
        [", ".join(parts) for parts in zip(*columns, strict=True)] if columns else ["baseline"] * len(frame)
    )
