"""Replicates of a design, many at a time."""

from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import EVERYONE
from survpipe.observations.account import Account
from survpipe.observations.data import EXACT, KINDS, RIGHT, Observations
from survpipe.observations.derive.regions import Pieces, parse_regions, region_name
from survpipe.observations.kinds import kinds_of
from survpipe.observations.replicates import Pattern, Replicates
from survpipe.studies.design.causes import CompetingSource
from survpipe.studies.design.censoring import Bounds, Observer
from survpipe.studies.design.frailty import LOG_FRAILTY
from survpipe.studies.design.places import Places
from survpipe.studies.design.sampler import ArrayDraws, Draws, Sampler
from survpipe.studies.design.settings import Design
from survpipe.studies.design.streams import COARSE_LATTICE, Streams
from survpipe.studies.design.subjects import POPULATION, Source, Subjects, Uniforms

_FEWEST_ENTERING = 0.01
# Below this chance, _MOST_ROUNDS of candidates would often leave a place empty.
_FEWEST_FOR_A_PLACE = 0.001
_MOST_ROUNDS = 5000
_SOURCE = "the replicate"


@dataclass(frozen=True)
class Simulated(Replicates):
    subjects: Subjects
    bounds: Bounds
    populations: list[str]
    regions: list[Pieces]

    @classmethod
    def of(cls, subjects: Subjects, bounds: Bounds, populations: list[str], regions: list[Pieces]) -> Self:
        columns = {POPULATION: subjects.population, **subjects.covariates}
        shared = (bounds.lower, bounds.upper, subjects.entry, subjects.population, columns)
        return cls(*shared, subjects, bounds, populations, regions)

    @cached_property
    def kind(self) -> np.ndarray:
        union = None
        if self.bounds.region is not None:
            union = np.array([*(len(pieces) > 1 for pieces in self.regions), False])[self.bounds.region]
        return kinds_of(self.bounds.lower, self.bounds.upper, union)

    def observations(self, which: int | slice) -> Observations:
        def rows(values: np.ndarray) -> np.ndarray:
            return values[which].ravel()

        def labels(codes: IntArray, names: list[str]) -> pd.Categorical:
            return pd.Categorical.from_codes(codes, dtype=_label_type(tuple(names)), validate=False)

        kind, population = rows(self.kind), rows(self.subjects.population)
        cause = population if self.subjects.cause is None else rows(self.subjects.cause)
        columns: dict[str, Any] = {
            "line": np.arange(1, len(kind) + 1),
            "lower": rows(self.bounds.lower),
            "upper": rows(self.bounds.upper),
            "kind": labels(kind, list(KINDS)),
            "population": labels(np.where(kind == EXACT, population, -1), self.populations),
            "cause": labels(np.where(kind != RIGHT, cause, -1), [*self.subjects.causes] or self.populations),
        }
        if self.subjects.entry is not None:
            columns["entry"] = rows(self.subjects.entry)
        regions = {region_name(pieces): pieces for pieces in self.regions}
        if self.bounds.region is not None:
            columns["region"] = labels(rows(self.bounds.region), list(regions))
        roles: dict[str, str] = {role: role for role in ("population", "entry", "region") if role in columns}
        sources = {POPULATION: f"source_{POPULATION}", **{name: name for name in self.subjects.covariates}}
        columns[sources[POPULATION]] = labels(population, self.populations)
        columns |= {name: rows(values) for name, values in self.subjects.covariates.items()}
        frame = pd.DataFrame(columns)
        return Observations(frame, roles, sources, regions, account=Account(_SOURCE, len(frame)))


