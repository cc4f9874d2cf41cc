"""What is seen of each subject, and the censoring that gives a target share."""

from bisect import bisect_left
from dataclasses import replace
from functools import cache
from hashlib import sha256
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.numerics import quietly
from survpipe.observations.schemes import (
    censor_after_failures,
    censor_at_time,
    censor_to_regions,
    miss_first_failures,
)
from survpipe.studies.design.laws import Law, make_law
from survpipe.studies.design.places import Places
from survpipe.studies.design.settings import Censoring, LawSettings, Visits
from survpipe.studies.design.subjects import Source, Subjects, Uniforms

_SHARE_TOLERANCE = 0.005
_SOLVED_DIGITS = 6
# Together, these would hide lifetimes in ways that one interval per row cannot describe.
_CONFLICTS = {
    "regions": ("time", "failures", "right", "left", "visits", "entry", "share", "dropout"),
    "failures": ("left", "visits", "entry", "share"),
    "cutoff": ("regions", "failures", "left", "visits", "entry", "share"),
    "missed_failures": ("regions", "cutoff", "left", "visits", "entry", "share"),
    "left": ("visits", "entry"),
}

# By design. Checking a grid passes over its scenarios several times, and simulators are too big to keep.
_solutions: dict[bytes, float] = {}


class Bounds(NamedTuple):
    lower: FloatArray
    upper: FloatArray
    region: IntArray | None = None
    """Each row's position in the design's regions, or -1."""


