"""Predicted risks at one time, against what happened."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from survpipe.assessment.validation.weights import Censoring, Weights
from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.numerics import quietly
from survpipe.core.positions import rows_by_code
from survpipe.inference.sandwich import Units
from survpipe.models.cox.checks.concordance import concordance
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.nonparametric.limits import incidence_limits


@dataclass(frozen=True)
class Outcomes:
    time: FloatArray
    event: BoolArray
    """The event that is predicted. A row with neither it nor a censoring had a competing event."""
    censored: BoolArray
    units: Units

    @cached_property
    def mass(self) -> FloatArray:
        return self.units.count * (1.0 if self.units.weight is None else self.units.weight)

    @cached_property
    def censoring(self) -> Censoring:
        return Censoring.of(self.time, self.censored, self.mass)

    def take(self, rows: IntArray) -> "Outcomes":
        parts: dict[str, Any] = {
            name: None if part is None else part[rows]
            for name, part in vars(self.units).items()
            if name != "size"
        }
        return Outcomes(self.time[rows], self.event[rows], self.censored[rows], replace(self.units, **parts))

    def error(self, influence: FloatArray) -> float:
        return float(np.sqrt(self.units.products(influence[:, None])[0, 0]))

    def concordance(self, score: FloatArray, stratum: IntArray | None) -> tuple[float, float]:
        """After a competing event a row outlasts every event of this kind (Wolbers and others 2009)."""
        if not (np.isfinite(score).all() and self.event.any()):
            return np.nan, np.nan
        time = np.where(self.event | self.censored, self.time, self.time.max())
        sets = arrange(Rows(np.zeros((len(time), 1)), time, self.event, count=self.mass, stratum=stratum))
        return concordance(sets.layout, score[sets.order], self.take(sets.order).units)


@quietly
def scores_at(outcomes: Outcomes, risk: FloatArray, time: float, z: float) -> dict[str, Any]:
    weights = outcomes.censoring.at(time)
    case, count = outcomes.event & ~weights.survivor, outcomes.units.count
    row = {"time": time, "events": int(count @ case), "followed": int(count @ weights.survivor)}
    if not (weights.known and np.isfinite(risk).all()):
        return row
    observed, _ = weights.mean(case * 1.0)
    for name, (value, influence) in {
        "brier": weights.mean((case - risk) ** 2),
        "auc": _auc(weights, case, risk),
    }.items():
        row |= _with_limits(name, f"{name}_", value, outcomes.error(influence), z)
    null = observed * (1 - observed)
    return row | {
        "null_brier": null,
        "scaled_brier": 1 - row["brier"] / null if null > 0 else np.nan,
        "predicted": outcomes.mass @ risk / outcomes.mass.sum(),
        "observed": observed,
    }


def calibration_at(
    outcomes: Outcomes, risk: FloatArray, time: float, bins: int, z: float
) -> list[dict[str, Any]]:
    """Rows of equal risk share a bin. Each bin has its own curve of censoring, so `observed` is its
    Kaplan-Meier or Aalen-Johansen estimate.
    """
    if not np.isfinite(risk).all():
        return []
    values, rank = np.unique(risk, return_inverse=True)
    if len(values) > bins:
        mass = np.bincount(rank, outcomes.mass)
        middles = (np.cumsum(mass) - mass / 2) / mass.sum()
        rank = np.unique(np.floor(middles * bins), return_inverse=True)[1][rank]
    found = []
    for number, rows in enumerate(rows_by_code(rank, rank.max() + 1), 1):
        own = outcomes.take(rows)
        weights = own.censoring.at(time)
        row = {"time": time, "bin": number, "n": int(own.units.count.sum())}
        row["predicted"] = own.mass @ risk[rows] / own.mass.sum()
        if weights.known:
            share, influence = weights.mean(1.0 * (own.event & ~weights.survivor))
            row |= _with_limits("observed", "", share, own.error(influence), z)
        found.append(row)
    return found


def _auc(weights: Weights, case: BoolArray, risk: FloatArray) -> tuple[float, FloatArray]:
    """The chance that a case has a higher risk than another row. Ties count a half."""
    rank = np.unique(risk, return_inverse=True)[1]
    cases, others = (np.bincount(rank, weights.mass * side) for side in (case, ~case))
    beaten = ((np.cumsum(others) - others / 2) / others.sum())[rank]
    beating = (1 - (np.cumsum(cases) - cases / 2) / cases.sum())[rank]
    auc = float((weights.mass * case) @ beaten / cases.sum())
    return auc, weights.influence(
        np.where(case, (beaten - auc) / cases.sum(), (beating - auc) / others.sum())
    )


def _with_limits(name: str, prefix: str, share: float, error: float, z: float) -> dict[str, float]:
    """A share of 0 or 1 has an error of 0, which is no measure of the doubt."""
    error = error if 1e-12 < share < 1 - 1e-12 else np.nan
    lower, upper = incidence_limits(np.array([share]), np.array([error]), z, "log-log")
    return {
        name: share,
        f"{prefix}std_error": error,
        f"{prefix}lower": lower[0],
        f"{prefix}upper": upper[0],
    }
