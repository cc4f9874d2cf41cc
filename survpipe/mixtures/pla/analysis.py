"""PLA: the ordinary likelihood of a mixture whose censored rows have no label."""

import numpy as np
import pandas as pd

from survpipe.core.options import Interval, Level, Times
from survpipe.core.result import ResultWarning
from survpipe.likelihood.newton import NOT_CONVERGED
from survpipe.mixtures.estimates import estimate_pla, proportion_slopes
from survpipe.mixtures.pla.likelihood import FullFit
from survpipe.mixtures.shared import tables
from survpipe.mixtures.shared.profiles import profile_table
from survpipe.mixtures.shared.reading import Details, Families, Mixture, read_mixture
from survpipe.mixtures.shared.tables import Curves, MixtureResult
from survpipe.observations.analysis import analysis
from survpipe.observations.data import Observations


@analysis()
def pla(
    data: Observations,
    *,
    family: Families = "weibull",
    level: Level = 0.95,
    interval: Interval = "wald",
    times: Times = (),
    details: Details = True,
) -> MixtureResult:
    """Fit each population and its proportion, summing over the unknown labels of the censored rows."""
    mixture = read_mixture("pla", data, family)
    problem = mixture.problem
    estimates = estimate_pla(problem, level, interval, mixture.windows)
    result = MixtureResult(
        summary={"loglik": np.nan, "aic": np.nan, **mixture.summary(), "interval": interval, "level": level},
        tables={"parameters": tables.parameter_table(mixture, estimates.values)},
        warnings=mixture.undetermined_warnings(),
    )
    full = estimates.full
    if full is None or not full.converged:
        result.tables["membership"] = tables.membership_table(mixture, np.zeros((0, len(problem.weight))))
        result.warnings += [] if full is None else [failure_warning(full)]
        return result
    loglik, likelihood = full.fit.loglik[0], full.likelihood
    result.summary.update(
        loglik=loglik, aic=2 * (likelihood.width - loglik), starts=full.starts, maxima=full.maxima
    )
    result.tables["membership"] = tables.membership_table(
        mixture, likelihood.membership(full.fit.estimate[0])
    )
    result.curves = curves_of(mixture, full)
    if times:
        result.tables["landmarks"] = result.curves.table(np.array(times, dtype=np.float64))
    if details:
        result.tables["covariance"] = _covariance_table(mixture, full)
        result.tables |= tables.figure_tables(mixture, result.curves)
        terms = [(i, name) for i, own in enumerate(problem.families) for name in own.parameters]
        result.tables["profile"] = profile_table(
            mixture, [(full.fit, [(0, n) for n in range(len(terms))])], terms
        )
    return result


def curves_of(mixture: Mixture, full: FullFit) -> Curves:
    return Curves(mixture.names, mixture.problem.families, full.theta, full.log_proportions)


def failure_warning(full: FullFit, consequence: str = "") -> ResultWarning:
    advice = "Look for extreme times, or choose families with fewer parameters."
    if full.fit.status[0] == NOT_CONVERGED:
        return ResultWarning("not_converged", f"The PLA fit did not converge{consequence}. {advice}")
    cause = "The PLA likelihood keeps rising, or stays level, as its parameters run off without limit"
    return ResultWarning("no_finite_estimate", f"{cause}{consequence}. {advice}")


def _covariance_table(mixture: Mixture, full: FullFit) -> pd.DataFrame:
    families, likelihood = mixture.problem.families, full.likelihood
    slopes = np.zeros((likelihood.odds.start, likelihood.width))
    for family, theta, block in zip(families, full.theta, likelihood.blocks, strict=True):
        slopes[block, block] = tables.term_slopes(family, theta)
    slopes = np.concatenate([slopes, proportion_slopes(full)])
    terms = [*tables.defining_terms(families), *((i, "proportion") for i in range(len(families)))]
    return tables.covariance_table(mixture, terms, slopes @ full.fit.covariance[0] @ slopes.T)
