"""The proof against brute force. SURVPIPE_RANDOM_MIXTURES=1000 runs the full check."""

import os

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.mixtures.lvpla import search
from survpipe.mixtures.lvpla.enumeration import enumerate_assignments
from survpipe.mixtures.lvpla.proof.branch_and_bound import prove
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.shared.reading import read_mixture
from tests.mixtures import brute_force
from tests.mixtures.examples import censored_normals, load, load_case

RANDOM_PROBLEMS = int(os.environ.get("SURVPIPE_RANDOM_MIXTURES", "42"))
# The brute force finds each maximum to about 1e-9.
ACCURACY = 1e-8


def solve(case, **options):
    family = dict(zip("abcd", case.families, strict=False))
    return survpipe.lvpla(
        load_case(case), family=family, proportions=case.proportions, details=False, **options
    )


@pytest.mark.parametrize("seed", range(RANDOM_PROBLEMS))
def test_auto_equals_brute_force(seed, monkeypatch):
    case = brute_force.random_case(seed)
    assignments, objectives = brute_force.objectives(case)
    optimum = objectives.max()
    # One assignment of each kind: identical rows take their populations in order.
    distinct = np.ones(len(objectives), dtype=bool)
    for second, row in enumerate(case.unlabelled):
        for first in (n for n in range(second) if case.unlabelled[n] == row):
            distinct &= assignments[:, first] <= assignments[:, second]
    ranked = np.sort(objectives[distinct])[::-1]

    usual = solve(case)
    monkeypatch.setattr(search, "_QUICK_ENUMERATION", 0)
    bounded = solve(case)
    # Enumeration may take over, but only once bounding has had its share of the effort.
    assert bounded.summary["proof"] == "branch and bound" or bounded.summary["work"] > search.EFFORT / 20
    for result in (usual, bounded):
        assert result.summary["certified"]
        assert result.summary["objective"] == pytest.approx(optimum, abs=2e-7)
        assert optimum - ACCURACY <= result.summary["upper_bound"] <= optimum + 1e-6
        chosen = ["abcd".index(name) for name in result.tables["assignment"]["population"]]
        assert objectives[distinct & (assignments == chosen).all(axis=1)] == pytest.approx(
            [optimum], abs=2e-7
        )
        proven = result.tables["runners_up"].query("proven")
        np.testing.assert_allclose(proven["objective"], ranked[proven["rank"] - 1], atol=2e-7)

    for effort in (0, bounded.summary["work"] // 2):
        stopped = solve(case, effort=effort).summary
        assert stopped["objective"] - 2e-7 <= optimum <= stopped["upper_bound"] + ACCURACY


@pytest.mark.parametrize("seed", range(RANDOM_PROBLEMS // 2))
def test_the_bounds_alone_lead_from_a_poor_start_to_the_optimum(seed, monkeypatch):
    # Climbing usually finds the optimum first, which would hide a bound that strikes it out.
    monkeypatch.setattr(Ranking, "climb", lambda *_: None)
    rng, k = np.random.default_rng(seed), 2 + seed % 2
    frame = censored_normals(seed, 150, [1 / k] * k)
    regions = frame[frame["population"].isna()].head(3 if seed % 4 < 2 else 10)
    regions = regions.assign(count=rng.integers(1, 16, 3) if len(regions) == 3 else 1)
    frame = pd.concat([frame.dropna().groupby("population").head(3 + seed % 9).assign(count=1), regions])
    problem = read_mixture(load(frame), ["normal", "gumbel", "logistic"][seed % 3]).problem
    enumerated, bounded = Ranking(problem, 0, np.inf), Ranking(problem, 0, search.EFFORT)
    enumerate_assignments(enumerated)
    bounded.score(np.outer(np.eye(k)[seed // 2 % k], problem.weight)[None])
    assert prove(bounded).upper_bound == pytest.approx(enumerated.best.objective, abs=2e-7)
    np.testing.assert_array_equal(bounded.best.assignment, enumerated.best.assignment)
