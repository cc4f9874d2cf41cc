"""What a design fixes about each place in a replicate: its covariates' `values`, and perhaps its population.

A subject who fails before entry is replaced in the same place. So the kinds of place whose subjects fail
early stand for more of the population, before late entry, than their share of the replicate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.numerics import quietly
from survpipe.studies.design.streams import FINE_LATTICE, Lattice
from survpipe.studies.design.subjects import Source

# The chance of entering is smooth in the fixed covariates' effect, so beyond this many it is interpolated.
_MOST_EFFECTS = 64


@dataclass(frozen=True)
class Places:
    """Its tables have a row for each population, and a column for each combination of fixed values."""

    source: Source

    @cached_property
    def combinations(self) -> int:
        return min(self.source.rotation, self.source.size, FINE_LATTICE)

    @property
    def complete(self) -> bool:
        """Whether there are few enough combinations for the tables to hold them all."""
        return self.combinations in (self.source.rotation, self.source.size)

    @property
    def values(self) -> dict[str, FloatArray]:
        return self.source.fixed_values(self.combinations)

    @cached_property
    def effects(self) -> FloatArray:
        """The joint effect of each combination."""
        return self.source.predictor(self.values) + np.zeros(self.combinations)

    @property
    def shares(self) -> FloatArray:
        """Of a replicate's places. Where the population is drawn at random, of the candidates for them."""
        source = self.source
        edges = np.append(0, source.size if source.sizes is None else np.cumsum(source.sizes))
        before_edge = -((np.arange(self.combinations) - edges[:, None]) // self.combinations)
        shares = np.diff(before_edge, axis=0) / source.size
        return shares * source.proportions[:, None] if source.sizes is None else shares

    def shares_before_entry(self, end: float) -> FloatArray:
        """Of the population that the replicate stands for. Nobody enters after `end`."""
        if self.source.entry_law is None:
            return self.shares
        weights = self.shares / self.chance_of_filling(end)
        return weights / weights.sum()

    @quietly
    def chance_of_filling(self, end: float, points: int = FINE_LATTICE) -> FloatArray:
        """The chance that a candidate for a place lives to enter. It is 1 where there is no such place."""
        source, lattice = self.source, Lattice(points)
        assert source.entry_law
        entry = source.entry_law.outlived_by(lattice("entry"))
        random = [name for name in source.effects if not source.covariates[name].values]
        predictor = source.predictor(source.draw_covariates(lattice, points, random))
        nodes = np.unique(self.effects)
        if len(nodes) > _MOST_EFFECTS:
            nodes = np.linspace(nodes[0], nodes[-1], _MOST_EFFECTS)
        chances = np.empty((len(source.laws), self.combinations))
        for row, law in zip(chances, source.laws, strict=True):
            hazards = (source.cumulative_hazard(law, entry, predictor + node) for node in nodes)
            at_nodes = np.array([np.mean(np.exp(-hazard) * (entry < end)) for hazard in hazards])
            row[:] = np.exp(np.interp(self.effects, nodes, np.log(at_nodes.clip(min=1e-300))))
        return np.where(self.shares > 0, self._of_a_place(chances), 1.0)

    @quietly
    def share_among_entrants(self, marked: BoolArray, enters: BoolArray) -> float:
        """The expected share of a replicate that is `marked`, from spread subjects. NaN if none enter."""
        effects = np.zeros_like(self.effects) if self.source.balanced else self.effects
        kind = np.unique(effects, return_inverse=True)[1]
        own = np.tile(kind, -(-enters.shape[1] // len(kind)))[: enters.shape[1]]

        def by_place(rows: BoolArray) -> FloatArray:
            if not kind.any():
                return self._of_a_place(rows.mean(axis=1, keepdims=True))
            means = np.array([np.bincount(own, row) for row in rows]) / np.bincount(own)
            return self._of_a_place(means[:, kind])

        entering = by_place(enters)
        shares, filled = self.shares, np.broadcast_to(entering > 0, self.shares.shape)
        return float((shares * by_place(marked & enters) / entering)[filled].sum() / shares[filled].sum())

    def _of_a_place(self, chances: FloatArray) -> FloatArray:
        """A place with no fixed population takes candidates from them all."""
        return (self.source.proportions @ chances)[None] if self.source.sizes is None else chances