@lru_cache(maxsize=16)
def _label_type(names: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(names)


class Simulator(Sampler):
    """A design that has been checked, with its censoring solved."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.source = CompetingSource(design) if design.causes else Source(design)
        self.places = Places(self.source)
        self.observer = Observer(self.source)
        self.size, self.populations = self.source.size, self.source.names
        self.covariates = len(self.source.covariates)
        self.solved = self.observer.solved_for, self.observer.solved
        self.regions = parse_regions(design.censoring.regions or [])
        subjects, lattice = self.source.spread(COARSE_LATTICE)
        # The least frail may outlive any float, which does no harm if follow-up ends.
        harmless = design.frailty and (
            design.censoring.cutoff or np.isfinite(self.observer.ends(subjects, lattice)).all()
        )
        for name, law, lifetimes in zip(self.source.names, self.source.laws, subjects.lifetime, strict=True):
            if np.isnan(lifetimes).any() or (
                np.isinf(lifetimes).any() and not (law.may_never_end or harmless)
            ):
                place = "causes" if design.causes else f"populations.{name}"
                raise InputError(
                    f"{place}: its lifetimes are too extreme to compute. "
                    "Check its parameters, and centre the covariates."
                )
        if self.source.entry_law:
            self._check_entry(subjects)

    def _check_entry(self, subjects: Subjects) -> None:
        if self.observer.enters(subjects).mean(axis=1).min() < _FEWEST_ENTERING:
            share, whose = _FEWEST_ENTERING, "a population"
        elif self.places.chance_of_filling(self.observer.end, COARSE_LATTICE).min() < _FEWEST_FOR_A_PLACE:
            share, whose = _FEWEST_FOR_A_PLACE, "the subjects with some of the covariates' `values`"
        else:
            return
        raise InputError(
            f"censoring.entry: fewer than {100 * share:g}% of {whose} live to enter. Make the entry earlier."
        )

    @property
    def everyone(self) -> str:
        """The population of an estimate from all the subjects."""
        return self.source.names[0] if len(self.source.names) == 1 else EVERYONE

    @cached_property
    def pattern(self) -> Pattern:
        censoring = self.design.censoring
        ends = np.array([(pieces[0][0], pieces[-1][1]) for pieces in self.regions]).reshape(-1, 2)
        unions = np.array([len(pieces) > 1 for pieces in self.regions], dtype=bool)
        kinds = {"exact", "right", *(KINDS[kind] for kind in kinds_of(ends[:, 0], ends[:, 1], unions))}
        left = censoring.left or censoring.missed_failures
        kinds |= {kind for kind, asked in (("left", left), ("interval", censoring.visits)) if asked}
        return Pattern(self.probe, frozenset(kinds), censoring.entry is not None, self.everyone)

    @cached_property
    def shares(self) -> FloatArray:
        """The true share of each population and combination of fixed values, before any failed unseen."""
        return self.places.shares_before_entry(self.observer.end)

    def draw(self, seed: int, start: int, stop: int) -> Draws:
        simulated = self.simulate(seed, start, stop)
        return ArrayDraws(simulated, self.observer.censored(simulated.bounds))

    def simulate(self, seed: int, start: int, stop: int) -> Simulated:
        streams = Streams(seed, self.design)
        uniforms = partial(streams.uniforms, start=start, stop=stop, width=self.source.size)
        subjects = self.source.draw(uniforms) if self.source.entry_law is None else self._entrants(uniforms)
        return Simulated.of(
            subjects, self.observer.observe(subjects, uniforms), self.source.names, self.regions
        )

    @cached_property
    def probe(self) -> Observations:
        """Evenly spread subjects of every population, to learn what a formula makes of them."""
        subjects, _ = self.source.spread(COARSE_LATTICE)
        bounds = Bounds(subjects.lifetime, subjects.lifetime)
        return Simulated.of(subjects, bounds, self.source.names, []).observations(slice(None))

    def given_frailty(self) -> Self:
        """For truths that hold within a cluster: the same columns, but the frailty has no effect."""
        other = copy(self)
        other.source = copy(self.source)
        other.source.effects = {
            name: size for name, size in self.source.effects.items() if name != LOG_FRAILTY
        }
        return other if self.design.frailty else self

    @cached_property
    def half_probe(self) -> Observations:
        """Part of the probe, with other means and ranges, to learn what a formula learns from its data."""
        return self.probe.take(np.random.default_rng(0).random(len(self.probe)) < 0.5)

    def _entrants(self, uniforms: Uniforms) -> Subjects:
        """Draw in rounds. Each place goes to the first of its candidates who lives to enter."""
        kept = deepcopy(self.source.draw(uniforms))
        for number in range(1, _MOST_ROUNDS):
            empty = ~self.observer.enters(kept)
            if not empty.any():
                return kept
            fresh = self.source.draw(partial(_in_round, uniforms, number))
            for old, new in zip(_arrays(kept), _arrays(fresh), strict=True):
                np.copyto(old, new, where=empty)
        raise InputError("censoring.entry: some subjects hardly ever live to enter. Make the entry earlier.")


def _in_round(uniforms: Uniforms, number: int, purpose: str) -> FloatArray:
    return uniforms(f"{purpose}, round {number}")


def _arrays(subjects: Subjects) -> list[Any]:
    return [subjects.population, subjects.lifetime, subjects.entry, *subjects.covariates.values()]
