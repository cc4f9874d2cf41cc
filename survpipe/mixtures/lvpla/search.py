"""LVPLA on bare arrays: the choice of search, and what it has proven."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from survpipe.core.errors import InputError
from survpipe.mixtures.lvpla.barriers import USE_AUTO, Scenarios, search_barriers, search_scenarios
from survpipe.mixtures.lvpla.enumeration import enumerate_assignments, enumeration_work, log_assignments
from survpipe.mixtures.lvpla.latent_intervals import LatentIntervals
from survpipe.mixtures.lvpla.proof.branch_and_bound import Verdict, plain_bound, prove
from survpipe.mixtures.lvpla.proof.coordinates import has_coordinates
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.shared.problem import Problem

EFFORT = 1_000_000_000
# Up to this much work, enumerating is quicker than bounding.
_QUICK_ENUMERATION = 200_000
# Restarts lie about this many standard errors from the first start.
_RESTARTS, _RESTART_ERRORS, _MOVES_TRIED, _SHARE_FOR_RESTARTS = 30, 3.0, 5, 0.05

Search = Literal["auto", "exhaustive", "barriers", "scenarios"]


@dataclass(frozen=True)
class Plan:
    """The options of `lvpla` that concern the search."""

    search: Search = "auto"
    effort: int = EFFORT
    runners_up: int = 0
    latent_intervals: bool = False
    barriers: int | None = None
    scenarios: int = 1000
    runs: int = 5
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Outcome:
    """`ranking` is empty if no assignment could be fitted."""

    ranking: Ranking
    verdict: Verdict
    proof: str
    most_barriers: int | None = None
    scenarios: Scenarios | None = None

    @property
    def certified(self) -> bool:
        return self.proof != "none"


def find_assignment(problem: Problem, plan: Plan) -> Outcome:
    """No population may be `undetermined`."""
    latent = plan.latent_intervals and problem.regions.region is not None
    ranking = Ranking(
        LatentIntervals.over(problem, True) if latent else problem, plan.runners_up, plan.effort
    )
    if not problem.unlabelled:
        ranking.score(np.zeros((1, problem.k, 0)))
        return _enumerated(ranking, problem)
    work = enumeration_work(ranking.problem)
    if plan.search == "exhaustive" and work > plan.effort:
        raise InputError(
            f"An exhaustive search of about 10^{log_assignments(problem) / np.log(10):.0f} assignments takes "
            f"more work than `effort` allows. {USE_AUTO}"
        )
    if plan.search == "exhaustive" or (
        plan.search == "auto" and work <= _worth_enumerating(problem, plan, latent)
    ):
        enumerate_assignments(ranking)
        return _enumerated(ranking, problem)
    if latent:
        ranking.problem = LatentIntervals.over(problem, False)
    if plan.search == "auto":
        return _bound_latent_intervals(ranking, problem) if latent else _branch_and_bound(ranking, work)
    outcome = Outcome(ranking, Verdict(plain_bound(problem), np.inf), "none")
    if plan.search == "barriers":
        return replace(outcome, most_barriers=search_barriers(ranking, plan.barriers))
    return replace(
        outcome, scenarios=search_scenarios(ranking, plan.barriers, plan.scenarios, plan.runs, plan.seed)
    )


def _worth_enumerating(problem: Problem, plan: Plan, latent: bool) -> int:
    if latent or not has_coordinates(problem):
        return plan.effort
    # Without concavity a fit may be a local maximum only, and bounding rules that out too.
    return min(_QUICK_ENUMERATION, plan.effort) if problem.concave else 0


def _enumerated(ranking: Ranking, problem: Problem) -> Outcome:
    if ranking.unfitted or not ranking.top:
        return Outcome(ranking, Verdict(plain_bound(problem), np.inf), "none")
    return Outcome(ranking, Verdict(ranking.best.objective + ranking.tolerance, -np.inf), "enumeration")


def _branch_and_bound(ranking: Ranking, enumeration: float) -> Outcome:
    """Where enumeration is affordable, it takes over once bounding has cost as much."""
    problem, effort = ranking.problem, ranking.effort
    if fallback := 2 * enumeration <= effort:
        ranking.effort = min(max(enumeration, effort / 20), effort - enumeration)
    ranking.climb(problem.rough_start.theta)
    if not ranking.top or not has_coordinates(problem):
        ranking.climb(problem.rough_fits.theta[0])
    verdict = prove(ranking) if ranking.top else Verdict(plain_bound(problem), np.inf)
    if ranking.top and verdict.upper_bound <= ranking.best.objective + ranking.tolerance:
        return Outcome(ranking, verdict, "branch and bound")
    if fallback:
        enumerate_assignments(ranking)
        if not ranking.unfitted:
            return _enumerated(ranking, problem)
    if problem.slopes:
        _climb_from_elsewhere(ranking, effort * _SHARE_FOR_RESTARTS)
    return Outcome(ranking, verdict, "none")


def _climb_from_elsewhere(ranking: Ranking, effort: float) -> None:
    """Regressions have many local optima, so without a proof the answer rests on trying several starts."""
    problem, start, spent = ranking.problem, ranking.problem.rough_start, 0
    errors = np.sqrt(np.diagonal(start.covariance, axis1=1, axis2=2))
    for step in np.random.default_rng(0).normal(0, _RESTART_ERRORS, (_RESTARTS, *errors.shape)):
        if spent >= effort:
            break
        other = Ranking(problem, max(ranking.runners_up, _MOVES_TRIED), effort - spent)
        other.climb(start.theta + step * errors)
        spent += other.work
        for scored in other.top:
            ranking.offer(scored)
    ranking.work += spent


def _bound_latent_intervals(ranking: Ranking, problem: Problem) -> Outcome:
    """Climb from the optimum of the problem with unions, whose bound holds here too."""
    unions = _branch_and_bound(Ranking(problem, 0, ranking.effort / 2), np.inf)
    ranking.work, ranking.runners_up = unions.ranking.work, max(ranking.runners_up, 1)
    if unions.ranking.top:
        ranking.climb(unions.ranking.best.fits.theta)
    return Outcome(ranking, Verdict(unions.verdict.upper_bound, np.inf), "none")
