"""The parts on which the proof rests, each against its definition."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import special

from survpipe.mixtures.lvpla.proof.branch_and_bound import concave_peaks
from survpipe.mixtures.lvpla.proof.cells import Cells, Space
from survpipe.mixtures.lvpla.transport import best_assignment, best_profits
from survpipe.mixtures.shared.problem import (
    add_pieces,
    at_covariates,
    covariates_of,
    log_intervals,
    pieces_of,
    with_covariates,
)
from survpipe.mixtures.shared.reading import read_mixture
from tests.mixtures import brute_force
from tests.mixtures.examples import load_case


@pytest.mark.parametrize("seed", range(60))
def test_the_best_assignment_is_exact_and_its_prices_prove_it(seed):
    rng = np.random.default_rng(seed)
    k, weight = (
        rng.integers(2, 6),
        rng.integers(1, 4 if seed % 2 else 10**6, rng.integers(1, 30)).astype(float),
    )
    gains = np.round(-rng.exponential(2, (k, len(weight))), seed % 3 * 3)
    x, score, prices = best_assignment(gains, weight)
    assert (x >= 0).all() and (x.sum(axis=0) == weight).all() and (x == np.rint(x)).all()
    assert score == pytest.approx((x * gains).sum() - special.gammaln(x.sum(axis=1) + 1).sum())
    sizes = np.floor(np.exp(prices))
    dual = (gains - prices[:, None]).max(axis=0) @ weight + (
        prices * sizes - special.gammaln(sizes + 1)
    ).sum()
    assert dual == pytest.approx(score, rel=1e-12, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_best_profit_is_the_best_of_all_purchases(seed):
    rng = np.random.default_rng(seed)
    gains, weight, price = (
        np.round(rng.normal(1, 1.5, (8, 4)), 1),
        rng.integers(1, 5, 4).astype(float),
        np.zeros(4),
    )
    least = np.floor(weight * rng.uniform(0, 1, 4)) * (seed % 2)
    purchases = np.array(list(product(*map(np.arange, least, weight + 1))))
    expected = (gains @ purchases.T - special.gammaln(purchases.sum(axis=1) + 1)).max(axis=1)
    np.testing.assert_allclose(
        best_profits(gains, np.arange(8), least, weight, price)[0], expected, atol=1e-12
    )


def row_logliks(family, rows, theta):
    lower, upper, owner = pieces_of(rows)
    at = at_covariates(family, theta, covariates_of(rows)[owner])
    return add_pieces(log_intervals(family, lower, upper, at), owner)


@pytest.mark.parametrize(
    ("family", "slopes"),
    [*product(brute_force.FAMILIES, [0]), *zip(brute_force.FAMILIES[:7], [1, 2, 1, 2, 1, 2, 1], strict=True)],
)
def test_the_box_holds_every_likely_point_and_corners_bound_their_cell(family, slopes):
    rng = np.random.default_rng(0)
    case = brute_force.random_case(1)
    exact = [[(x, x)] for x in (2.0, 3.0, 3.0, 7.0, 5.0, 4.0, 2.5, 6.0)[: 4 + 2 * slopes]]
    case.labelled = [[*exact, [(4.0, 6.0)], [(-np.inf, 1.0), (8.0, 9.0)]]] * 2
    case.unlabelled = [
        [(5.0, np.inf)],
        [(-np.inf, 2.0)],
        [(3.0, 4.0)],
        [(20.0, 30.0)],
        [(1.0, 2.0), (9.0, np.inf)],
    ]
    problem = read_mixture(load_case(case), family).problem
    *labelled, regions = (
        with_covariates(rows, rng.normal(size=(len(rows.lower), slopes)))
        for rows in (*problem.labelled, problem.regions)
    )
    problem = replace(problem, labelled=tuple(labelled), regions=regions)
    peak, law, rows = concave_peaks(problem).take(0), problem.families[0], problem.labelled[0]
    space = Space(problem, 0, peak.theta, peak.covariance)
    box = space.enclose(peak, peak.loglik - 12)

    def logliks(rows, z):
        return row_logliks(law, rows, space.coordinates.theta(space.origin + z @ space.axes.T))

    with np.errstate(all="ignore"):
        around = box.centres + (1.2 if slopes else 2) * box.half * rng.uniform(-1, 1, (4000, 2 + slopes))
        likely = around[logliks(rows, around).sum(axis=1) >= peak.loglik - 12]
        assert len(likely) > 10 and (np.abs(likely - box.centres) <= box.half).all()
        for half in (box.half / 3, box.half / 20, box.half / 1000):
            offset = rng.uniform(-1, 1, likely.shape)
            bounds = space.bound(Cells(likely - offset * half, half))
            assert len(bounds.points) == len(likely)
            share = ((1 + offset[:, None] * space.signs) / 2)[..., : space.size].prod(axis=2)
            labelled = (share * bounds.labelled.reshape(share.shape)).sum(axis=1)
            gains = (share[:, :, None] * bounds.gains.reshape(*share.shape, -1)).sum(axis=1)
            true_gains = logliks(problem.regions, likely)
            assert (labelled >= logliks(rows, likely).sum(axis=1) - 1e-9).all()
            assert (gains >= true_gains - 1e-9 * (1 - true_gains)).all()
    assert np.median(gains - true_gains) < 1e-3
