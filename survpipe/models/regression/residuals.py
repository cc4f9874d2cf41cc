"""Residuals of a parametric regression, under any censoring and truncation."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.numerics import quietly
from survpipe.families.logs import log_complement
from survpipe.models.regression.fit import Regression
from survpipe.observations.data import KINDS, REGION, RIGHT, Observations, place_of
from survpipe.observations.kinds import kinds_of


class Residuals:
    def __init__(self, model: Regression) -> None:
        self.model, self.data = model, model.data
        self.theta = model.own_theta(model.point)
        self.entry = np.full(len(self.data), -np.inf) if self.data.entry is None else self.data.entry
        self.event = self.data.kind != RIGHT
        self.lower, self.upper = self._hazard(self.data.lower), self._hazard(self.data.upper)

    @quietly
    def table(self) -> pd.DataFrame:
        model, data = self.model, self.data
        cox_snell = np.where(self.event, _mean_within(self.lower, self.upper), self.lower)
        if (in_union := data.kind == REGION).any():
            cox_snell[in_union] = self._mean_within_unions()[in_union]
        martingale = self.event - cox_snell
        deviance = np.sqrt(np.maximum(-2 * (martingale + special.xlogy(self.event, cox_snell)), 0.0))
        median = model.family.quantile(np.array(0.5), self.theta)
        if not model.fit.converged[0]:
            location = model.inference.values(lambda at: model.theta(at, model.covariates, None)[..., 0])
            median[np.isnan(location[0])] = np.nan
        columns = {
            "fitted": median,
            "standardized": np.where(np.isnan(median), np.nan, self._standardized(cox_snell)),
            "cox_snell": cox_snell,
            "martingale": martingale,
            "deviance": np.sign(martingale) * deviance,
        }
        return pd.DataFrame(
            {"line": data.line, "count": data.count, "event": self.event}
            | {name: np.where(np.isfinite(values), values, np.nan) for name, values in columns.items()}
        )

    def as_observations(self) -> Observations:
        """The Cox-Snell residuals, censored as their rows are. A union of intervals becomes its hull."""
        lower, upper = self.lower, np.where(self.event, self.upper, np.inf)
        kind = pd.Categorical.from_codes(kinds_of(lower, upper), KINDS)
        frame = {
            "line": self.data.line,
            "lower": lower,
            "upper": upper,
            "kind": kind,
            "count": self.data.count,
        }
        roles = {}
        if self.data.weight is not None:
            frame[place_of("weight")], roles["weight"] = self.data.weight, self.data.roles["weight"]
        plain = replace(self.data, frame=pd.DataFrame(frame), roles=roles, source_columns={}, regions={})
        return plain.take(np.isfinite(lower))

    @quietly
    def _hazard(self, times: FloatArray) -> FloatArray:
        """The cumulative hazard of a lifetime that is known to lie in its row's truncation window."""
        family, end = self.model.family, self.data.truncated_after
        times = np.maximum(times, self.entry)
        if end is None:
            return family.log_survival(self.entry, self.theta) - family.log_survival(times, self.theta)
        beyond = np.where(times >= end, -np.inf, family.log_interval(times, end, self.theta))
        return np.maximum(family.log_interval(self.entry, end, self.theta) - beyond, 0.0)

    def _mean_within_unions(self) -> FloatArray:
        sample = self.model.sample
        assert sample.pieces is not None
        total, chance = np.zeros(len(self.data)), np.zeros(len(self.data))
        for piece in sample.pieces.swapaxes(0, 1):
            lower, upper = (self._hazard(ends) for ends in piece[sample.region].T)
            weight = np.where(lower < upper, np.exp(self.lower - lower) * -np.expm1(lower - upper), 0.0)
            total += np.where(weight > 0, weight * _mean_within(lower, upper), 0.0)
            chance += weight
        return total / chance

    def _standardized(self, cox_snell: FloatArray) -> FloatArray:
        family, data = self.model.family, self.data
        times = data.lower.copy()
        if (vague := self.event & ~data.exact).any():
            theta = self.theta[vague]
            end = np.full(len(theta), np.inf) if data.truncated_after is None else data.truncated_after[vague]
            inside = family.log_interval(self.entry[vague], end, theta) + log_complement(-cox_snell[vague])
            times[vague] = family.quantile(
                np.exp(family.log_cdf(self.entry[vague], theta)) + np.exp(inside), theta
            )
        return family.residual(times, self.theta)


def _mean_within(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """The mean of a unit exponential that is known to lie between two values."""
    return lower + 1 - np.where(upper == np.inf, 0.0, 1 / special.exprel(upper - lower))
