"""Subjects with any number of events, as start-stop rows."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.observations.data import Observations
from survpipe.observations.replicates import Pattern
from survpipe.observations.schemes import censor_at_time
from survpipe.studies.design.censoring import Bounds
from survpipe.studies.design.sampler import Draws, SeparateDraws
from survpipe.studies.design.settings import Design
from survpipe.studies.design.simulator import Simulated, Simulator
from survpipe.studies.design.streams import COARSE_LATTICE, Streams
from survpipe.studies.design.subjects import Subjects, Uniforms

ID, EPISODE = "id", "episode"

_CENSORING = {"time", "right", "dropout", "coefficients"}
_MOST_EVENTS = 5000
_MOST_ROWS = 20_000_000


class RecurrentSimulator(Simulator):
    seconds = 5e-3

    def __init__(self, design: Design) -> None:
        keys = design.censoring.model_dump(exclude_defaults=True).keys()
        for name in design.covariates.keys() & {ID, EPISODE}:
            raise InputError(f"covariates.{name}: recurrent events use this name themselves. Choose another.")
        for key in ["causes"] if design.causes else [f"censoring.{key}" for key in sorted(keys - _CENSORING)]:
            raise InputError(f"{key}: it cannot be combined with `recurrent`. Remove one of them.")
        super().__init__(design)
        if not self.source.positive or any(law.discrete for law in self.source.laws):
            raise InputError("recurrent: it needs continuous laws with no negative times.")
        subjects, lattice = self.source.spread(COARSE_LATTICE)
        if np.isinf(self.observer.ends(subjects, lattice)).any():
            raise InputError(
                "censoring: recurrent events need an end for everyone. Give a `time` or `right`."
            )
        self.draw(0, 0, 1)

    @cached_property
    def pattern(self) -> Pattern:
        rows = np.arange(len(self.probe.frame))
        frame = self.probe.frame.assign(**{ID: rows + 1.0, EPISODE: rows % 2 + 1.0})
        probe = replace(
            self.probe, frame=frame, source_columns={**self.probe.source_columns, ID: ID, EPISODE: EPISODE}
        )
        return Pattern(probe.with_roles({"id": ID}), frozenset({"exact", "right"}), True, self.everyone)

    def draw(self, seed: int, start: int, stop: int) -> Draws:
        uniforms = partial(Streams(seed, self.design).uniforms, start=start, stop=stop, width=self.size)
        subjects = self.source.draw(uniforms)
        ends = np.broadcast_to(self.observer.ends(subjects, uniforms), subjects.lifetime.shape).ravel()
        everyone = subjects.picked(np.ravel)
        owner, episode, entry, time = self._episodes(everyone, ends, uniforms)

        def make(position: int) -> Observations:
            own = slice(*np.searchsorted(owner, [position * self.size, (position + 1) * self.size]))
            rows = everyone.picked(lambda values: values[None, owner[own]])
            labels = {ID: (owner[None, own] % self.size + 1).astype(float), EPISODE: episode[None, own]}
            rows = replace(rows, covariates=rows.covariates | labels, entry=entry[None, own])
            bounds = Bounds(*censor_at_time(time[None, own], ends[None, owner[own]]))
            return Simulated.of(rows, bounds, self.source.names, []).observations(0).with_roles({"id": ID})

        return SeparateDraws(make)

    def _episodes(
        self, subjects: Subjects, ends: FloatArray, uniforms: Uniforms
    ) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """In order of subject: whose each is, its number, its start, and its event, seen or not."""
        source, gaps = self.source, self.design.recurrent and self.design.recurrent.clock == "gap"
        predictor = source.predictor(subjects.covariates) + np.zeros(len(ends))
        active, hazard, start, rows = np.arange(len(ends)), np.zeros(len(ends)), np.zeros(len(ends)), 0
        found: list[tuple[np.ndarray, ...]] = []
        while active.size:
            hazard = (0 if gaps else hazard) - np.log(uniforms(f"event {len(found)}").ravel()[active])
            time = np.empty(len(active))
            for position, law in enumerate(source.laws):
                own = subjects.population[active] == position
                time[own] = source.time_at(law, hazard[own], predictor[active[own]])
            # A gap can be too short for a float to show, but a row must have some length.
            time = np.maximum(time + start if gaps else time, start * (1 + 1e-12))
            found.append((active, np.full(len(active), len(found) + 1.0), start, time))
            if np.isnan(time).any() or len(found) > _MOST_EVENTS or (rows := rows + len(active)) > _MOST_ROWS:
                raise InputError(
                    "recurrent: some subjects have too many events. Lower the rate, or end sooner."
                )
            going_on = time < ends[active]
            active, hazard, start = active[going_on], hazard[going_on], time[going_on]
        owner, episode, entry, time = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(owner, kind="stable")
        return owner[order], episode[order], entry[order], time[order]
