"""One family fitted to one group's rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, name_lines
from survpipe.core.result import ResultWarning
from survpipe.families import Family, LocationScale
from survpipe.families.distribution import Distribution
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units, influence
from survpipe.inference.wald import Limits
from survpipe.likelihood.condense import FewerRows
from survpipe.likelihood.diagnosis import fit_warnings
from survpipe.likelihood.expected import Plan, expected_information
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.newton import Derivatives, invert_information
from survpipe.likelihood.sample import sample_of
from survpipe.nonparametric.lifetimes import in_group
from survpipe.observations.data import Observations
from survpipe.resampling.calibrated import calibrated

_FEW_ROWS = 2000
_MOST_GROUPS_WITH_CLUSTERS = 100


@dataclass(frozen=True, eq=False)
class GroupFit:
    """One group's fit. For the criteria and the tests across groups, one may stand for a batch of them."""

    group: str | None
    data: Observations
    fit: Fit
    """Its covariance follows `plan`, if there is one."""
    inference: Inference
    fixed: dict[int, float]
    plan: Plan | None = None

    @property
    def family(self) -> Family:
        return self.fit.likelihood.family

    @property
    def converged(self) -> bool:
        return bool(self.fit.converged.all())

    @property
    def law(self) -> Distribution:
        return Distribution(self.family, self.fit.estimate[0])

    @property
    def loglik(self) -> float:
        return float(self.fit.loglik.sum())

    def derivatives(self, theta: FloatArray) -> Derivatives:
        """At `theta` (b, p), in the free parameters, with the expected information where there is a plan."""
        loglik, score, information = self.fit.likelihood.derivatives(theta)
        if self.plan is not None and np.isfinite(theta).all():
            information = expected_information(Distribution(self.family, theta[0]), self.plan)[None]
        free = self.fit.free
        return Derivatives(loglik, score[:, free], information[:, free][:, :, free])

    def warnings(self) -> list[ResultWarning]:
        warnings = fit_warnings(self.fit, about=self.group)
        if not self.converged:
            return warnings
        where = in_group(self.group)
        if self.family.excess and self.fit.free[-1] and self.law.parameters["shape"] <= 2:
            message = (
                f"The shape{where} is {self.law.parameters['shape']:.3g}. At 2 or below, the limits of a fit "
                "with a threshold lose their stated level. The estimate is a local maximum: the likelihood "
                "is unbounded at an exact first failure. Set `threshold` to a known value, or leave it out."
            )
            warnings.append(ResultWarning("nonregular", message, self.group))
        if self.inference.clusters == 1:
            message = (
                f"There is one cluster{where}, so there are no robust errors. If the rows are independent, "
                "set `cluster` to null."
            )
            warnings.append(ResultWarning("no_finite_estimate", message, self.group))
        elif np.isnan(self.inference.covariance).any():
            message = (
                f"The likelihood{where} peaks at a corner, such as a minimum equal to an inspection time, "
                "so some estimates have no standard error. Choose another family if you need limits."
            )
            warnings.append(ResultWarning("nonregular", message, self.group))
        return warnings


def fit_rows(
    family: Family, data: Observations, fixed: dict[int, float], fewer: FewerRows | None = None
) -> Fit:
    """`fewer` lets several families share the work of reducing the rows of `data`."""
    sample = sample_of(data, family)
    # One location-scale fit costs less than the reduction would. Robust errors need every row.
    if len(data) <= _FEW_ROWS or data.robust or (fewer is None and isinstance(family, LocationScale)):
        return fit_batch(family, sample, fixed=fixed)
    return (fewer or FewerRows(sample)).fit(family, fixed)


def fit_group(
    family: Family,
    group: str | None,
    data: Observations,
    fixed: dict[int, float],
    limits: Limits,
    plan: Plan | None = None,
    fewer: FewerRows | None = None,
    censoring_time: float | str | None = None,
) -> GroupFit:
    threshold = {family.parameters[k]: value for k, value in fixed.items()}.get("threshold", -np.inf)
    early = (data.upper < threshold) | ((data.upper == threshold) & ~(data.exact & family.peaks_at_edge))
    if early.any():
        raise InputError(
            f"{data.account.source}: nothing can fail by the threshold, {threshold:g}, but something has "
            f"({name_lines(data.line[early].tolist(), limit=3)}). Lower `threshold`, or set it to true."
        )
    if limits.interval == "calibrated":
        # The draws copy the rows one by one.
        fit = fit_batch(family, sample_of(data, family), fixed=fixed)
    else:
        fit = fit_rows(family, data, fixed, fewer)
    if plan is not None and fit.converged[0]:
        covariance, free = fit.covariance.copy(), np.ix_(fit.free, fit.free)
        information = expected_information(Distribution(family, fit.estimate[0]), plan)
        covariance[0][free] = invert_information(information[free])
        fit = replace(fit, covariance=covariance)
    inference = calibrated(Inference.of(fit, limits), data, censoring_time)
    if data.robust:
        inference = inference.robust(fit, _units(data))
    return GroupFit(group, data, fit, inference, fixed, plan)


def shared_covariance(fits: Sequence[GroupFit]) -> FloatArray | None:
    """Of all the groups' parameters in turn, where they may share clusters. None if there are too many."""
    if not 1 < len(fits) <= _MOST_GROUPS_WITH_CLUSTERS or not fits[0].data.has("cluster"):
        return None
    clusters = len(fits[0].data.frame["cluster"].array.categories)
    influences = np.zeros((clusters, len(fits), fits[0].family.size))
    for position, each in enumerate(fits):
        if each.converged:
            scores = each.fit.likelihood.row_scores(each.fit.estimate)[0]
            influences[:, position] = influence(each.fit.covariance[0], scores, _units(each.data), clusters)
    return influences.reshape(clusters, -1).T @ influences.reshape(clusters, -1)


def _units(data: Observations) -> Units:
    """The codes are those of the whole dataset, so that they match between groups."""
    return Units(data.count, data.codes("cluster") if data.has("cluster") else None, data.weight)


def criteria(fits: list[GroupFit]) -> dict[str, Any]:
    """The log-likelihood and information criteria of some groups together."""
    parameters = sum(int(each.fit.free.sum()) * len(each.fit.loglik) for each in fits)
    units = sum(each.data.subjects for each in fits)
    found = criteria_of(sum(each.loglik for each in fits), parameters, units)
    # A weighted log-likelihood grows with the unit of the weights, which a penalty does not.
    return found | {"aic": np.nan, "bic": np.nan} if fits[0].data.has("weight") else found


def criteria_of(loglik: Any, parameters: Any, units: Any) -> dict[str, Any]:
    """From numbers, or from arrays of them."""
    return {
        "loglik": loglik,
        "aic": 2 * parameters - 2 * loglik,
        "bic": parameters * np.log(units) - 2 * loglik,
        "parameters": parameters,
    }
