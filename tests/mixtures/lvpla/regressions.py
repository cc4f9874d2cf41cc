"""Seeded random mixtures of regressions, and `auto` against a brute force that shares no code with it.

python -m tests.mixtures.lvpla.regressions [FIRST] LAST checks the problems from FIRST up to LAST.
"""

import sys
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import special

import survpipe
from survpipe.mixtures.lvpla import search
from tests.mixtures import brute_force
from tests.mixtures.examples import load

FAMILIES = brute_force.FAMILIES[:7]
PATTERNS = [*brute_force.PATTERNS, "right"]
_STENCIL = np.array(list(product([-1.0, 0.0, 1.0], repeat=2)))


@dataclass
class Case:
    """A row is a list of intervals. The population of an unlabelled one is -1."""

    families: list
    rows: list
    population: np.ndarray
    x: np.ndarray
    proportions: np.ndarray | None

    @cached_property
    def data(self):
        unions = {str(row): row for row in self.rows if len(row) > 1}
        ends = np.array([row[0] if len(row) == 1 else (np.nan, np.nan) for row in self.rows])
        frame = pd.DataFrame(np.where(np.isinf(ends), np.nan, ends), columns=["lower", "upper"])
        frame["population"] = ["abc"[i] if i >= 0 else None for i in self.population]
        frame[self.columns] = self.x
        if unions:
            frame["region"] = [str(row) if len(row) > 1 else None for row in self.rows]
        return load(frame, censored_populations_known=True, regions=unions)

    @property
    def columns(self):
        return ["x", "z"][: self.x.shape[1]]

    def solve(self, **options):
        family, formula = dict(zip("abc", self.families, strict=False)), " + ".join(self.columns)
        return survpipe.lvpla(
            self.data,
            family=family,
            formula=formula,
            proportions=self.proportions,
            details=False,
            **options,
        )


def random_case(seed):
    rng = np.random.default_rng([seed, 2])
    k, q, pattern = rng.choice([2, 2, 2, 3]), rng.choice([1, 2]), PATTERNS[seed % 8]
    r = rng.integers(2, {2: 10, 3: 7}[k])
    families = [str(name) for name in rng.choice(FAMILIES, k)] if seed % 3 == 0 else [FAMILIES[seed % 7]] * k
    source = np.r_[np.repeat(np.arange(k), rng.integers(q + 3, 15, k)), rng.integers(k, size=r)]
    population = np.r_[source[:-r], np.full(r, -1)]
    x = rng.normal(size=(len(source), q))
    if seed % 5 == 1:
        # Two levels, so that some rows are identical.
        x[:, 0] = np.arange(len(x)) % 2
    centre = rng.normal(1.5, 0.4, k)[source] + (x * rng.normal(0, 0.3, (k, q))[source]).sum(axis=1)
    spread = np.exp(rng.uniform(-2, -0.3, k))[source]
    times = np.exp(rng.normal(centre, spread, (3, len(x))))

    def region(kind, j):
        a, b = np.sort(times[1:, j])
        shapes = {
            "right": [(a, np.inf)],
            "left": [(-np.inf, b)],
            "intervals": [(a, b)],
            "tails": [(-np.inf, a), (b, np.inf)],
        }
        return shapes[kind if kind in shapes else rng.choice(list(shapes))]

    fixed = {"fixed": 1, "tails": 1, "several": 2}.get(pattern, r)
    regions = [region(pattern, -1 - j) for j in range(fixed)]
    rows = [[(t, t)] for t in times[0, :-r]] + [regions[j % fixed] for j in range(r)]
    if seed % 5 == 0:
        rows, population, x = [region("mixed", 0), *rows], np.r_[0, population], np.r_[x[:1], x]
    return Case(families, rows, population, x, rng.dirichlet(np.full(k, 3)) if seed % 9 < 2 else None)


def _row_logliks(family, rows, design, points, nudges):
    """For points (b, m, d) and nudges (b, m, 2) of the location and log scale; with shape (b, m, rows)."""
    each = [
        brute_force.row_logliks(family, [row], np.stack([points[..., :-1] @ x, points[..., -1]], -1) + nudges)
        for row, x in zip(rows, design, strict=True)
    ]
    return np.concatenate(each, axis=-1)


