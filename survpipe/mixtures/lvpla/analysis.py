"""LVPLA: a mixture in which the missing labels of the censored rows are parameters."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.errors import listing
from survpipe.core.options import Interval, Level, Times
from survpipe.core.result import ResultWarning
from survpipe.likelihood.wald import Estimates
from survpipe.mixtures.estimates import MixtureEstimates, estimate_lvpla, estimate_pla, refit, terms_of
from survpipe.mixtures.lvpla import assignment_tables
from survpipe.mixtures.lvpla.enumeration import log_assignments
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.search import EFFORT, Outcome, Plan, Search
from survpipe.mixtures.pla.analysis import curves_of, failure_warning
from survpipe.mixtures.shared import tables
from survpipe.mixtures.shared.profiles import profile_table
from survpipe.mixtures.shared.reading import (
    Details,
    Families,
    Mixture,
    Proportions,
    known_proportions,
    read_mixture,
)
from survpipe.mixtures.shared.tables import Curves, MixtureResult
from survpipe.observations.analysis import analysis
from survpipe.observations.data import KINDS, Observations

# In LVPLA's standard errors. Beyond it, LVPLA's 95% interval leaves out PLA's estimate.
_MATERIAL_DIFFERENCE = 1.96

_Search = Annotated[
    Search,
    Field(
        description="`auto` proves its optimum. `exhaustive`, `barriers` and `scenarios` are as published."
    ),
]
_Effort = Annotated[
    int, Field(ge=0, description="The work at which a search stops, in evaluations of one row's likelihood.")
]
_RunnersUp = Annotated[int, Field(ge=0, le=100, description="How many of the next best assignments to list.")]
_LatentIntervals = Annotated[
    bool, Field(description="Whether a row in a union of intervals is assigned to one of the intervals too.")
]
_Barriers = Annotated[
    int | None,
    Field(
        ge=0,
        description="The most changes of population that `barriers` and `scenarios` try. "
        "By default 2(k - 1), or as many of those as `effort` allows.",
    ),
]
_Scenarios = Annotated[int, Field(ge=10, description="Random assignments in each run of `scenarios`.")]
_Runs = Annotated[
    int, Field(ge=1, description="How often `scenarios` is run, to see whether the runs agree.")
]
_Seed = Annotated[int, Field(ge=0, description="The seed of `scenarios`.")]


@analysis()
def lvpla(
    data: Observations,
    *,
    family: Families = "weibull",
    search: _Search = "auto",
    proportions: Proportions = None,
    latent_intervals: _LatentIntervals = False,
    level: Level = 0.95,
    interval: Interval = "wald",
    times: Times = (),
    runners_up: _RunnersUp = 5,
    details: Details = True,
    effort: _Effort = EFFORT,
    barriers: _Barriers = None,
    scenarios: _Scenarios = 1000,
    runs: _Runs = 5,
    seed: _Seed = 0,
) -> MixtureResult:
    """Assign the censored rows to populations, and fit those, so that the likelihood is greatest."""
    data.require("lvpla", KINDS, entry=False, instead="Use `pla`, which allows for truncation.")
    mixture = read_mixture("lvpla", data, family)
    problem = mixture.problem
    shares = (
        proportions
        if proportions is None or proportions == "estimated"
        else known_proportions(proportions, mixture.names)
    )
    plan = Plan(search, effort, runners_up, latent_intervals, barriers, scenarios, runs, seed)
    estimates = estimate_lvpla(problem, level, interval, shares, plan)
    summary = {
        "objective": np.nan,
        "upper_bound": np.nan,
        "certified": False,
        "search": search,
        "proof": "none",
    }
    result = MixtureResult(
        summary={**summary, **mixture.summary(), "interval": interval, "level": level},
        tables={"parameters": tables.parameter_table(mixture, estimates.values)},
    )
    if (outcome := estimates.outcome) is None:
        nothing = np.zeros((problem.k, len(problem.weight)))
        result.tables["assignment"] = assignment_tables.assignment_table(mixture, nothing)
        result.warnings = mixture.undetermined_warnings() or [_failure_warning(estimates)]
        return result
    best = outcome.ranking.best
    result.summary |= _search_summary(outcome)
    result.tables |= _search_tables(mixture, outcome, runners_up)
    if not outcome.certified:
        result.warnings.append(_uncertified_warning(outcome, search))
    sizes = problem.labelled_sizes + best.assignment.sum(axis=1)
    result.curves = Curves(mixture.names, problem.families, best.fits.theta, np.log(sizes / sizes.sum()))
    if times:
        result.tables["landmarks"] = result.curves.table(np.array(times, dtype=np.float64))
    if details:
        beside = _compare_with_pla(result, mixture, estimates.values, level)
        result.tables["barriers"] = assignment_tables.barrier_table(mixture, best.assignment)
        result.tables["covariance"] = _covariance_table(mixture, outcome)
        result.tables |= tables.figure_tables(mixture, result.curves, **beside)
        result.tables["profile"] = _profile_table(mixture, outcome)
    return result


def _search_summary(outcome: Outcome) -> dict[str, Any]:
    ranking = outcome.ranking
    summary = {
        "objective": ranking.best.objective,
        "upper_bound": np.maximum(outcome.verdict.upper_bound, ranking.best.objective),
        "certified": outcome.certified,
        "proof": outcome.proof,
        "tolerance": ranking.tolerance,
        "log10_assignments": log_assignments(ranking.problem) / np.log(10),
        "work": ranking.work,
        "barriers": len(assignment_tables.changes_in_time(ranking.best.assignment)[2]),
    }
    if outcome.most_barriers is not None:
        summary["most_barriers"] = outcome.most_barriers
    if outcome.scenarios is not None:
        summary["agreement"] = outcome.scenarios.agreement
    return summary


def _search_tables(mixture: Mixture, outcome: Outcome, runners_up: int) -> dict[str, pd.DataFrame]:
    problem, assignment = outcome.ranking.problem, outcome.ranking.best.assignment
    made = {"assignment": assignment_tables.assignment_table(mixture, assignment)}
    if runners_up:
        made["runners_up"] = assignment_tables.runner_up_table(mixture, outcome, runners_up)
    if outcome.scenarios is not None:
        made["scenario_membership"] = tables.membership_table(mixture, outcome.scenarios.membership)
    if isinstance(problem, LatentIntervals):
        made["intervals"] = assignment_tables.interval_table(mixture, problem, assignment)
    return made


def _failure_warning(estimates: MixtureEstimates) -> ResultWarning:
    if estimates.full is not None:
        return failure_warning(estimates.full, ", so the proportions cannot be `estimated`")
    message = "No assignment that LVPLA tried could be fitted. Choose families with fewer parameters."
    return ResultWarning("not_converged", message)


def _uncertified_warning(outcome: Outcome, search: str) -> ResultWarning:
    ranking = outcome.ranking
    if search in ("barriers", "scenarios"):
        reason = f"`{search}` tries only some assignments. Use `search: auto` for a proof"
    elif ranking.unfitted:
        reason = "some assignments have no finite estimate. Choose families with fewer parameters"
    else:
        reason = "the proof needs more work than `effort` allows. Raise `effort` if the gap matters"
    gap = max(outcome.verdict.upper_bound - ranking.best.objective, 0.0)
    reach = (
        "No bound on the objective is known." if np.isnan(gap) else f"Another may score up to {gap:.3g} more."
    )
    return ResultWarning(
        "not_certified", f"The assignment is the best found, but is not proven best: {reason}. {reach}"
    )


def _compare_with_pla(
    result: MixtureResult, mixture: Mixture, own: Estimates, level: float
) -> dict[str, Curves]:
    """Add PLA's estimates to `result`, with a warning for each population on which the methods disagree."""
    families, other = mixture.problem.families, estimate_pla(mixture.problem, level)
    terms, difference = terms_of(families), (own.estimate - other.values.estimate) / own.std_error
    result.tables["comparison"] = tables.frame(
        **tables.term_columns(mixture, terms),
        lvpla=own.estimate,
        pla=other.values.estimate,
        pla_std_error=other.values.std_error,
        pla_lower=other.values.lower,
        pla_upper=other.values.upper,
        difference=difference,
    )
    assert other.full is not None
    result.summary["pla_loglik"] = other.full.fit.loglik[0]
    if not other.full.converged:
        message = failure_warning(other.full, ", so nothing checks LVPLA's estimates").message
        result.warnings.append(ResultWarning("methods_disagree", message))
        return {}
    judged = {*tables.defining_terms(families), *((i, "proportion") for i in range(len(families)))}
    for i, name in enumerate(mixture.names):
        apart = [
            f"{term[1]} ({own.estimate[n]:.4g} against {other.values.estimate[n]:.4g})"
            for n, term in enumerate(terms)
            if term[0] == i and term in judged and abs(difference[n]) > _MATERIAL_DIFFERENCE
        ]
        if apart:
            message = (
                f"For the population {name!r}, LVPLA and PLA differ by more than LVPLA's margin of error in "
                f"{listing(apart)}. Random censoring and unequal proportions bias LVPLA; prefer PLA."
            )
            result.warnings.append(ResultWarning("methods_disagree", message, name))
    return {"pla_survival": curves_of(mixture, other.full)}


def _covariance_table(mixture: Mixture, outcome: Outcome) -> pd.DataFrame:
    """Given the assignment the populations are fitted apart, so only pairs within one are listed."""
    families, fits = mixture.problem.families, outcome.ranking.best.fits
    terms = tables.defining_terms(families)
    covariance, first = np.full((len(terms), len(terms)), np.nan), 0
    for family, theta, own in zip(families, fits.theta, fits.covariance, strict=True):
        slopes, block = tables.term_slopes(family, theta), slice(first, first + family.size)
        covariance[block, block] = slopes @ own[: family.size, : family.size] @ slopes.T
        first += family.size
    return tables.covariance_table(mixture, terms, covariance)


def _profile_table(mixture: Mixture, outcome: Outcome) -> pd.DataFrame:
    families, fits, terms = mixture.problem.families, [], []
    for family in dict.fromkeys(families):
        populations = np.flatnonzero([other is family for other in families])
        wanted = [(n, position) for n in range(len(populations)) for position in range(family.size)]
        fits.append((refit(outcome, populations), wanted))
        terms += [(int(populations[n]), family.parameters[position]) for n, position in wanted]
    return profile_table(mixture, fits, terms)
