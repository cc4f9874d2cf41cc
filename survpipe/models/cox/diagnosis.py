"""Warnings that say why a coefficient has no estimate, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import listing
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design
from survpipe.models.cox.fit import CoxFit

_MOVE_BREAK = "Move a break in `periods`, or take one out."


def fit_warnings(fit: CoxFit, design: Design) -> list[ResultWarning]:
    if not len(fit.sets.layout.events):
        names = f" for {listing(design.columns)}" if design.columns else ""
        message = (
            f"There are no events, so nothing can be estimated{names}. Check `event_values`; `parametric` "
            "can bound life without failures."
        )
        return [ResultWarning("no_finite_estimate", message)]
    warnings = [*_aliased(fit, design), *_diverging(fit, design)]
    if fit.unsettled.any():
        names = listing([design.columns[column] for column in np.flatnonzero(fit.unsettled)])
        message = (
            f"The fit did not converge in {fit.iterations} steps, so there is no estimate for {names}. "
            "Look for extreme covariate values or offsets, and for terms that nearly repeat each other."
        )
        warnings.append(ResultWarning("not_converged", message))
    return warnings


def _aliased(fit: CoxFit, design: Design) -> Iterator[ResultWarning]:
    for column in np.flatnonzero(fit.aliased).tolist():
        name, where = design.columns[column], _in_its_period(fit, column)
        if not _events_behind(fit, design, column).any():
            message = f"{name} has no estimate, because there are no events{where}. {_MOVE_BREAK}"
            yield ResultWarning("no_finite_estimate", message, name)
            continue
        advice = _MOVE_BREAK if where else "Take it out of the formula."
        if not fit.sets.layout.x[:, column].any():
            stratified = fit.sets.user_strata > 1
            cause = "is constant within each stratum" if stratified else "is the same in every row at risk"
        elif len(partners := fit.partners(column)):
            names = listing([design.columns[partner] for partner in partners])
            cause = f"is a linear combination of {names} among the rows at risk together"
            if where:
                advice = f"Its effect is mixed into {names}, which no other period compares with. {advice}"
        else:
            cause = "is the same for all who are at risk at each event time"
        yield ResultWarning("collinear", f"{name} {cause}{where}, so it has no estimate. {advice}", name)


def _in_its_period(fit: CoxFit, column: int) -> str:
    periods = fit.sets.periods
    return " in that period" if periods is not None and periods.varying[column] else ""


def _events_behind(fit: CoxFit, design: Design, column: int) -> BoolArray:
    """The user's rows that end in an event while the coefficient holds."""
    data, periods = design.data, fit.sets.periods
    return data.exact if periods is None else data.exact & periods.active[periods.at(data.lower), column]


def _diverging(fit: CoxFit, design: Design) -> Iterator[ResultWarning]:
    linked = np.abs(fit.flat @ fit.flat.T) > 1e-6
    diverging = fit.diverging
    for term, columns in design.terms.items():
        for column in filter(diverging.__getitem__, columns):
            name = design.columns[column]
            others = [design.columns[other] for other in np.flatnonzero(linked[column]) if other != column]
            if fit.eclipsed[column]:
                separating = design.columns[np.abs(fit.beta).argmax()]
                cause = (
                    f"{separating} alone predicts who fails at each time, which leaves it nothing to explain"
                )
                advice = f"Coarsen {separating}, or take it out."
            elif cause := _levels_without_events(design, term, _events_behind(fit, design, column)):
                advice = "Merge such a level with another, leave its rows out, or see `penalty: firth`."
            else:
                cause = _separation(others, fit.beta[column])
                advice = "Check that it was known before the event; then coarsen it, or take it out."
            if where := _in_its_period(fit, column):
                cause, advice = f"{where.strip()} {cause}", _MOVE_BREAK
            message = (
                f"{name} has no finite estimate, because {cause}. {advice} "
                "The likelihood-ratio test still holds where rows are independent."
            )
            yield ResultWarning("no_finite_estimate", message, name)


def _separation(others: list[str], stopped_at: float) -> str:
    if others:
        return f"together with {listing(others)} it separates those who fail from the rest at risk"
    return (
        f"each event has its {'highest' if stopped_at > 0 else 'lowest'} value among comparable rows at risk "
        f"(separation), so the hazard ratio runs to {'infinity' if stopped_at > 0 else 'zero'}"
    )


def _levels_without_events(design: Design, term: str, events: BoolArray) -> str:
    return " and ".join(
        f"there are no events where {factor} is {listing(list(map(repr, empty)))}"
        for factor in design.factors
        if f":{factor}:" in f":{term}:" and (empty := design.levels_without(factor, events))
    )
