"""PLA: the ordinary likelihood of a mixture whose censored rows have no label."""

from typing import Any

import numpy as np

from survpipe.core.options import (
    DRAWS,
    CensoringTime,
    DrawCount,
    Level,
    ParametricInterval,
    Predict,
    Seed,
    Sides,
    Times,
)
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import Limits
from survpipe.likelihood.newton import NOT_CONVERGED
from survpipe.mixtures.pla.calibrated import calibrate_replicates, with_calibration
from survpipe.mixtures.pla.estimates import estimate_pla
from survpipe.mixtures.pla.likelihood import FullFit
from survpipe.mixtures.pla.maxima import Maxima
from survpipe.mixtures.shared import tables
from survpipe.mixtures.shared.batched import batched_mixture
from survpipe.mixtures.shared.covariates import LocationFormula, MembershipFormula, formula_columns
from survpipe.mixtures.shared.estimates import ESTIMATES
from survpipe.mixtures.shared.hypotheses import NullValues, SameLaw, read_hypotheses, tests_table
from survpipe.mixtures.shared.reading import NEEDS, Details, Families, check_populations, read_mixture
from survpipe.mixtures.shared.result import MixtureResult
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_populations
from survpipe.observations.data import Observations
from survpipe.observations.record import Batched, Cost, Default
from survpipe.observations.replicates import BatchedFit, Pattern
from survpipe.observations.traits import has_few_events, is_mixture, usual_family
from survpipe.resampling.notes import idle_draws, note_calibration

# Of each population. The unlabelled rows make a mixture need more than a single law does.
_ENOUGH_EVENTS = 50
_COST = Cost(5e-3, 3e-6)


def _batched(
    pattern: Pattern, family: Any, level: float, sides: str, interval: str, draws: int, seed: int
) -> BatchedFit | None:
    names, limits = pattern.probe.labels("population")[1], Limits(level, sides, interval, draws, seed)
    return batched_mixture(
        pattern,
        family,
        limits,
        lambda problem: estimate_pla(problem, names, limits)[0].term_estimates(),
        calibrate_replicates,
    )


def _by_default(data: Observations) -> Default | None:
    if not is_mixture(data):
        return None
    return Default(
        4, "pla", {"family": usual_family(data)}, has_few_events(data, "population", _ENOUGH_EVENTS)
    )


@analysis(
    needs=NEEDS,
    joins_rows=True,
    covariates=formula_columns,
    check=check_populations,
    idle=idle_draws,
    evidence=behind_populations,
    extrapolates=True,
    estimand="mixture",
    estimates=ESTIMATES,
    lean={"details": False},
    batched=Batched(_batched, ignores=("details",), cost=_COST),
    cost=_COST,
    by_default=_by_default,
    section="mixtures.fits:pla_section",
)
def pla(
    data: Observations,
    *,
    family: Families = "weibull",
    formula: LocationFormula = None,
    membership_formula: MembershipFormula = None,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: ParametricInterval = "wald",
    null_values: NullValues = None,
    same_law: SameLaw = None,
    times: Times = (),
    predict: Predict = (),
    details: Details = True,
    draws: DrawCount = DRAWS,
    seed: Seed = 0,
    censoring_time: CensoringTime = None,
) -> MixtureResult:
    """Fit each population and its proportion, summing over the unknown labels of the censored rows."""
    mixture = read_mixture(data, family, formula, membership_formula, predict, nameless_events=True)
    problem = mixture.problem
    hypotheses = read_hypotheses(mixture, null_values, same_law)
    limits = Limits(level, sides, interval, draws, seed)
    model, full = estimate_pla(problem, mixture.names, limits, mixture.windows, mixture.covariates)
    model = with_calibration(model, mixture.data, censoring_time)
    result = MixtureResult(
        summary={"loglik": np.nan, "aic": np.nan, **mixture.summary(), "interval": interval, "level": level},
        tables={
            **tables.coefficient_tables(mixture, model),
            "parameters": tables.parameter_table(mixture, model.term_estimates()),
        },
        warnings=[*mixture.warnings(), *mixture.undetermined_warnings()],
        _model=model,
    )
    if full is None or not full.converged:
        result.tables["membership"] = tables.membership_table(mixture, np.zeros((0, len(problem.weight))))
        result.warnings += [] if full is None else [failure_warning(full)]
        return result
    note_calibration(result, {None: model.inference})
    loglik, likelihood = full.fit.loglik[0], full.likelihood
    result.summary.update(
        loglik=loglik, aic=2 * (likelihood.width - loglik), starts=full.starts, maxima=full.maxima
    )
    result.tables["membership"] = tables.membership_table(
        mixture, likelihood.membership(full.fit.estimate[0])
    )
    if full.maxima > 1:
        maxima = Maxima(model, full.peaks)
        result.tables["maxima"] = maxima.table()
        result.warnings += maxima.warnings()
    if hypotheses:
        result.tables["tests"] = tests_table(hypotheses, model, full.fit)
    if times:
        result.tables["landmarks"] = tables.landmark_table(model, times)
    if details:
        result.tables["covariance"] = tables.covariance_table(mixture, model)
        result.tables |= tables.figure_tables(mixture, model)
        result.tables["profile"] = tables.profile_table(mixture, full.fit)
    return result


def failure_warning(full: FullFit, consequence: str = "") -> ResultWarning:
    advice = "Look for extreme times, or choose families with fewer parameters."
    if full.likelihood.parameters.membership_slopes:
        advice = (
            "A covariate may separate the populations, as when a level has no row of one. Use fewer terms in "
            "`membership_formula`, or merge that level with another."
        )
    if full.fit.status[0] == NOT_CONVERGED:
        return ResultWarning("not_converged", f"The PLA fit did not converge{consequence}. {advice}")
    cause = "The PLA likelihood keeps rising, or stays level, as its parameters run off without limit"
    return ResultWarning("no_finite_estimate", f"{cause}{consequence}. {advice}")
