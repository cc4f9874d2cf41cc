"""Fits on bare arrays, by the same solvers as the public functions.

Only sound fits are taken from here. Any other replicate, method or option goes to the public function.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.studies.design.simulator import Replicates, Simulator
from survpipe.studies.running.estimates import NUMBERS, Term

Options = dict[str, Any]
Fitted = tuple[FloatArray, BoolArray]
"""The NUMBERS of each replicate and term, and which replicates are sound."""

_LIMITS = {"level", "sides", "interval"}
_MIXTURE = {"family", "level", "interval", "details"}
# The module with each method's path, in a function of the method's name, and the options that it covers.
_PATHS = {
    "parametric": ("tuned_models", {"family", "probabilities", "times", "details", *_LIMITS}),
    "aft": ("tuned_models", {"formula", "family", "diagnostics", *_LIMITS}),
    "cox": ("tuned_models", {"formula", "ties", "level", "diagnostics"}),
    "kaplan_meier": ("tuned_curves", {"conf_type", "level", "probabilities", "times"}),
    "logrank": ("tuned_curves", {"group", "weights", "level"}),
    "pla": ("tuned_mixtures", _MIXTURE),
    "lvpla": ("tuned_mixtures", {"proportions", "runners_up", *_MIXTURE}),
}


@dataclass(frozen=True)
class Tuned:
    terms: list[Term]
    fit_chunk: Callable[[Replicates, IntArray], Fitted]
    """Fits the replicates at these positions."""

    def fit(self, chunk: Replicates, wanted: IntArray) -> Fitted:
        try:
            with np.errstate(all="ignore"):
                numbers, sound = self.fit_chunk(chunk, wanted)
        except InputError:
            return np.empty((len(wanted), len(self.terms), len(NUMBERS))), np.zeros(len(wanted), dtype=bool)
        return numbers, sound & chunk.representable[wanted]


def tuned_fit(method: str, given: Collection[str], options: Options, simulator: Simulator) -> Tuned | None:
    """`given` names the options that were set, and `options` has them all."""
    module, covered = _PATHS.get(method, ("", set()))
    if not module or not set(given) <= covered or options.get("details") or options.get("diagnostics"):
        return None
    tuned = getattr(import_module(f"survpipe.studies.running.{module}"), method)(options, simulator)
    return tuned if tuned and len(set(tuned.terms)) == len(tuned.terms) > 0 else None


def all_at_once(terms: list[Term], fit: Callable[[Replicates], Fitted]) -> Tuned:
    """The whole chunk is fitted, so that no rounding depends on which replicates are wanted."""

    def fit_chunk(chunk: Replicates, wanted: IntArray) -> Fitted:
        numbers, sound = fit(chunk)
        return numbers[wanted], sound[wanted]

    return Tuned(terms, fit_chunk)


def one_by_one(terms: list[Term], fit: Callable[[Replicates, int], FloatArray | None]) -> Tuned:
    """`fit` gives a row for each of the first NUMBERS, or None if the replicate is not sound."""

    def fit_chunk(chunk: Replicates, wanted: IntArray) -> Fitted:
        numbers = np.full((len(wanted), len(terms), len(NUMBERS)), np.nan)
        sound = np.zeros(len(wanted), dtype=bool)
        for row, position in enumerate(wanted.tolist()):
            if chunk.representable[position] and (found := fit(chunk, position)) is not None:
                numbers[row, :, : len(found)], sound[row] = found.T, True
        return numbers, sound

    return Tuned(terms, fit_chunk)
