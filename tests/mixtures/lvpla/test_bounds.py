"""The parts on which the proof rests, each against its definition."""

from itertools import product

import numpy as np
import pytest
from scipy import special

from survpipe.mixtures.lvpla.proof.branch_and_bound import concave_peaks
from survpipe.mixtures.lvpla.proof.cells import Cells, Space
from survpipe.mixtures.lvpla.transport import best_assignment, best_profits
from survpipe.mixtures.shared.problem import log_chance, rows_of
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


def labelled_loglik(family, rows, theta):
    exact = rows.lower == rows.upper
    total = family.log_density(rows.lower[exact], theta[:, None]).sum(axis=1)
    return total + log_chance(family, rows_of(rows, ~exact), theta[:, None]).sum(axis=1)


@pytest.mark.parametrize("family", brute_force.FAMILIES)
def test_the_box_holds_every_likely_point_and_corners_bound_their_cell(family):
    rng = np.random.default_rng(0)
    case = brute_force.random_case(1)
    case.labelled = [
        [[(x, x)] for x in (2.0, 3.0, 3.0, 7.0)] + [[(4.0, 6.0)], [(-np.inf, 1.0), (8.0, 9.0)]]
    ] * 2
    case.unlabelled = [
        [(5.0, np.inf)],
        [(-np.inf, 2.0)],
        [(3.0, 4.0)],
        [(20.0, 30.0)],
        [(1.0, 2.0), (9.0, np.inf)],
    ]
    problem = read_mixture(load_case(case), family).problem
    peak, law, rows = concave_peaks(problem).take(0), problem.families[0], problem.labelled[0]
    space = Space(problem, 0, peak.theta, peak.covariance)
    box = space.enclose(peak, peak.loglik - 12)

    def theta_at(z):
        return space.coordinates.theta(space.origin + z @ space.axes.T)

    with np.errstate(all="ignore"):
        around = box.centres + 2 * box.half * rng.uniform(-1, 1, (4000, 2))
        likely = around[labelled_loglik(law, rows, theta_at(around)) >= peak.loglik - 12]
        assert len(likely) > 10 and (np.abs(likely - box.centres) <= box.half).all()
        for half in (box.half / 3, box.half / 20, box.half / 1000):
            offset = rng.uniform(-1, 1, likely.shape)
            bounds = space.bound(Cells(likely - offset * half, half))
            assert len(bounds.points) == len(likely)
            first, second = (1 + offset.T[:, :, None] * [-1, 1]) / 2
            share = (first[:, :, None] * second[:, None]).reshape(-1, 4)
            labelled = (share * bounds.labelled.reshape(-1, 4)).sum(axis=1)
            gains = (share[:, :, None] * bounds.gains.reshape(len(likely), 4, -1)).sum(axis=1)
            true_gains = log_chance(law, problem.regions, theta_at(likely)[:, None])
            assert (labelled >= labelled_loglik(law, rows, theta_at(likely)) - 1e-9).all()
            assert (gains >= true_gains - 1e-9 * (1 - true_gains)).all()
    assert np.median(gains - true_gains) < 1e-3
