import numpy as np
import pytest
from scipy import optimize, stats

import survpipe
from tests.nonparametric.samples import made_up
from tests.support import assert_close, codes

SHARES = (np.arange(60) + 0.5) / 60


def terms(result):
    return result.tables["parameters"].set_index("term")


def ended(times, end):
    return made_up(time=np.minimum(times, end), status=times <= end)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_exponential_starts_at_the_first_failure(unit):
    times, end = unit * stats.expon(5, 2).ppf(SHARES), unit * 9
    result, failures = (
        survpipe.parametric(ended(times, end), family="exponential", threshold=True),
        sum(times <= end),
    )
    rate = failures / (np.minimum(times, end) - times[0]).sum()
    assert not result.warnings
    assert_close(terms(result)["estimate"], [rate, times[0]])
    assert_close(terms(result)["std_error"], [rate / np.sqrt(failures), 1 / (60 * rate)], rtol=1e-5)
    overshoot = stats.expon(scale=1 / (60 * rate)).ppf([0.975, 0.025])
    assert_close(terms(result).loc["threshold", ["lower", "upper"]], times[0] - overshoot)


def test_a_gamma_has_the_maximum_that_scipy_finds():
    times = stats.gamma(4, 10, 2).ppf(SHARES)
    result, seen = survpipe.parametric(ended(times, 22), family="gamma", threshold=True), times[times <= 22]

    def cost(at):
        law = stats.gamma(at[0], at[2], 1 / at[1])
        return -law.logpdf(seen).sum() - (60 - len(seen)) * law.logsf(22)

    best = optimize.minimize(cost, [4, 0.5, 10], method="Nelder-Mead", tol=1e-7)
    assert not result.warnings
    assert_close([*terms(result)["estimate"], result.summary["loglik"]], [*best.x, -best.fun], rtol=1e-5)


@pytest.mark.parametrize("family", ["exponential", "gamma"])
def test_a_stated_threshold_shifts_the_times(family):
    times = stats.gamma(2, 5).ppf(SHARES)
    stated = terms(survpipe.parametric(ended(times, 9), family=family, threshold=5))
    shifted = terms(survpipe.parametric(ended(times - 5, 4), family=family))
    assert_close(stated.loc["rate"], shifted.loc["rate"])
    with pytest.raises(survpipe.InputError, match="nothing can fail by the threshold, 6"):
        survpipe.parametric(ended(times, 9), family=family, threshold=6)


def test_a_gamma_whose_density_is_unbounded_has_no_threshold():
    data = ended(stats.gamma(0.5, 3).ppf(SHARES), 99)
    assert codes(survpipe.parametric(data, family="gamma", threshold=True)) == {"no_finite_estimate"}