class Observer:
    """Applies a design's censoring.

    `solved` is the type I time, or what the random censoring times are multiplied by; where lifetimes
    can be negative, what is added to them.
    """

    def __init__(self, source: Source) -> None:
        self.settings = settings = source.design.censoring
        _check(settings, source)
        self.target = settings.solve if settings.share else None
        given = {"right": settings.right, "left": settings.left}
        if self.target == "right" and settings.right is None:
            given["right"] = LawSettings(family="exponential", mean=1)
        self.laws = {side: make_law(law, f"censoring.{side}") for side, law in given.items() if law}
        self.dropout = _dropout_laws(settings, source)
        _check_coefficients(settings, source, "right" in self.laws or bool(self.dropout))
        self.multiplies = source.positive
        for side, law in (*self.laws.items(), *(("dropout", law) for law in self.dropout.values())):
            if source.positive and not law.positive:
                raise InputError(f"censoring.{side}: this law gives negative times, but no lifetime is.")
        ends = settings.time is not None or settings.visits or settings.cutoff or self.target == "time"
        ends = ends or ("right" in self.laws and not self.laws["right"].may_never_end)
        leaving = {position for position, law in self.dropout.items() if not law.may_never_end}
        if not ends and any(law.may_never_end for i, law in enumerate(source.laws) if i not in leaving):
            raise InputError("censoring: some subjects never fail, so give a `time`, `right` or `visits`.")
        self.solved = np.nan
        if settings.share:
            key = sha256(source.design.model_dump_json().encode()).digest()
            if key not in _solutions:
                self._solve(source, settings.share)
            self.solved = _solutions.setdefault(key, self.solved)

    @property
    def end(self) -> float:
        """The type I time."""
        if self.target == "time":
            return self.solved
        return np.inf if self.settings.time is None else self.settings.time

    @property
    def solved_for(self) -> str:
        if self.target in self.laws:
            return f"{'factor' if self.multiplies else 'shift'} of the {self.target}-censoring times"
        return self.target or ""

    def enters(self, subjects: Subjects) -> BoolArray:
        if subjects.entry is None:
            return np.ones(subjects.lifetime.shape, dtype=bool)
        return (subjects.lifetime > subjects.entry) & (subjects.entry < self.end)

    def censored(self, bounds: Bounds) -> BoolArray:
        """The rows that count towards the censored share."""
        return bounds.upper == np.inf if self.settings.visits else bounds.lower != bounds.upper

    def observe(self, subjects: Subjects, uniforms: Uniforms) -> Bounds:
        lifetime = self._rounded(subjects.lifetime)
        if self.settings.regions:
            return Bounds(*censor_to_regions(lifetime, self.settings.regions))
        end = self.ends(subjects, uniforms)
        if self.settings.visits:
            return _inspect(replace(subjects, lifetime=lifetime), end, self.settings.visits, uniforms)
        if self.settings.failures:
            seen = np.where(lifetime <= end, lifetime, np.inf)
            last = censor_after_failures(seen, self.settings.failures)[0].max(axis=-1, keepdims=True)
            end = np.minimum(end, last)
        lower, upper = censor_at_time(lifetime, end)
        if self.settings.missed_failures:
            lower, upper = miss_first_failures(lower, upper, self.settings.missed_failures)
        if "left" in self.laws:
            first_look = np.minimum(self._rounded(self._random_times("left", subjects, uniforms)), end)
            early = lifetime <= first_look
            lower, upper = np.where(early, -np.inf, lower), np.where(early, first_look, upper)
        return Bounds(lower, upper)

    def ends(self, subjects: Subjects, uniforms: Uniforms) -> FloatArray:
        """When each subject's follow-up ends, unless an event ends it first."""
        end = np.asarray(self.end)
        if "right" in self.laws:
            follow_up = self._random_times("right", subjects, uniforms)
            end = np.minimum(end, self._rounded(follow_up + _origin(subjects)))
        if self.dropout:
            end = np.minimum(end, self._rounded(self._dropout_times(subjects, uniforms) + _origin(subjects)))
        return end

    @quietly
    def _drawn(self, side: str, law: Law, subjects: Subjects, uniforms: Uniforms) -> FloatArray:
        if side == "left" or not self.settings.coefficients:
            return law.outlived_by(uniforms(side))
        predictor = sum(size * subjects.covariates[name] for name, size in self.settings.coefficients.items())
        hazard = -np.log(uniforms(side)) * np.exp(-predictor)
        times = law.time_at(hazard)
        return np.where(np.isnan(times), law.outlived_by(np.exp(-hazard)), times)

    def _random_times(self, side: str, subjects: Subjects, uniforms: Uniforms) -> FloatArray:
        times = self._drawn(side, self.laws[side], subjects, uniforms)
        if side != self.target:
            return times
        return times * self.solved if self.multiplies else times + self.solved

    def _dropout_times(self, subjects: Subjects, uniforms: Uniforms) -> FloatArray:
        times, uniforms = np.full(subjects.lifetime.shape, np.inf), cache(uniforms)
        for law in dict.fromkeys(self.dropout.values()):
            own = np.isin(
                subjects.population, [i for i, each in self.dropout.items() if each is law], kind="sort"
            )
            times = np.where(own, self._drawn("dropout", law, subjects, uniforms), times)
        return times

    def _rounded(self, times: FloatArray) -> FloatArray:
        step = self.settings.round_up_to
        if step is None:
            return times
        # 3 / 10 is the 0.3 that a user writes as a landmark, and 3 * 0.1 is not.
        return (
            np.ceil(times / step) / round(1 / step)
            if (1 / step).is_integer()
            else np.ceil(times / step) * step
        )

    @quietly
    def _solve(self, source: Source, share: float) -> None:
        """Search among the values at which one of the evenly spread subjects becomes censored."""
        (subjects, lattice), places = source.spread(), Places(source)
        turning = subjects.lifetime
        if self.settings.visits:
            # The visits decide too, so the range must reach from before the first to beyond the last.
            turning = np.broadcast_to(lattice("range") * 2 * self.settings.visits.times[-1], turning.shape)
            turning = turning + _origin(subjects)
        if self.target in self.laws:
            times, lived = (
                self._drawn(self.target, self.laws[self.target], subjects, lattice),
                turning - _origin(subjects),
            )
            turning = lived / times if self.multiplies else lived - times
        usable = np.isfinite(turning) & ((turning > 0) | (not source.positive))
        candidates = np.sort(turning[usable])[:: 1 if self.target == "left" else -1]

        def share_at(value: float) -> float:
            self.solved = float(f"{value:.{_SOLVED_DIGITS}g}")
            hidden = self.censored(self.observe(subjects, lattice))
            return float(np.nan_to_num(places.share_among_entrants(hidden, self.enters(subjects)), nan=1))

        if not candidates.size:
            raise InputError("censoring.share: hardly any subject fails, so no share can be reached.")
        above = min(bisect_left(candidates, share, key=share_at), len(candidates) - 1)
        nearest = min(
            candidates[max(above - 1, 0) : above + 1], key=lambda value: abs(share_at(value) - share)
        )
        if abs((reached := share_at(nearest)) - share) > _SHARE_TOLERANCE:
            raise InputError(
                f"censoring.share: moving `{self.target}` cannot censor {share:g} of the rows; the nearest "
                f"share is {reached:.3f}. Ask for that, or change the other censoring."
            )


