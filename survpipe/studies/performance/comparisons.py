"""Differences between analyses, replicate by replicate. Pairing takes out the noise that they share."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.estimates import Term
from survpipe.studies.performance.measures import Cell, Moments, covers, has_interval, has_only_limits

MEASURES = ("bias", "mse", "coverage", "width", "power")

_ON_ONE_SCALE = ("bias", "mse", "width")
_MOST_FOR_ALL_PAIRS = 10

Case = tuple[str, Term]
"""An analysis, and one of its terms."""


@np.errstate(over="ignore", invalid="ignore")
def scores(cell: Cell, numbers: Sequence[FloatArray], failed: BoolArray, p_bound: FloatArray) -> FloatArray:
    """A row for each of MEASURES, whose mean it is. NaN where a fit does not count."""
    estimate, _, lower, upper, p_value = numbers
    counts = (
        has_interval(lower, upper)
        & (~failed | has_only_limits(estimate, lower, upper))
        & np.isfinite(cell.truth)
    )
    error = np.where(failed, np.nan, estimate - cell.truth)
    rejected = p_value < p_bound
    return np.array(
        [
            error,
            error**2,
            np.where(counts, covers(lower, upper, cell.truth), np.nan),
            np.where(failed, np.nan, upper - lower),
            np.where(failed | np.isnan(p_value), np.nan, rejected),
        ]
    )


class Comparisons:
    """Of one scenario. `cells` is filled by the caller as terms appear."""

    def __init__(self, cells: Mapping[str, Mapping[Term, Cell]]) -> None:
        self._cells = cells
        self._waiting: dict[Case, FloatArray] = {}
        """The replicates' numbers, above their scores."""
        self._differences: dict[tuple[Case, Case], list[Moments]] = defaultdict(
            lambda: [Moments() for _ in MEASURES]
        )

    def add(self, case: Case, replicates: np.ndarray, found: FloatArray) -> None:
        values = np.vstack([replicates, found])
        self._waiting[case] = np.hstack([self._waiting[case], values]) if case in self._waiting else values

    def settle(self, before: float = np.inf) -> None:
        """Pair the replicates below this number, whose rows have all come."""
        ready = {case: values[:, values[0] < before] for case, values in self._waiting.items()}
        self._waiting = {case: values[:, values[0] >= before] for case, values in self._waiting.items()}
        for pair in self._pairs():
            reference, other = (ready[case] for case in pair)
            _, i, j = np.intersect1d(reference[0], other[0], assume_unique=True, return_indices=True)
            with np.errstate(over="ignore", invalid="ignore"):
                for moments, gaps in zip(
                    self._differences[pair], other[1:, j] - reference[1:, i], strict=True
                ):
                    moments.add(gaps[np.isfinite(gaps)])

    def _pairs(self) -> Iterator[tuple[Case, Case]]:
        """Those that share a term. An analysis's only test also meets the others', whatever their names."""
        rivals: dict[Term | None, list[Case]] = defaultdict(list)
        for name, cells in self._cells.items():
            for term in cells:
                rivals[term].append((name, term))
            if len(tests := [term for term, cell in cells.items() if cell.rejected.count]) == 1:
                rivals[None].append((name, tests[0]))
        pairs = (
            pair
            for cases in rivals.values()
            for pair in combinations(cases, 2)
            if len(cases) <= _MOST_FOR_ALL_PAIRS or pair[0] == cases[0]
        )
        return iter(dict.fromkeys(pairs))

    def rows(self) -> Iterator[dict[str, Any]]:
        self.settle()
        for ((reference, its_term), (name, term)), differences in self._differences.items():
            truths = self._cells[reference][its_term].truth, self._cells[name][term].truth
            alike = term == its_term and np.isclose(*truths, rtol=1e-6, atol=0)
            row: dict[str, float] = {}
            for measure, moments in zip(MEASURES, differences, strict=True):
                shown = measure == "power" or (alike if measure in _ON_ONE_SCALE else term == its_term)
                values = moments.average() if shown else (np.nan, np.nan)
                row |= dict(zip((measure, f"{measure}_mcse"), values, strict=True))
            if np.isfinite(list(row.values())).any():
                labels = {"analysis": name, "reference": reference, "population": term[0], "term": term[1]}
                pairs = max(moments.count for moments in differences)
                yield labels | {"reference_term": its_term[1], "pairs": pairs} | row
