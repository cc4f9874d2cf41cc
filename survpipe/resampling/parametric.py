"""New data sets from a fit, and the same analysis of each: the parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import NUMBERS
from survpipe.core.registry import get_method
from survpipe.core.result import NO_ESTIMATE_CODES, find_estimates
from survpipe.fits.result import FitResult
from survpipe.observations.analysis import SHARED_OPTIONS, batched_fit, check_options, record_of, rows_for
from survpipe.observations.data import KINDS, Observations
from survpipe.observations.kinds import kinds_of
from survpipe.observations.replicates import Pattern, Replicates, draws_its_limits
from survpipe.observations.schemes import censor_at_time
from survpipe.observations.subsets.rows import filtered
from survpipe.resampling.censoring import Censoring, cells_of, require_independent


@dataclass(frozen=True)
class Drawn(Replicates):
    template: Observations
    """One row for each subject, with its covariates, labels and truncation window."""
    shown: IntArray | None
    """Each row's population, or -1 where it does not show."""
    causes: Sequence[str]
    """If there are any, `shown` is a position among these."""

    @property
    def suits_batches(self) -> bool:
        """A batched mixture takes the exact rows, and no others, to show their population."""
        plain = self.shown is None or np.array_equal(self.shown >= 0, self.lower == self.upper)
        return plain and self.template.truncated_after is None

    def pattern(self, probe: Observations) -> Pattern:
        kinds = {"exact", "right", *(KINDS[kind] for kind in np.unique(kinds_of(self.lower, self.upper)))}
        return Pattern(probe, frozenset(kinds), self.entry is not None)

    def observations(self, which: int | slice) -> Observations:
        lower, upper, template = self.lower[which].ravel(), self.upper[which].ravel(), self.template
        kind = pd.Categorical.from_codes(kinds_of(lower, upper), KINDS)
        frame = template.take(np.arange(len(lower)) % len(template)).frame
        frame = frame.assign(lower=lower, upper=upper, kind=kind)
        if self.shown is None:
            return replace(template, frame=frame)
        shown = self.shown[which].ravel()
        if not self.causes:
            frame["population"] = pd.Categorical.from_codes(shown, template.labels("population")[1])
            return replace(template, frame=frame)
        # A masked failure takes a label that the data have and the fit does not.
        masked = [label for label in template.labels("cause")[1] if label not in self.causes]
        causes = pd.Series(np.array([*self.causes, *masked[:1]])[shown]).where(upper < np.inf)
        return replace(template, frame=frame.assign(cause=causes.astype(frame["cause"].dtype)))


def draw_like(fit: FitResult, data: Observations, rng: np.random.Generator, size: int) -> Drawn:
    """`size` data sets with lifetimes from `fit`, and the covariates, truncation and censoring of `data`."""
    return draw_for(fit, subjects_of(fit, data), rng, size)


def draw_for(
    fit: FitResult, template: Observations, rng: np.random.Generator, size: int, end: float | None = None
) -> Drawn:
    """For some of `subjects_of` the fit. With an `end`, all are followed until then and no longer."""
    hazard = fit.model.cumulative_hazard(
        template.source, np.full(len(template), np.median(template.last_seen))
    )
    # Rows with the same covariates have the same hazard, but for rounding.
    cell = cells_of(hazard.astype(np.float32).astype(np.float64))
    censoring = Censoring.of(template, cell, fit.options.get("censoring_time"))
    (time, population), causes = (
        fit.model.draw(template.source, censoring.window, rng, size),
        fit.model.causes,
    )
    lower, upper = censoring.apply(time, rng) if end is None else censor_at_time(time, np.float64(end))
    shown = None if population is None else censoring.shown(population, lower, upper, rng, bool(causes))
    template, streams = template if causes else _without(template, "cause"), rng.integers(2**52, size=size)
    entry = None if template.entry is None else np.broadcast_to(template.entry, lower.shape)
    return Drawn(lower, upper, entry, population, {}, template, shown, causes, streams=streams)


def refit(fit: FitResult, drawn: Drawn) -> FloatArray:
    """The NUMBERS of each replicate, for each row of `fit.estimates()`. NaN for a failure or a diagnostic."""
    method, rows = get_method(fit.method), {term: row for row, (term, _) in enumerate(find_estimates(fit))}
    # The draws have one cause, and roles that are already settled.
    options = {name: value for name, value in fit.options.items() if name not in SHARED_OPTIONS}
    options |= record_of(method).lean
    numbers, waiting = np.full((len(drawn), len(rows), len(NUMBERS)), np.nan), np.arange(len(drawn))
    batched = batched_fit(method, drawn.pattern(drawn.template), dict(check_options(method, options)))
    if batched and drawn.suits_batches:
        found, sound = batched.fit(drawn, waiting)
        numbers[waiting[sound, None], [rows[term] for term in batched.terms]] = found[sound]
        waiting = waiting[~sound]
    for replicate in waiting.tolist():
        own = {"seed": drawn.seed_of(replicate, options["seed"])} if draws_its_limits(options) else {}
        try:
            estimates = dict(find_estimates(method(drawn.observations(replicate), **options | own)))
        except InputError:
            continue
        for term in estimates.keys() & rows.keys():
            numbers[replicate, rows[term]] = estimates[term]
    return numbers


def subjects_of(fit: FitResult, data: Observations) -> Observations:
    """The rows that the fit's method would use, with each count written out."""
    if failures := [warning for warning in fit.warnings if warning.code in NO_ESTIMATE_CODES]:
        raise InputError(f"Nothing can be drawn from a fit that failed. {failures[0].message}")
    method = get_method(fit.method)
    checked = check_options(method, fit.options)
    data = rows_for(method, filtered(replace(data, for_each=()), checked)[0], checked)
    require_independent(data)
    complete = np.flatnonzero(~np.isnan(fit.model.cumulative_hazard(data.source, data.last_seen)))
    repeated: IntArray = complete.repeat(data.count[complete].astype(np.int64))
    return replace(_without(data.take(repeated), "count", "region"), regions={}, warnings=())


def _without(data: Observations, *roles: str) -> Observations:
    own = list(filter(data.has, roles))
    kept = {role: column for role, column in data.roles.items() if role not in own}
    return replace(data, frame=data.frame.drop(columns=own), roles=kept)
