"""The sweeps against a direct sum over risk sets, and the batch against single fits."""

import numpy as np
import pytest
from scipy.special import logsumexp

from survpipe.models.cox.batch import fit_cox_batch
from survpipe.models.cox.fit import fit_cox
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.models.cox.sweeps import efron_sums
from tests.support import assert_close


def random_rows(seed, size=60, late=True):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 25, size).astype(float)
    return Rows(
        x=rng.normal(size=(size, 3)),
        time=time,
        event=rng.random(size) < 0.7,
        entry=time - rng.integers(1, 15, size) if late else np.full(size, -np.inf),
        count=rng.integers(1, 4, size).astype(float),
        offset=rng.normal(size=size),
        stratum=rng.integers(0, 2, size),
    )


def by_definition(rows, beta, ties):
    predictor = rows.x @ beta + rows.offset
    loglik, score, information = 0.0, 0.0, 0.0
    for stratum, time in set(zip(rows.stratum[rows.event], rows.time[rows.event], strict=True)):
        at_risk = (rows.stratum == stratum) & (rows.entry < time) & (time <= rows.time)
        x, count, own = rows.x[at_risk], rows.count[at_risk], predictor[at_risk]
        failing = count * (rows.event & (rows.time == time))[at_risk]
        loglik, score = loglik + failing @ own, score + failing @ x
        for step in range(int(failing.sum())):
            logs = own + np.log(count - (ties == "efron") * failing * step / failing.sum())
            share = np.exp(logs - logsumexp(logs))
            centred = x - share @ x
            loglik, score = loglik - logsumexp(logs), score - share @ x
            information = information + centred.T * share @ centred
    return loglik, score, information


def by_sweeps(rows, beta, ties):
    sets = arrange(rows)
    scale = sets.scale[0]
    loglik, score, information = PartialLikelihood(sets, ties).at(beta * scale)
    return loglik, score * scale, information * np.outer(scale, scale)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("size", [0.0, 1.0, 8.0, 40.0, 500.0, 1e5])
def test_derivatives_match_their_definition_however_large_the_predictor(ties, late, size):
    for seed in range(3):
        rows, beta = random_rows(seed, late=late), size * np.array([1.0, -0.5, 0.2])
        for got, expected in zip(by_sweeps(rows, beta, ties), by_definition(rows, beta, ties), strict=True):
            assert_close(got, expected, rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("slope", [-50.0, -2.0, 2.0, 50.0])
def test_risk_scores_that_drift_with_time_do_not_cancel(slope):
    rows = random_rows(4, size=700)
    rows = rows._replace(offset=slope * rows.time, entry=rows.time - 1 - (rows.count > 2))
    beta = np.array([0.3, 0.2, -0.4])
    for got, expected in zip(by_sweeps(rows, beta, "efron"), by_definition(rows, beta, "efron"), strict=True):
        assert_close(got, expected, rtol=1e-9, atol=1e-7)


def test_derivatives_match_finite_differences():
    likelihood = PartialLikelihood(arrange(random_rows(5)), "efron")
    beta = np.array([0.5, -1.0, 2.0])
    at = likelihood.at(beta)
    for column, step in enumerate(1e-5 * np.eye(3)):
        above, below = likelihood.at(beta + step), likelihood.at(beta - step)
        assert_close(at.score[column], (above.loglik - below.loglik) / 2e-5)
        assert_close(at.information[column], (below.score - above.score) / 2e-5)


@pytest.mark.parametrize("events", [2, 3, 129, 5000, 1_000_000])
@pytest.mark.parametrize("share", [0.0, 1e-6, 0.3, 0.999, 1.0])
def test_efron_sums_match_every_term(events, share):
    step = np.arange(events) / events
    u = step / (1 - step * share)
    expected = [np.log1p(-step * share).sum(), u.sum(), (u**2).sum()]
    assert_close(efron_sums(float(events), share), expected, rtol=1e-9)


def batch_of(problems, size=40):
    rng = np.random.default_rng(6)
    x = rng.normal(size=(problems, size, 2))
    time = np.ceil(20 * rng.exponential(size=(problems, size)) * np.exp(-x[..., 0]))
    return x, time, rng.random(time.shape) < 0.8


def test_batch_agrees_with_single_fits():
    x, time, event = batch_of(4)
    extras = {"entry": time - 9, "count": 1.0 + (time % 2), "offset": x[..., 1] ** 2 / 4}
    batch = fit_cox_batch(x, time, event, **extras)
    for i in range(4):
        rows = Rows(x[i], time[i], event[i], **{name: values[i] for name, values in extras.items()})
        fit = fit_cox(arrange(rows), "efron")
        assert_close(batch.estimate[i], fit.estimate)
        assert_close(batch.std_error[i], fit.std_error)


def test_a_problem_does_not_depend_on_its_batch():
    x, time, event = batch_of(3000)
    x[1, :, 0], event[2], x[3, :, 1], x[4, :, 1] = -time[1], False, 7.0, x[4, :, 0]
    whole = fit_cox_batch(x, time, event)
    assert np.isfinite(whole)[:, [0, 5]].all()
    assert np.isnan(whole)[:, 1:5].all()
    for chosen in (slice(0, 1), slice(1, 7), slice(2495, 2507)):
        for part, alone in zip(whole, fit_cox_batch(x[chosen], time[chosen], event[chosen]), strict=True):
            np.testing.assert_array_equal(part[chosen], alone)


def test_rows_that_are_never_at_risk_pad_a_batch():
    x, time, event = batch_of(2)
    short = fit_cox_batch(x[:, :30], time[:, :30], event[:, :30])
    time[:, 30:], event[:, 30:] = -np.inf, False
    assert_close(fit_cox_batch(x, time, event).estimate, short.estimate)
