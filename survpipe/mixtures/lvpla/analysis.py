"""LVPLA: a mixture in which the missing labels of the censored rows are parameters."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.errors import InputError
from survpipe.core.options import Interval, Level, Predict, Sides, Times
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import Estimates, Limits
from survpipe.mixtures.lvpla import assignment_tables
from survpipe.mixtures.lvpla.barriers import USE_AUTO
from survpipe.mixtures.lvpla.comparison import compare_with_pla
from survpipe.mixtures.lvpla.enumeration import log_assignments
from survpipe.mixtures.lvpla.estimates import estimate_lvpla
from survpipe.mixtures.lvpla.firmness import firmness_tables
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.proof.branch_and_bound import within_reach
from survpipe.mixtures.lvpla.proof.coordinates import has_coordinates
from survpipe.mixtures.lvpla.search import EFFORT, Outcome, Plan, Search
from survpipe.mixtures.pla.analysis import failure_warning
from survpipe.mixtures.pla.likelihood import FullFit
from survpipe.mixtures.shared import tables
from survpipe.mixtures.shared.batched import batched_mixture
from survpipe.mixtures.shared.covariates import LocationFormula, formula_columns
from survpipe.mixtures.shared.estimates import ESTIMATES
from survpipe.mixtures.shared.hypotheses import NullValues, read_hypothesis
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.problem import Problem
from survpipe.mixtures.shared.reading import (
    NEEDS,
    Details,
    Families,
    Mixture,
    Proportions,
    check_populations,
    read_mixture,
)
from survpipe.mixtures.shared.result import MixtureResult
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_populations
from survpipe.observations.data import Observations
from survpipe.observations.record import Accepts, Batched, Cost, Default, Options
from survpipe.observations.replicates import BatchedFit, Pattern
from survpipe.observations.traits import is_mixture, usual_family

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


_COST = Cost(7e-3, 1.2e-5)


def _batched(
    pattern: Pattern, family: Any, proportions: Any, level: float, sides: str, interval: str
) -> BatchedFit | None:
    names, limits = pattern.probe.labels("population")[1], Limits(level, sides, interval)

    def estimate(problem: Problem) -> Estimates | None:
        assigned, _ = estimate_lvpla(problem, names, limits, proportions)
        return assigned.term_estimates() if assigned and assigned.outcome.certified else None

    return batched_mixture(pattern, family, limits, estimate)


def _check(data: Observations, options: Options) -> None:
    check_populations(data, options)
    if options["formula"] is None:
        return
    if options["search"] in ("barriers", "scenarios"):
        raise InputError(
            f"`search: {options['search']}` places barriers along the time axis. With a `formula`, a row's "
            f"population depends on its covariates too, so the rows have no such order. {USE_AUTO}"
        )
    if options["latent_intervals"] and data.has("region"):
        raise InputError(
            "`latent_intervals` counts the rows of a union as alike, but with a `formula` each has its own "
            "chances. Leave it out, and the probability of the whole union is used."
        )


def _by_default(data: Observations) -> Default | None:
    if not is_mixture(data) or (data.exact & (data.codes("population") < 0)).any():
        return None
    return Default(5, "lvpla", {"family": usual_family(data)})


def _idle(data: Observations, options: Options) -> dict[str, str]:
    idle: dict[str, str] = {}
    if options["search"] != "scenarios":
        idle |= dict.fromkeys(("scenarios", "runs", "seed"), "It serves `search: scenarios`. Leave it out.")
    if options["search"] not in ("barriers", "scenarios"):
        idle["barriers"] = "It serves `search: barriers` and `search: scenarios`. Leave it out."
    if not data.has("region"):
        idle["latent_intervals"] = "No row lies in a union of intervals. Leave it out."
    return idle


@analysis(
    accepts=[Accepts(late_entry=False)],
    instead="Use `pla`, which allows for truncation.",
    needs=NEEDS,
    joins_rows=True,
    covariates=formula_columns,
    check=_check,
    idle=_idle,
    evidence=behind_populations,
    extrapolates=True,
    estimand="mixture",
    estimates=ESTIMATES,
    lean={"details": False, "runners_up": 0},
    batched=Batched(_batched, ignores=("runners_up",), cost=_COST),
    cost=_COST,
    by_default=_by_default,
    section="mixtures.fits:lvpla_section",
)
def lvpla(
    data: Observations,
    *,
    family: Families = "weibull",
    formula: LocationFormula = None,
    search: _Search = "auto",
    proportions: Proportions = None,
    latent_intervals: _LatentIntervals = False,
    level: Level = 0.95,
    sides: Sides = "two",
    interval: Interval = "wald",
    null_values: NullValues = None,
    times: Times = (),
    predict: Predict = (),
    runners_up: _RunnersUp = 5,
    details: Details = True,
    effort: _Effort = EFFORT,
    barriers: _Barriers = None,
    scenarios: _Scenarios = 1000,
    runs: _Runs = 5,
    seed: _Seed = 0,
) -> MixtureResult:
    """Assign the censored rows to populations, and fit those, so that the likelihood is greatest."""
    mixture = read_mixture(data, family, formula, predict=predict)
    problem = mixture.problem
    plan = Plan(search, effort, runners_up, latent_intervals, barriers, scenarios, runs, seed)
    hypothesis = read_hypothesis(mixture, null_values) if null_values else None
    limits = Limits(level, sides, interval)
    assigned, full = estimate_lvpla(problem, mixture.names, limits, proportions, plan, mixture.covariates)
    model = (
        assigned.model
        if assigned
        else MixtureModel.without_estimate(mixture.names, problem.families, limits, mixture.covariates)
    )
    terms = (assigned or model).term_estimates()
    summary = {
        "objective": np.nan,
        "upper_bound": np.nan,
        "certified": False,
        "search": search,
        "proof": "none",
    }
    result = MixtureResult(
        summary={**summary, **mixture.summary(), "interval": interval, "level": level},
        tables={
            **tables.coefficient_tables(mixture, model),
            "parameters": tables.parameter_table(mixture, terms),
        },
        warnings=mixture.warnings(),
        _model=model,
    )
    if assigned is None:
        nothing = np.zeros((problem.k, len(problem.weight)))
        result.tables["assignment"] = assignment_tables.assignment_table(mixture, nothing)
        result.warnings += mixture.undetermined_warnings() or [_failure_warning(full)]
        return result
    outcome = assigned.outcome
    result.summary |= _search_summary(outcome)
    result.tables |= _search_tables(mixture, outcome, runners_up)
    if not outcome.certified:
        result.warnings.append(_uncertified_warning(outcome, search))
    if hypothesis:
        result.tables["tests"] = hypothesis.table(model, assigned.fit)
    if times:
        result.tables["landmarks"] = tables.landmark_table(model, times)
    if details:
        beside = compare_with_pla(result, mixture, assigned, Limits(level, sides))
        if not problem.slopes:
            result.tables["barriers"] = assignment_tables.barrier_table(
                mixture, outcome.ranking.best.assignment
            )
        result.tables |= firmness_tables(mixture, outcome.ranking)
        result.tables["covariance"] = tables.covariance_table(mixture, model, apart=True)
        result.tables |= tables.figure_tables(mixture, model, **beside)
        result.tables["profile"] = tables.profile_table(mixture, assigned.fit)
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
    }
    if not ranking.problem.slopes:
        summary["barriers"] = len(assignment_tables.changes_in_time(ranking.best.assignment)[2])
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


def _failure_warning(full: FullFit | None) -> ResultWarning:
    if full is not None and not full.converged:
        return failure_warning(full, ", so the proportions cannot be `estimated`")
    message = "No assignment that LVPLA tried could be fitted. Choose families with fewer parameters."
    return ResultWarning("not_converged", message)


def _uncertified_warning(outcome: Outcome, search: str) -> ResultWarning:
    ranking = outcome.ranking
    if search in ("barriers", "scenarios"):
        reason = f"`{search}` tries only some assignments. Use `search: auto` for a proof"
    elif ranking.unfitted:
        reason = "some assignments have no finite estimate. Choose families with fewer parameters"
    elif ranking.problem.slopes and not has_coordinates(ranking.problem):
        reason = "with a `formula`, the proof needs a location-scale family. Choose one, such as weibull"
    elif not within_reach(ranking.problem):
        reason = "`formula` has too many columns for a proof with so many rows. Use fewer terms"
    else:
        reason = "the proof needs more work than `effort` allows. Raise `effort` if the gap matters"
    gap = max(outcome.verdict.upper_bound - ranking.best.objective, 0.0)
    reach = (
        "No bound on the objective is known." if np.isnan(gap) else f"Another may score up to {gap:.3g} more."
    )
    return ResultWarning(
        "not_certified", f"The assignment is the best found, but is not proven best: {reason}. {reach}"
    )
