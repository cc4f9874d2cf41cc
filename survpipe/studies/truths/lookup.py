"""The true value of an estimate: as the config states it, or else as its source of replicates implies."""

from collections.abc import Callable
from functools import partial

import numpy as np

from survpipe.studies.design.simulator import Simulator
from survpipe.studies.running.analyses import Analysis
from survpipe.studies.truths.causes import CauseTruths
from survpipe.studies.truths.recurrent import RecurrentTruths
from survpipe.studies.truths.values import DesignTruths


class Truths:
    """The truths of one analysis in one scenario."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.stated, self._derived = analysis, analysis.settings.truth, _derivation(analysis)

    def __call__(self, population: str, term: str) -> float:
        """NaN where there is none."""
        own = self.stated.get(population)
        for stated in (own.get(term) if isinstance(own, dict) else None, self.stated.get(term)):
            if isinstance(stated, float):
                return stated
        with np.errstate(all="ignore"):
            value = self._derived(population, term)
        return float(value) if value is not None and np.isfinite(value) else np.nan


def _derivation(analysis: Analysis) -> Callable[[str, str], float | None]:
    sampler = analysis.sampler
    if isinstance(sampler, Simulator):
        design = sampler.design
        kind = CauseTruths if design.causes else RecurrentTruths if design.recurrent else DesignTruths
        return kind(analysis, sampler)
    return partial(sampler.truth, analysis)
