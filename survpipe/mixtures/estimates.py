"""Both methods from bare arrays to estimates, with no tables. Simulation studies call these directly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.families import Family
from survpipe.families.base import quietly
from survpipe.likelihood.fit import Fit, fit_batch
from survpipe.likelihood.newton import CONVERGED, NO_FINITE_ESTIMATE, NOT_CONVERGED
from survpipe.likelihood.profile import profile_interval
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.terms import fit_terms, term_estimates
from survpipe.likelihood.wald import Estimates, wald
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.search import Outcome, Plan, find_assignment
from survpipe.mixtures.pla.likelihood import FullFit, maximise_mixture
from survpipe.mixtures.shared.problem import Problem

_QUANTILE_STEPS = 6


@dataclass(frozen=True, eq=False)
class MixtureEstimates:
    """`values` has one element for each of `terms_of(families)`. All are NaN unless `status` is CONVERGED."""

    values: Estimates
    status: int
    full: FullFit | None = None
    outcome: Outcome | None = None


def terms_of(families: Sequence[Family]) -> list[tuple[int, str]]:
    """The population and name of each reported term."""
    names = [[*(term.name for term in family.terms), "proportion"] for family in families]
    return [(i, name) for i, some in enumerate(names) for name in some]


def estimate_pla(
    problem: Problem, level: float = 0.95, interval: str = "wald", windows: Sample | None = None
) -> MixtureEstimates:
    if problem.undetermined.any():
        return _failure(problem, NO_FINITE_ESTIMATE)
    full = maximise_mixture(problem, windows)
    if not full.converged:
        return replace(_failure(problem, int(full.fit.status[0])), full=full)
    estimate, covariance, parts = full.fit.estimate[0], full.fit.covariance[0], []
    p, slopes = np.exp(full.log_proportions), proportion_slopes(full)
    std_error = np.sqrt(((slopes @ covariance) * slopes).sum(axis=1))
    logit = wald(special.logit(p), std_error / (p * (1 - p)), level)
    proportions = Estimates(p, std_error, special.expit(logit.lower), special.expit(logit.upper))
    for family, block in zip(problem.families, full.likelihood.blocks, strict=True):
        parts.append(term_estimates(family, estimate[block], covariance[block, block], level))
    values = _interleave(parts, proportions)
    return MixtureEstimates(
        _with_profile_limits(values, full, level) if interval == "profile" else values, CONVERGED, full
    )


def estimate_lvpla(
    problem: Problem,
    level: float = 0.95,
    interval: str = "wald",
    proportions: FloatArray | Literal["estimated"] | None = None,
    plan: Plan | None = None,
) -> MixtureEstimates:
    """The estimates are those of the best assignment found. `outcome.certified` says if it is proven."""
    if problem.undetermined.any():
        return _failure(problem, NO_FINITE_ESTIMATE)
    full = None
    if isinstance(proportions, str):
        full = maximise_mixture(problem)
        if not full.converged:
            return replace(_failure(problem, int(full.fit.status[0])), full=full)
        problem = replace(problem, log_proportions=full.log_proportions)
    elif proportions is not None:
        problem = replace(problem, log_proportions=np.log(proportions))
    outcome = find_assignment(problem, plan or Plan())
    if not outcome.ranking.top:
        return _failure(problem, NOT_CONVERGED)
    best, parts = outcome.ranking.best, []
    for i, family in enumerate(problem.families):
        if interval == "profile":
            terms = fit_terms(refit(outcome, np.array([i])), level, interval=interval)
            parts.append(Estimates(*(part[0] for part in terms)))
        else:
            size = family.size
            parts.append(
                term_estimates(
                    family, best.fits.theta[i, :size], best.fits.covariance[i, :size, :size], level
                )
            )
    sizes = problem.labelled_sizes + best.assignment.sum(axis=1)
    return MixtureEstimates(_interleave(parts, share_estimates(sizes, level)), CONVERGED, full, outcome)


def refit(outcome: Outcome, populations: IntArray) -> Fit:
    """The full fit, given the best assignment, of populations that have the same family."""
    problem, best = outcome.ranking.problem, outcome.ranking.best
    family, weights = problem.families[populations[0]], best.assignment[populations]
    if isinstance(problem, LatentIntervals):
        weights = problem.divide(populations, weights)[1]
        problem = problem.by_interval
    return fit_batch(
        family, problem.sample(populations, weights), start=best.fits.theta[populations, : family.size]
    )


def share_estimates(sizes: FloatArray, level: float) -> Estimates:
    """Each t / N, with the quantiles of an equal mixture of Beta(t, N - t + 1) and Beta(t + 1, N - t)."""
    total = sizes.sum()
    # An upper limit is 1 less the lower limit of the complement, and lower tails keep their digits.
    t, tail = np.r_[sizes, total - sizes], (1 - level) / 2
    a, b = np.array([t, t + 1]), np.array([total - t + 1, total - t])
    limit = special.betaincinv(t + 0.5, total - t + 0.5, tail)
    for _ in range(_QUANTILE_STEPS):
        below = special.betainc(a, b, limit).mean(axis=0)
        log_density = special.xlogy(a - 1, limit) + special.xlog1py(b - 1, -limit) - special.betaln(a, b)
        limit *= (tail / below) ** (below / (limit * np.exp(log_density).mean(axis=0)))
    p = sizes / total
    return Estimates(p, np.sqrt(p * (1 - p) / total), limit[: len(sizes)], 1 - limit[len(sizes) :])


def proportion_slopes(full: FullFit) -> FloatArray:
    """The derivatives of the k proportions in the parameters."""
    p, slopes = np.exp(full.log_proportions), np.zeros((len(full.theta), full.likelihood.width))
    slopes[:, full.likelihood.odds] = (np.diag(p) - np.outer(p, p))[:, :-1]
    return slopes


@quietly
def _with_profile_limits(values: Estimates, full: FullFit, level: float) -> Estimates:
    likelihood, families = full.likelihood, full.likelihood.problem.families

    def unbounded_terms(estimate: FloatArray) -> FloatArray:
        log_p = likelihood.log_proportions(estimate)
        logits, columns = log_p - np.log(-np.expm1(log_p)), []
        for i, (family, block) in enumerate(zip(families, likelihood.blocks, strict=True)):
            columns += [family.combine(estimate[..., block]), logits[..., i : i + 1]]
        return np.concatenate(columns, axis=-1)

    limits = np.concatenate(profile_interval(full.fit, unbounded_terms, level))
    logged = [log for family in families for log in (*(term.log for term in family.terms), False)]
    is_proportion = [name == "proportion" for _, name in terms_of(families)]
    lower, upper = np.where(is_proportion, special.expit(limits), np.where(logged, np.exp(limits), limits))
    return values._replace(lower=lower, upper=upper)


def _interleave(parts: list[Estimates], proportions: Estimates) -> Estimates:
    shares = np.array(proportions)
    columns = [block for i, part in enumerate(parts) for block in (np.array(part), shares[:, i : i + 1])]
    return Estimates(*np.concatenate(columns, axis=1))


def _failure(problem: Problem, status: int) -> MixtureEstimates:
    return MixtureEstimates(Estimates(*np.full((4, len(terms_of(problem.families))), np.nan)), status)
