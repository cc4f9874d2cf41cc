"""Replicates from the user's own function."""

from copy import deepcopy
from functools import cached_property

import numpy as np

from survpipe.core.errors import InputError, describe
from survpipe.core.user_function import import_function
from survpipe.observations.data import KINDS, Observations
from survpipe.observations.replicates import Pattern
from survpipe.studies.design.sampler import Draws, Sampler, SeparateDraws
from survpipe.studies.design.settings import Design
from survpipe.studies.design.streams import Streams


class GeneratorSampler(Sampler):
    """A trial call tells the size, the columns and the kinds of rows."""

    seconds = 1e-2

    def __init__(self, design: Design) -> None:
        assert design.generator
        self.design = design
        self._function = import_function(design.generator, design.parameters, "generator", first="rng")
        self._probe, again = (
            self._call(Streams(0, design).generator(0, "probe"), "a trial call") for _ in range(2)
        )
        if not self._probe.frame.equals(again.frame):
            raise InputError(
                f"generator: {design.generator} gave different data from the same `rng`, so the study could "
                "not be repeated. Draw every random number from `rng`."
            )
        self.size, self.covariates = self._probe.subjects, len(self._probe.source_columns)
        if self._probe.has("population"):
            self.populations = self._probe.labels("population")[1]

    @cached_property
    def pattern(self) -> Pattern:
        probe = self._probe
        late_entry = probe.entry is not None and bool((probe.entry > 0).any())
        return Pattern(probe, frozenset(KINDS[kind] for kind in np.unique(probe.kind)), late_entry)

    def draw(self, seed: int, start: int, stop: int) -> Draws:
        streams = Streams(seed, self.design)

        def make(position: int) -> Observations:
            return self._call(streams.generator(start + position, "data"), f"replicate {start + position}")

        return SeparateDraws(make)

    def _call(self, rng: np.random.Generator, where: str) -> Observations:
        """A failure stops the study. Leaving the replicate out would change the design."""
        try:
            data = self._function(rng, **deepcopy(self.design.parameters))
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"generator: {self.design.generator} failed in {where}: {describe(error)}"
            ) from error
        if not isinstance(data, Observations):
            raise InputError(
                f"generator: {self.design.generator} returned a {type(data).__name__} in {where}. Return "
                "observations, as `survpipe.load(frame, columns=...)` makes them."
            )
        return data
