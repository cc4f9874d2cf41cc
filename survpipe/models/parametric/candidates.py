"""The models that `compare_families` fits to each group, and why one may have no place in the ranking."""

from collections.abc import Callable, Sequence
from functools import partial

from survpipe.core.errors import InputError
from survpipe.core.result import ResultWarning
from survpipe.families import Family, get_family
from survpipe.families.cured import Cured
from survpipe.families.spline import Spline
from survpipe.inference.wald import Limits
from survpipe.likelihood.condense import FewerRows
from survpipe.likelihood.solve import Reason
from survpipe.models.cure.diagnosis import short_follow_up, still_to_fail
from survpipe.models.parametric.fit import GroupFit, fit_group
from survpipe.models.parametric.terms import require_smooth
from survpipe.models.spline.knots import negative_hazard, spline_for
from survpipe.nonparametric.lifetimes import in_group
from survpipe.observations.data import Observations

Candidate = Callable[[Observations], Family]
"""A spline's knots follow the rows of its group."""


def candidates(
    families: Sequence[str], knots: Sequence[int], links: Sequence[str], cured: Sequence[str]
) -> dict[str, Candidate]:
    def whatever_the_rows(family: Family) -> Candidate:
        return lambda _: family

    return {
        **{name: whatever_the_rows(get_family(name)) for name in families},
        **{f"spline_{link}_{k}": partial(spline_for, knots=k, link=link) for link in links for k in knots},
        **{f"{name}_cure": whatever_the_rows(Cured(get_family(name))) for name in cured},
    }


def attempt(
    candidate: Candidate, group: str | None, rows: Observations, limits: Limits, fewer: FewerRows
) -> GroupFit | str:
    """A sound fit, or the reason that there is none."""
    try:
        family = candidate(rows)
        if limits.interval == "profile":
            require_smooth(family)
        fitted = fit_group(family, group, rows, {}, limits, fewer=fewer)
    except InputError as refusal:
        return str(refusal)
    if fitted.fit.reason[0] == Reason.SEPARATION:
        return f"The data{in_group(group)} show no plateau, so there is no cured share to estimate."
    if not fitted.converged:
        return fitted.warnings()[0].message
    falls = negative_hazard(family, fitted.law.theta, group) if isinstance(family, Spline) else []
    return falls[0].message if falls else fitted


def doubts_of_cure(fitted: GroupFit) -> list[ResultWarning]:
    if not isinstance(family := fitted.family, Cured):
        return []
    to_come = still_to_fail(family, fitted.law.theta, fitted.data)
    return short_follow_up(
        to_come, fit=f"the {family.title} model{in_group(fitted.group)}", about=family.name
    )