def _dropout_laws(settings: Censoring, source: Source) -> dict[int, Law]:
    """By the population's position."""
    if isinstance(settings.dropout, LawSettings):
        return dict.fromkeys(range(len(source.names)), make_law(settings.dropout, "censoring.dropout"))
    laws = {}
    for name, law in (settings.dropout or {}).items():
        if name not in source.names:
            advice = did_you_mean(name, source.names)
            raise InputError(f"censoring.dropout.{name}: there is no such population. {advice}")
        laws[source.names.index(name)] = make_law(law, f"censoring.dropout.{name}")
    return laws


def _origin(subjects: Subjects) -> FloatArray:
    return np.zeros(()) if subjects.entry is None else subjects.entry


def _inspect(subjects: Subjects, end: FloatArray, visits: Visits, uniforms: Uniforms) -> Bounds:
    lifetime, origin = subjects.lifetime, _origin(subjects)
    lower, upper = np.broadcast_to(origin, lifetime.shape), np.full(lifetime.shape, np.inf)
    for number, planned in enumerate(visits.times):
        time = origin + planned
        if visits.jitter:
            time = time + visits.jitter * (2 * uniforms(f"jitter {number}") - 1)
        held = time <= end
        if visits.attendance < 1:
            held = held & (uniforms(f"attendance {number}") < visits.attendance)
        lower = np.where(held & (time < lifetime), np.maximum(lower, time), lower)
        upper = np.where(held & (time >= lifetime), np.minimum(upper, time), upper)
    if subjects.entry is None:
        lower = np.where((lower == 0) & (upper < np.inf), -np.inf, lower)
    return Bounds(lower, upper)


def _check(settings: Censoring, source: Source) -> None:
    for key, others in _CONFLICTS.items():
        for other in others:
            if getattr(settings, key) is not None and getattr(settings, other) is not None:
                raise InputError(
                    f"censoring.{other}: it cannot be combined with `{key}`. Remove one of them."
                )
    if settings.accrual and not settings.cutoff:
        raise InputError(
            "censoring.accrual: it needs a `cutoff`, as `{time: 30}` or `{events: 150}`. The keys `time` and "
            "`failures` go by each subject's own clock, and not by the calendar."
        )
    if settings.failures and settings.failures > source.size:
        raise InputError(f"censoring.failures: there are only {source.size:,} subjects. Ask for fewer.")
    if (settings.missed_failures or 0) >= (settings.failures or source.size):
        raise InputError("censoring.missed_failures: it must leave a failure to be seen. Ask for fewer.")
    if settings.time is not None and settings.time <= 0 and source.positive:
        raise InputError("censoring.time: it must be above 0, as every lifetime is.")
    for key in ("visits", "entry", "cutoff"):
        if getattr(settings, key) and not source.positive:
            raise InputError(f"censoring.{key}: it needs lifetimes that cannot be negative.")
    if source.entry_law and not source.entry_law.positive:
        raise InputError("censoring.entry: this law gives negative times, but no lifetime is.")
    if settings.visits:
        _check_visits(settings.visits)
    _check_target(settings, source)


def _check_coefficients(settings: Censoring, source: Source, has_random_end: bool) -> None:
    for name in settings.coefficients:
        if name not in source.covariates:
            advice = did_you_mean(name, source.covariates)
            raise InputError(f"censoring.coefficients.{name}: there is no such covariate. {advice}")
        if not has_random_end:
            raise InputError("censoring.coefficients: they act on `right` or `dropout`. Give one of those.")


def _check_visits(visits: Visits) -> None:
    if any(later <= earlier for earlier, later in pairwise(visits.times)):
        raise InputError("censoring.visits.times: they must increase.")
    if visits.jitter >= visits.times[0]:
        raise InputError("censoring.visits.jitter: it must be less than the time of the first visit.")


def _check_target(settings: Censoring, source: Source) -> None:
    if settings.share is None:
        if settings.solve != "right":
            raise InputError("censoring.solve: it needs a `share` to solve for.")
    elif settings.solve == "time" and settings.time is not None:
        raise InputError("censoring.time: it is solved for, so leave it out.")
    elif settings.solve == "left" and settings.left is None:
        raise InputError("censoring.left: give the law that is moved to reach the `share`.")
    elif settings.solve == "right" and settings.right is None and not source.positive:
        raise InputError(
            "censoring.right: give the law that is moved to reach the `share`, or `solve: time`."
        )
