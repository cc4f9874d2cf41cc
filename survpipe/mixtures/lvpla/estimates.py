"""LVPLA from bare arrays to a model, with no tables. Simulation studies call this directly.

Given the assignment every row has a label, so LVPLA's errors and tests are PLA's on those completed rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Estimates, Limits
from survpipe.likelihood.solve import Fit, Reason
from survpipe.mixtures.lvpla.search import Outcome, Plan, find_assignment
from survpipe.mixtures.pla.likelihood import FullFit, MixtureLikelihood, maximise_mixture
from survpipe.mixtures.shared.covariates import Covariates
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.parameters import PROPORTION, Parameters
from survpipe.mixtures.shared.problem import Problem
from survpipe.mixtures.shared.reading import Proportions, known_proportions

_QUANTILE_STEPS = 6


@dataclass(frozen=True, eq=False)
class Assigned:
    """The estimates given the best assignment found. `outcome.certified` says if it is proven."""

    outcome: Outcome
    names: Sequence[str]
    limits: Limits
    covariates: Covariates

    @cached_property
    def sizes(self) -> FloatArray:
        ranking = self.outcome.ranking
        return ranking.problem.labelled_sizes + ranking.best.assignment.sum(axis=1)

    @cached_property
    def model(self) -> MixtureModel:
        inference = Inference.of(self.fit, self.limits) if self.limits.interval == "profile" else self._wald
        return MixtureModel(self.names, self.outcome.ranking.problem.families, inference, self.covariates)

    @cached_property
    def fit(self) -> Fit:
        problem, best, wald = self.outcome.ranking.problem, self.outcome.ranking.best, self._wald
        completed = problem.completed(best.assignment)
        likelihood = MixtureLikelihood(completed, None, best.fits.theta, best.fits.scale(self.sizes))
        loglik, free = likelihood.derivatives(wald.point).loglik, np.ones(likelihood.width, dtype=bool)
        reason, iterations = np.array([Reason.NONE]), np.zeros(1, dtype=np.int64)
        return Fit(likelihood, wald.point, wald.covariance, loglik, reason, iterations, wald.point, free)

    def term_estimates(self) -> Estimates:
        values = np.array(self.model.term_estimates())
        shares = [name == PROPORTION for _, name in self.model.parameters.terms]
        values[:, shares] = share_estimates(self.sizes, self.limits)
        return Estimates(*values)

    @cached_property
    def _wald(self) -> Inference:
        fits, sizes = self.outcome.ranking.best.fits, self.sizes
        parameters = Parameters.of(self.outcome.ranking.problem)
        covariance = np.zeros((parameters.width, parameters.width))
        for block, own in zip(parameters.blocks, fits.covariance, strict=True):
            used = slice(block.stop - block.start)
            covariance[block, block] = own[used, used]
        covariance[parameters.odds, parameters.odds] = np.diag(1 / sizes[:-1]) + 1 / sizes[-1]
        point, unit = parameters.pack(fits.theta, sizes), parameters.unit(fits.scale(sizes))
        return Inference(self.limits, point[None], covariance[None], unit[None])


def estimate_lvpla(
    problem: Problem,
    names: Sequence[str],
    limits: Limits,
    proportions: Proportions = None,
    plan: Plan | None = None,
    covariates: Covariates | None = None,
) -> tuple[Assigned | None, FullFit | None]:
    """The estimates, if there are any; and PLA's fit, if that was to give the `proportions`."""
    full = None
    if problem.undetermined.any():
        return None, full
    if isinstance(proportions, str):
        full = maximise_mixture(problem)
        if not full.converged:
            return None, full
        problem = replace(problem, log_proportions=full.log_proportions)
    elif proportions is not None:
        problem = replace(problem, log_proportions=np.log(known_proportions(proportions, names)))
    outcome = find_assignment(problem, plan or Plan())
    return Assigned(outcome, names, limits, covariates or Covariates()) if outcome.ranking.top else None, full


def share_estimates(sizes: FloatArray, limits: Limits) -> Estimates:
    """Each t / N, with the quantiles of an equal mixture of Beta(t, N - t + 1) and Beta(t + 1, N - t)."""
    total = sizes.sum()
    # An upper limit is 1 less the lower limit of the complement, and lower tails keep their digits.
    t, tail = np.r_[sizes, total - sizes], limits.tail
    a, b = np.array([t, t + 1]), np.array([total - t + 1, total - t])
    limit = special.betaincinv(t + 0.5, total - t + 0.5, tail)
    for _ in range(_QUANTILE_STEPS):
        below = special.betainc(a, b, limit).mean(axis=0)
        log_density = special.xlogy(a - 1, limit) + special.xlog1py(b - 1, -limit) - special.betaln(a, b)
        limit *= (tail / below) ** (below / (limit * np.exp(log_density).mean(axis=0)))
    p = sizes / total
    return Estimates(
        p, np.sqrt(p * (1 - p) / total), *limits.keep(limit[: len(sizes)], 1 - limit[len(sizes) :])
    )
