"""Gamma frailty, against R (scripts/expected/cox_variants.R) and the full marginal likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

from survpipe.core.errors import InputError
from survpipe.likelihood.differences import differentiate, stencil, unpack
from tests.models.cox.variants import CGD, COUNTED, KIDNEY, LATE, RATS, coefficients, fit_of, in_r, statistic
from tests.support import assert_close, codes

PATIENTS = {"cluster": "patient"}
CASES = {
    "kidney": (KIDNEY, "age + sex", PATIENTS, "efron"),
    "breslow": (KIDNEY, "sex + offset(age / 100)", PATIENTS, "breslow"),
    "counts": (KIDNEY, "age + sex", PATIENTS | COUNTED, "efron"),
    "rats": (RATS, "rx", {"cluster": "litter"}, "efron"),
    "late_entry": (CGD, "placebo + age", LATE | {"id": "id"}, "efron"),
    "strata": (CGD, "placebo", LATE | {"id": "id", "strata": "inherit"}, "efron"),
}


def frail(*data, **options):
    return fit_of(*data, frailty="gamma", **options)


@pytest.mark.parametrize("name", CASES)
def test_against_r(name):
    (*data, ties), expected = CASES[name], in_r(f"frailty_{name}")
    fit = frail(*data, ties=ties, interval="profile")
    assert not fit.warnings
    assert_close(fit.summary["loglik"], expected["loglik"], rtol=1e-9)
    assert_close(fit.summary["frailty_statistic"], 2 * (expected["loglik"] - expected["independent"]))
    # R's variance comes from a search, and its curvature from differences.
    variance = fit.estimates().set_index("term").loc["frailty_variance"]
    assert_close(
        variance[["estimate", "lower", "upper"]],
        [expected[key] for key in ("variance", "lower", "upper")],
        rtol=1e-5,
    )
    assert_close(variance["std_error"], expected["variance_error"], rtol=1e-4)
    for column, key in (("estimate",) * 2, ("std_error",) * 2, ("fixed_variance_std_error", "fixed_error")):
        assert_close(coefficients(fit, column), expected[key], rtol=1e-5)
    assert_close(fit.tables["frailties"]["frailty"][:4], expected["frailties"], rtol=1e-5)


def test_errors_and_the_trend_test_are_those_of_the_full_likelihood():
    """Its parameters are a coefficient, one for a trend, the variance, and the log of each baseline step."""
    frame = RATS.assign(
        time=np.ceil(np.maximum(RATS["time"] - 50, 1) / 14), x=RATS["rx"], patient=RATS["litter"]
    )
    frame["start"] = (frame["time"] > 2) * (frame["k"] - 1)
    fit = frail(frame, "x", PATIENTS | LATE, ties="breslow", ph_transform="identity")
    time, start, status, x = frame[["time", "start", "status", "x"]].to_numpy().T
    baseline, member = fit.tables["baseline"], pd.get_dummies(frame["patient"]).to_numpy(float)
    times, events = baseline["time"].to_numpy(), status @ member

    def loglik(beta, trend, variance, *log_steps):
        logs = log_steps + x[:, None] * (beta + trend * times)
        hazards = (np.exp(logs) * ((start[:, None] < times) & (times <= time[:, None]))).sum(axis=1) @ member
        shape = 1 / variance
        laws = gammaln(shape + events) - gammaln(shape) + shape * np.log(shape)
        return (
            status @ logs[time[:, None] == times] + (laws - (shape + events) * np.log(shape + hazards)).sum()
        )

    def survival(beta, trend, variance, *log_steps):
        return (1 + variance * np.exp(beta * np.array([0, 1])) * np.cumsum(np.exp(log_steps))[[1, 3]]) ** (
            -1 / variance
        )

    steps = np.diff(baseline["cumulative_hazard"], prepend=0)
    point = np.array([*coefficients(fit), 0, fit.summary["frailty_variance"], *np.log(steps)])

    def expand(function):
        values = np.array([np.atleast_1d(function(*at)) for at in point + 2e-3 * stencil(len(point))])
        return unpack(differentiate(values, np.full((len(point), 1), 2e-3)), len(point))

    (_, (score,), (hessian,)), (value, slopes, _) = expand(loglik), expand(survival)
    fitted = np.arange(len(point)) != 1
    covariance = np.linalg.inv(-hessian[np.ix_(fitted, fitted)])
    assert np.abs(score[fitted]).max() < 1e-6
    assert_close(fit.covariance, covariance[:2, :2], rtol=1e-5)
    assert_close(fit.summary["ph_statistic"], -score @ np.linalg.solve(hessian, score), rtol=1e-5)
    rows, of_survival = pd.DataFrame({"x": [0, 1]}), slopes[:, fitted] @ covariance @ slopes[:, fitted].T
    curves = fit.survival(rows, times[[1, 3]]).iloc[[0, 3]]
    assert_close(curves["survival"], value)
    assert_close(curves["std_error"], np.sqrt(np.diagonal(of_survival)), rtol=1e-5)
    sums, of_sums = fit.model.survival_sums(rows, times[[1, 3]], np.eye(2))
    assert_close(sums, value)
    assert_close(of_sums, of_survival, rtol=1e-5)


def test_a_variance_of_zero_leaves_the_ordinary_fit():
    formula, rows = "age + sex + disease", [{"age": 40, "sex": 2, "disease": "GN"}]
    fit, plain = frail(KIDNEY, formula, PATIENTS), fit_of(KIDNEY, formula, cluster=None)
    assert codes(fit) == {"zero_variance"}
    variance = fit.estimates().set_index("term").loc["frailty_variance"]
    assert variance[["estimate", "lower", "p_value"]].tolist() == [0, 0, 1]
    assert 0.5 < variance["upper"] < 2
    for column in ("estimate", "std_error"):
        assert_close(coefficients(fit, column), coefficients(plain, column))
    assert_close(fit.survival(rows, [30, 200]), plain.survival(rows, [30, 200]))
    assert_close(fit.summary["ph_statistic"], plain.summary["ph_statistic"])


def test_the_likelihood_ratio_refits_the_variance():
    fit, null = frail(RATS, "rx", {"cluster": "litter"}), frail(RATS, "1", {"cluster": "litter"})
    assert_close(statistic(fit, "likelihood_ratio"), 2 * (fit.summary["loglik"] - null.summary["loglik"]))


def test_terms_without_an_estimate_leave_the_others_theirs():
    frame = KIDNEY.assign(spared=(KIDNEY["status"] == 0) & (KIDNEY["k"] == 1))
    fit = frail(frame, "sex + I(2 * sex) + spared", PATIENTS)
    rest = frail(frame.query("not spared"), "sex", PATIENTS)
    assert codes(fit) == {"collinear", "no_finite_estimate"}
    assert_close(fit.summary["frailty_variance"], rest.summary["frailty_variance"])
    for column in ("estimate", "std_error"):
        assert_close(coefficients(fit, column), [*coefficients(rest, column), np.nan, np.nan])


def test_doubtful_clusters():
    assert codes(frail(KIDNEY.assign(status=0), "sex", PATIENTS)) == {"no_finite_estimate"}
    assert "few_clusters" in codes(frail(KIDNEY, "sex", {"cluster": "disease"}))
    assert "few_events" in codes(frail(KIDNEY.assign(own=range(76)), "sex", {"cluster": "own"}))
    assert "repeated_subjects" in codes(frail(CGD, "age", LATE | {"id": "id", "cluster": "center"}))
    with pytest.raises(InputError, match="only one within each stratum"):
        frail(KIDNEY, "sex", PATIENTS | {"strata": "patient"})
