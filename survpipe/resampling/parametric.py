"""New data sets from a fit, and the same analysis of each: the parametric bootstrap."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import NUMBERS
from survpipe.core.numerics import quietly
from survpipe.core.registry import get_method
from survpipe.core.result import NO_ESTIMATE_CODES, find_estimates
from survpipe.fits.result import FitResult
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.risk_sets import tabulate
from survpipe.observations.analysis import SHARED_OPTIONS, batched_fit, check_options, record_of, rows_for
from survpipe.observations.data import EXACT, KINDS, RIGHT, Observations
from survpipe.observations.replicates import Pattern, Replicates
from survpipe.observations.schemes import censor_at_time
from survpipe.observations.subsets.rows import filtered

_RIGHT_CENSORED = frozenset({"exact", "right"})
# A step of the cumulative hazard that nobody outlasts. A finite one leaves later entrants a curve.
_CERTAIN = 50.0


@dataclass(frozen=True)
class Drawn(Replicates):
    template: Observations
    """One row for each subject, with its covariates, labels and truncation window."""

    def observations(self, which: int | slice) -> Observations:
        lower, upper, template = self.lower[which].ravel(), self.upper[which].ravel(), self.template
        kind = pd.Categorical.from_codes(np.where(lower == upper, EXACT, RIGHT), KINDS)
        frame = template.take(np.arange(len(lower)) % len(template)).frame
        frame = frame.assign(lower=lower, upper=upper, kind=kind)
        if self.population is not None:
            shown = np.where(lower == upper, self.population[which].ravel(), -1)
            frame["population"] = pd.Categorical.from_codes(shown, template.labels("population")[1])
        return replace(template, frame=frame)


def draw_like(fit: FitResult, data: Observations, rng: np.random.Generator, size: int) -> Drawn:
    """`size` data sets with lifetimes from `fit`, and the covariates, truncation and censoring of `data`."""
    if failures := [warning for warning in fit.warnings if warning.code in NO_ESTIMATE_CODES]:
        raise InputError(f"Nothing can be drawn from a fit that failed. {failures[0].message}")
    template = _subjects(fit, data)
    everything = np.full(len(template), np.inf)
    entry, end = template.entry, template.truncated_after
    window = (-everything if entry is None else entry, everything if end is None else end)
    time, population = fit.model.draw(template.source, window, rng, size)
    ends = _ends_of_observation(template, rng, size)
    # A fit may give a subject no event at all, who is then last seen when anyone was.
    ends = np.where(np.isinf(time) & np.isinf(ends), template.lower.max(), ends)
    return Drawn(*censor_at_time(time, ends), entry, population, {}, template)


def refit(fit: FitResult, drawn: Drawn) -> FloatArray:
    """The NUMBERS of each replicate, for each row of `fit.estimates()`. NaN for a failure or a diagnostic."""
    method, rows = get_method(fit.method), {term: row for row, (term, _) in enumerate(find_estimates(fit))}
    # The draws have one cause, and roles that are already settled.
    options = {name: value for name, value in fit.options.items() if name not in SHARED_OPTIONS}
    options |= record_of(method).lean
    numbers, waiting = np.full((len(drawn), len(rows), len(NUMBERS)), np.nan), np.arange(len(drawn))
    pattern = Pattern(drawn.template, _RIGHT_CENSORED, drawn.entry is not None)
    batched = batched_fit(method, pattern, dict(check_options(method, options)))
    if batched and drawn.template.truncated_after is None:
        found, sound = batched.fit(drawn, waiting)
        numbers[waiting[sound, None], [rows[term] for term in batched.terms]] = found[sound]
        waiting = waiting[~sound]
    for replicate in waiting.tolist():
        try:
            estimates = dict(find_estimates(method(drawn.observations(replicate), **options)))
        except InputError:
            continue
        for term in estimates.keys() & rows.keys():
            numbers[replicate, rows[term]] = estimates[term]
    return numbers


def _subjects(fit: FitResult, data: Observations) -> Observations:
    """The rows that the fit's method would use, with each count written out."""
    method = get_method(fit.method)
    checked = check_options(method, fit.options)
    data = rows_for(method, filtered(replace(data, for_each=()), checked)[0], checked)
    instead = "The times of other kinds of censoring cannot be told from the rows."
    data.require("a draw from a fit", _RIGHT_CENSORED, truncated_after=True, instead=instead)
    if data.has("cluster"):
        raise InputError("Draws from a fit are independent, so they cannot stand for rows in clusters.")
    if data.has("weight") or data.subjects < len(data):
        raise InputError(
            "Draws from a fit cannot stand for weighted rows, or for several rows of one subject."
        )
    complete = np.flatnonzero(~np.isnan(fit.model.cumulative_hazard(data.source, data.lower)))
    repeated: IntArray = complete.repeat(data.count[complete].astype(np.int64))
    subjects = data.take(repeated)
    own = [role for role in ("count", "cause") if subjects.has(role)]
    roles = {role: column for role, column in subjects.roles.items() if role not in own}
    return replace(subjects, frame=subjects.frame.drop(columns=own), roles=roles, warnings=())


@quietly
def _ends_of_observation(data: Observations, rng: np.random.Generator, size: int) -> FloatArray:
    """A censored row keeps its time. Any other draws a later one from the Kaplan-Meier curve of censoring.

    This is the conditional bootstrap of Davison and Hinkley (1997, section 3.5).
    """
    risk = tabulate(replace(Lifetimes.of(data), event=~data.exact))
    hazard = np.cumsum(np.minimum(-np.log1p(-risk.events / risk.at_risk), _CERTAIN))
    before = np.append(0.0, hazard)[np.searchsorted(risk.time, data.lower)]
    step = np.searchsorted(hazard, before + rng.standard_exponential((size, len(data))))
    beyond = risk.time[-1] if risk.events[-1] else np.inf
    return np.where(data.exact, np.append(risk.time, beyond)[step], data.lower)