def _climb(family, rows, design, weights, start):
    """The greatest log-likelihood for each line of `weights`, by Newton's method on differences."""
    point, height, rising = (
        np.tile(start, (len(weights), 1)),
        np.full(len(weights), -np.inf),
        np.arange(len(weights)),
    )
    lengths = np.r_[0, 4.0 ** np.arange(0, -6, -1)]
    chain = np.zeros((len(rows), 2, len(start)))
    chain[:, 0, :-1], chain[:, 1, -1] = design, 1.0
    for _ in range(200):
        step = 1e-4 * np.c_[np.exp(point[:, -1]), np.ones(len(point))]
        v = _row_logliks(family, rows, design, point[:, None], _STENCIL * step[:, None]) * weights[:, None]
        v, cross = v.swapaxes(0, 1), (v[:, 8] - v[:, 6] - v[:, 2] + v[:, 0]) / 4
        slope = np.array([v[7] - v[1], v[5] - v[3]]) / 2
        bend = np.array([[v[7] - 2 * v[4] + v[1], cross], [cross, v[5] - 2 * v[4] + v[3]]])
        rates = chain / step[:, None, :, None]
        values, vectors = np.linalg.eigh(np.einsum("uvbn,bnui,bnvj->bij", bend, rates, rates, optimize=True))
        along = np.einsum("ubn,bnui,bij->bj", slope, rates, vectors, optimize=True)
        move = np.einsum("bij,bj->bi", vectors, along / np.maximum(np.abs(values), 1e-9))
        trials = point[:, None] + lengths[:, None] * (move / np.maximum(np.abs(move[:, -1:]), 1))[:, None]
        heights = (_row_logliks(family, rows, design, trials, 0.0) * weights[:, None]).sum(axis=2)
        gained = heights.max(axis=1) - height[rising] >= 1e-11
        height[rising] = heights.max(axis=1)
        point, weights, rising = (
            trials[gained, heights.argmax(axis=1)[gained]],
            weights[gained],
            rising[gained],
        )
        if not len(rising):
            break
    return height


def _maximum(family, rows, x, weights):
    design, exact = np.c_[np.ones(len(x)), x], np.array([row[0][0] == row[0][1] for row in rows])
    ends = np.array([next(end for end in row[0] if np.isfinite(end)) for row in rows])
    y = ends if family in FAMILIES[:3] else np.log(ends)
    line = np.linalg.lstsq(design[exact], y[exact])[0]
    starts = [np.r_[line, np.log(np.abs(y - design @ line).max())]]
    if any(len(row) > 1 for row in rows):
        # With unions there may be several maxima.
        spread = np.abs(y - design @ line)[exact].max()
        nudges = np.r_[np.eye(len(line)), -np.eye(len(line))] * 2 * spread
        starts += [np.r_[line + nudge, np.log(2 * spread)] for nudge in nudges]
    with np.errstate(all="ignore"):
        return np.max([_climb(family, rows, design, weights, start) for start in starts], axis=0)


def objectives(case):
    """Every assignment, as the population of each unlabelled row, and its objective."""
    k, unlabelled = len(case.families), np.flatnonzero(case.population < 0)
    r = len(unlabelled)
    subsets = np.array(list(product([0.0, 1.0], repeat=r)))
    assignments = np.array(list(product(range(k), repeat=r)))
    total = np.full(len(assignments), special.gammaln(r + 1))
    for i, family in enumerate(case.families):
        own, taken = np.flatnonzero(case.population == i), assignments == i
        used, weights = np.r_[own, unlabelled], np.c_[np.ones((len(subsets), len(own))), subsets]
        best = _maximum(family, [case.rows[j] for j in used], case.x[used], weights)
        total += best[taken @ 2 ** np.arange(r)[::-1]] - special.gammaln(taken.sum(axis=1) + 1)
        if case.proportions is not None:
            total += (len(own) + taken.sum(axis=1)) * np.log(case.proportions[i])
    return assignments, total


def check(seed):
    """Gives the kind of proof that `auto` reaches when it may not start by enumerating."""
    case = random_case(seed)
    assignments, scores = objectives(case)
    optimum, usual = scores.max(), case.solve()
    with patch.object(search, "_QUICK_ENUMERATION", 0):
        # Enumeration takes over after a twentieth of the effort, which keeps the check short.
        bounded = case.solve(effort=10**8) if usual.summary["proof"] == "enumeration" else usual
        stopped = [case.solve(effort=effort) for effort in (0, min(bounded.summary["work"] // 2, 10**6))]
    for result in (usual, bounded):
        assert result.summary["certified"]
        assert result.summary["objective"] == pytest.approx(optimum, abs=2e-7)
        chosen = ["abc".index(name) for name in result.tables["assignment"]["population"]]
        assert scores[(assignments == chosen).all(axis=1)] == pytest.approx([optimum], abs=2e-7)
    for result in (usual, bounded, *stopped):
        # The brute force finds each maximum to about 1e-9.
        assert result.summary["objective"] - 2e-7 <= optimum <= result.summary["upper_bound"] + 1e-8
        assert result.summary["certified"] != ("not_certified" in [each.code for each in result.warnings])
    return bounded.summary["proof"]


if __name__ == "__main__":
    outcomes = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            outcomes[check(seed)] += 1
        except AssertionError:
            outcomes["failed"] += 1
            print(f"Problem {seed} failed.", flush=True)
        if outcomes.total() % 10 == 0:
            print(f"Up to {seed}: {dict(outcomes)}", flush=True)
    print(dict(outcomes))
    sys.exit("failed" in outcomes)
