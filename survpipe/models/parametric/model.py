"""A distribution fitted to each group, as it is stored and as it predicts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import finite_or_nan
from survpipe.core.state import stored_as
from survpipe.families import Family
from survpipe.fits.model import Draws, ParametricModel, Window, draw_within, term_covariance
from survpipe.fits.rows import Split, survival_by_part
from survpipe.inference.inference import Inference
from survpipe.inference.laws import Laws
from survpipe.inference.quantities import Function


@stored_as("group_law")
@dataclass(frozen=True, eq=False)
class GroupLaw:
    family: Family
    inference: Inference
    last_time: float
    bound: FloatArray | None
    """With no failures, the law at the lower bound on life. It gives the only limits that there are."""

    def quantiles(self, probabilities: FloatArray) -> dict[str, Any]:
        columns = Laws(self.inference, self.family).quantiles(probabilities).columns("time")
        if self.bound is not None:
            columns["lower"] = finite_or_nan(self.family.quantile(probabilities, self.bound))
        return {"probability": probabilities, **columns, "extrapolated": columns["time"] > self.last_time}

    def survival(self, times: FloatArray) -> dict[str, Any]:
        columns = Laws(self.inference, self.family).survival(times).columns("survival")
        if self.bound is not None:
            columns["lower"] = np.exp(self.family.log_survival(times, self.bound))
        return {"time": times, **columns, "extrapolated": times > self.last_time}


@stored_as("distribution")
@dataclass(frozen=True, eq=False)
class DistributionModel(ParametricModel):
    family: Family
    groups: Split
    laws: list[GroupLaw]
    shared_covariance: FloatArray | None
    """Of all the groups' parameters, where groups may share clusters."""

    @cached_property
    def thetas(self) -> FloatArray:
        return np.concatenate([law.inference.point for law in self.laws])

    @cached_property
    def joint(self) -> Inference:
        parts, size = [law.inference for law in self.laws], self.family.size
        if self.shared_covariance is not None:
            covariance = self.shared_covariance.copy()
        elif len(parts) > 1 and parts[0].clusters:
            raise Unavailable("There are too many groups to work out how their clusters tie them together.")
        else:
            covariance = np.zeros((self.thetas.size, self.thetas.size))
        for first, part in zip(range(0, len(covariance), size), parts, strict=True):
            covariance[first : first + size, first : first + size] = part.covariance[0]
        unit = np.hstack([part.unit for part in parts])
        return replace(
            parts[0].with_wald(), point=self.thetas.reshape(1, -1), covariance=covariance[None], unit=unit
        )

    def covariance(self) -> pd.DataFrame:
        family, names = self.family, [term.name for term in self.family.terms]
        labels = self.groups.labels
        index = pd.MultiIndex.from_product([labels, names], names=["group", "term"]) if labels else names
        weights = np.kron(np.eye(len(self.laws)), family.term_weights)
        found = self.joint.linearise(weights.astype(np.float64, copy=False))
        growth = np.where([term.log for term in family.terms], family.report(self.thetas), 1.0)
        return term_covariance(found, growth.ravel(), index)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        return survival_by_part(self.groups, rows, times, lambda group: self.laws[group].survival(times))

    def log_survival(self, rows: pd.DataFrame, times: FloatArray) -> Function:
        own = self.groups.own_parts(rows)
        return lambda at: self.family.log_survival(
            times, at.reshape(*at.shape[:-1], *self.thetas.shape)[..., own, :]
        )

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        return -self.family.quantile(np.array(0.5), self.thetas)[self.groups.own_parts(rows)]

    def draw(self, rows: pd.DataFrame, window: Window, rng: np.random.Generator, size: int) -> Draws:
        theta = self.thetas[self.groups.own_parts(rows)]
        return Draws(draw_within(self.family, theta, window, rng.random((size, len(rows)))))
