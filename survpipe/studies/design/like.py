"""Replicates that are drawn from a fit, with its dataset's covariates and censoring."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from survpipe.assessment.rows import columns_read
from survpipe.core.errors import InputError
from survpipe.core.estimates import Term, split_term
from survpipe.core.registry import get_method
from survpipe.core.result import find_estimates
from survpipe.fits.result import FitResult
from survpipe.observations.analysis import SHARED_OPTIONS, check_options
from survpipe.observations.cautions.outcome import outcomes_among
from survpipe.observations.data import Observations
from survpipe.observations.replicates import Pattern
from survpipe.resampling.parametric import Drawn, draw_for, subjects_of
from survpipe.studies.design.sampler import ArrayDraws, Draws, Sampler, SeparateDraws
from survpipe.studies.design.settings import Design
from survpipe.studies.design.streams import Streams

if TYPE_CHECKING:
    from survpipe.studies.running.analyses import Analysis

# These choose what is reported of a fit, and leave the model as it is.
_POINTS = ("times", "probabilities", "predict", "horizon")
_REPORTING = {
    *_POINTS,
    "level",
    "sides",
    "interval",
    "draws",
    "seed",
    "censoring_time",
    "null_values",
    "details",
    "diagnostics",
}
_PROBE_REPLICATES = 20


class LikeSampler(Sampler):
    """Every replicate has the same subjects, with new lifetimes."""

    def __init__(self, design: Design) -> None:
        if design.like not in design.fits:
            raise InputError("like: this names a fit among a config's `datasets`, and there is no config.")
        for key in design.censoring.model_dump(exclude_defaults=True).keys() - {"time"}:
            raise InputError(f"censoring.{key}: a study `like` a fit takes only `censoring.time`.")
        self.design = design
        try:
            self._fit, data = design.fits[design.like].fitted()
            self._own_rows = _without_outcomes(subjects_of(self._fit, data), self._fit)
            self._data, self._subjects = data, self._evenly(design.size or len(self._own_rows))
            self._require_predictions_to(design.censoring.time)
            self._probe = self._drawn(Streams(0, design).generator(0, "probe"), _PROBE_REPLICATES)
        except InputError as error:
            raise InputError(f"like: {design.like} cannot be drawn from: {error}") from None
        self.size = len(self._subjects)
        self._known: dict[str, dict[Term, float]] = {}
        if self._subjects.has("population"):
            self.populations = self._subjects.labels("population")[1]

    @cached_property
    def pattern(self) -> Pattern:
        return self._probe.pattern(self._probe.observations(slice(None)))

    def draw(self, seed: int, start: int, stop: int) -> Draws:
        """One stream serves the range, which starts at the same replicate however a study is batched."""
        drawn = self._drawn(Streams(seed, self.design).generator(start, "data"), stop - start)
        return (
            ArrayDraws(drawn, drawn.lower < drawn.upper)
            if drawn.suits_batches
            else SeparateDraws(drawn.observations)
        )

    def truth(self, analysis: "Analysis", population: str, term: str) -> float | None:
        if analysis.settings.method == self._fit.method and self._has_same_model(analysis):
            return self._estimates(analysis).get((population, term))
        measure, time = split_term(term)
        plain = analysis.record.estimand == "curve" and not analysis.checked.get("start_time")
        if (
            not (plain and measure == "survival")
            or self._subjects.has("entry")
            or self._fit.model.predicts_incidence
        ):
            return None
        rows = self._subjects.with_roles({"group": own} if (own := analysis.columns("group")) else {})
        for group, own_rows in [(None, rows), *rows.by_group()]:
            if (group or self.pattern.everyone) == population:
                return np.exp(
                    -self._fit.model.cumulative_hazard(own_rows.source, np.full(len(own_rows), time))
                ).mean()
        return None

    def _has_same_model(self, analysis: "Analysis") -> bool:
        """The drawn rows already have the fit's roles, and are its rows and its cause."""
        own = dict(check_options(get_method(self._fit.method), self._fit.options))
        settled = SHARED_OPTIONS.keys() - analysis.options.keys()
        return all(analysis.checked[key] == own[key] for key in own.keys() - _REPORTING - settled)

    def _estimates(self, analysis: "Analysis") -> dict[Term, float]:
        """The fit's own, at the points that the analysis asks for."""
        points = {key: analysis.options[key] for key in _POINTS if key in analysis.options}
        if (key := repr(points)) not in self._known:
            fit = get_method(self._fit.method)(self._data, **self._fit.options | points)
            self._known[key] = {
                term: numbers[0] for term, numbers in find_estimates(fit, self.pattern.everyone)
            }
        return self._known[key]

    def _require_predictions_to(self, end: float | None) -> None:
        rows = self._subjects
        if end is None:
            return
        if rows.entry is not None and rows.entry.max() >= end:
            raise InputError(f"some subjects enter at {rows.entry.max():g}, after `censoring.time`.")
        if np.isnan(self._fit.model.cumulative_hazard(rows.source, np.full(len(rows), end))).any():
            raise InputError(f"it has no prediction at the `censoring.time` {end:g}. A parametric fit would.")

    def _drawn(self, rng: np.random.Generator, size: int) -> Drawn:
        return draw_for(self._fit, self._subjects, rng, size, self.design.censoring.time)

    def _evenly(self, size: int) -> Observations:
        """So many of the fit's subjects, spread evenly over their risks and their follow-up."""
        rows = self._own_rows
        if size == len(rows):
            return rows
        seen = rows.last_seen
        hazard = self._fit.model.cumulative_hazard(rows.source, np.full(len(rows), np.median(seen)))
        classes = np.searchsorted(np.quantile(hazard, np.linspace(0, 1, 1 + int(size**0.5))), hazard)
        order = np.lexsort((seen, rows.kind, classes))
        return rows.take(order[((np.arange(size) + 0.5) * len(rows) / size).astype(np.int64)]).with_roles(
            {"id": None}
        )


def _without_outcomes(rows: Observations, fit: FitResult) -> Observations:
    """These columns hold what really happened, which a user's function could mistake for what was drawn."""
    real = {*outcomes_among(rows, rows.source_columns), *rows.columns_of("population")}
    real -= {*columns_read(fit, rows), fit.options.get("censoring_time")}
    places = {rows.source_columns[name] for name in real & rows.source_columns.keys()}
    frame = rows.frame.drop(columns=list(places - {"lower", "upper", "population", "cause"}))
    kept = {name: place for name, place in rows.source_columns.items() if name not in real}
    return replace(rows, frame=frame, source_columns=kept)
