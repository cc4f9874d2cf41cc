"""The elastic net, against glmnet (scripts/expected/cox_variants.R) and the conditions for its optimum."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.errors import InputError, Unavailable
from survpipe.models.cox.likelihood import PartialLikelihood
from survpipe.models.cox.options import ElasticNet
from survpipe.models.cox.penalised.cross_validation import held_out
from survpipe.models.cox.risk_sets import Rows, arrange
from tests.models.cox.variants import CGD, COUNTED, GBSG, HEART, LATE, VETERAN, coefficients, fit_of, in_r
from tests.support import assert_close, codes

BREAST = (GBSG, "age + meno + size + grade + nodes + pgr + er + hormon")
LUNG = "trt + karno + diagtime + age + prior"
CASES = {
    "lasso": (BREAST, {"strength": 0.03}, "efron"),
    "unpenalised": (BREAST, {"strength": 0.05, "unpenalised": ["hormon"]}, "efron"),
    "ridge": ((VETERAN, LUNG), {"strength": 0.2, "l1_ratio": 0}, "efron"),
    "strata": ((VETERAN, LUNG, {"strata": "celltype"}), {"strength": 0.04, "l1_ratio": 0.5}, "breslow"),
    "weights": ((VETERAN, f"{LUNG} + offset(age / 50)", {"weight": "w"}), {"strength": 0.02}, "breslow"),
    "counts": ((VETERAN, LUNG, COUNTED), {"strength": 0.02}, "efron"),
    "late_entry": (
        (HEART, "age + year + surgery + transplant", LATE),
        {"strength": 0.02, "l1_ratio": 0.7},
        "efron",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_glmnet(name):
    data, penalty, ties = CASES[name]
    fit = fit_of(*data, penalty=penalty, ties=ties)
    assert not fit.warnings
    # glmnet stops up to 1e-6 short of the optimum, whose conditions a test below holds more tightly.
    assert_close(coefficients(fit), in_r(f"net_{name}"), rtol=1e-5, atol=2e-7)


@pytest.mark.parametrize("rule", ["minimum", "one_standard_error"])
def test_cross_validation_against_glmnet(rule):
    fit, expected = (
        fit_of(*BREAST, penalty={"folds": "fold", "choose": rule}, ties="breslow"),
        in_r("net_cross_validated"),
    )
    path = fit.tables["path"].head(len(expected["strength"]))
    for column in ("strength", "nonzero", "cv_deviance", "cv_std_error", "deviance_explained"):
        assert_close(path[column], expected[column], rtol=1e-4, atol=1e-6)
    assert_close(fit.summary["strength"], expected[rule])
    stated = fit_of(*BREAST, penalty={"strength": fit.summary["strength"]}, ties="breslow")
    assert_close(coefficients(fit), coefficients(stated))


@pytest.mark.parametrize(
    ("seed", "width", "l1_ratio"), [(0, 150, 1.0), (1, 150, 0.3), (2, 40, 1.0), (3, 40, 0.0)]
)
def test_the_optimum_with_many_correlated_columns(seed, width, l1_ratio):
    rng, strength = np.random.default_rng(seed), 0.01
    x = rng.normal(size=(80, width)) + 4 * rng.normal(size=(80, 1))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    time, status = np.ceil(9 * rng.exponential(np.exp(x[:, 0]))), rng.random(80) < 0.7
    frame = pd.DataFrame(x).add_prefix("x")
    penalty = {"strength": strength, "l1_ratio": l1_ratio}
    beta = coefficients(
        fit_of(frame.assign(time=time, status=1 * status), " + ".join(frame), penalty=penalty)
    )
    sets = arrange(Rows(x, time, status))
    score = PartialLikelihood(sets, "efron").at(beta * sets.scale[0]).score * sets.scale[0]
    pull = score / (80 * strength) - (1 - l1_ratio) * beta
    assert_close(pull[beta != 0], l1_ratio * np.sign(beta[beta != 0]), rtol=0, atol=1e-7)
    assert (np.abs(pull[beta == 0]) <= l1_ratio).all()


def test_it_predicts_but_has_no_errors():
    rows, options = VETERAN.head(3), {"roles": {"strata": "celltype"}}
    fit, plain = (
        fit_of(VETERAN, LUNG, penalty={"strength": 1e-10}, **options),
        fit_of(VETERAN, LUNG, **options),
    )
    curves = fit.survival(rows, [1, 5])
    assert_close(curves["survival"], plain.survival(rows, [1, 5])["survival"])
    assert_close(fit.tables["baseline"]["cumulative_hazard"], plain.tables["baseline"]["cumulative_hazard"])
    assert_close(fit.model.risk_score(rows), plain.model.risk_score(rows))
    for table in (curves, fit.estimates()):
        assert table[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert np.isnan(fit.model.survival_sums(rows, np.ones(3), np.ones((1, 3)))[1]).all()
    with pytest.raises(Unavailable, match="no covariance matrix"):
        _ = fit.covariance


def test_a_strong_penalty_leaves_the_null_model():
    fit = fit_of(VETERAN, LUNG, penalty={"strength": 5})
    assert (fit.summary["df"], codes(fit)) == (0, set())
    curves = fit.survival(VETERAN.head(1), [2, 9])
    assert_close(curves["survival"], fit_of(VETERAN, "1").survival(None, [2, 9])["survival"])
    assert curves["std_error"].isna().all()


def test_folds_keep_subjects_whole_and_split_counts():
    def folds(frame, roles, seed=0):
        data = survpipe.load(frame, columns={"time": "time", "status": "status", **roles}, event_values=[1])
        return np.array(list(held_out(data, ElasticNet(folds=4, seed=seed))))

    whole = folds(CGD, LATE | {"id": "id"})
    assert (whole.sum(axis=0) == 1).all()
    assert pd.Series(whole.argmax(axis=0)).groupby(CGD["id"]).nunique().max() == 1
    assert (whole == folds(CGD, LATE | {"id": "id"})).all()
    assert (whole != folds(CGD, LATE | {"id": "id"}, seed=1)).any()
    split = folds(VETERAN.assign(k=3 * VETERAN["k"]), COUNTED)
    assert_close(split.sum(axis=0), 3 * VETERAN["k"])
    assert np.ptp(split, axis=0).max() == 1
    assert np.ptp(split @ VETERAN["status"]) <= 1


@pytest.mark.parametrize(
    ("frame", "formula", "penalty", "code"),
    [
        (VETERAN.assign(status=0), LUNG, {}, "no_finite_estimate"),
        (VETERAN.assign(prior=1), LUNG, {"strength": 0.1}, "collinear"),
        (VETERAN, "karno + I(2 * karno)", {"strength": 0.1}, "collinear"),
        (VETERAN, LUNG, {"strength": 0.1, "folds": 5}, "option_ignored"),
        (VETERAN.assign(prior=VETERAN["status"]), LUNG, {"unpenalised": ["prior"]}, "not_converged"),
    ],
)
def test_warnings(frame, formula, penalty, code):
    fit = fit_of(frame, formula, penalty=penalty)
    assert codes(fit) == {code}
    failed = code in ("no_finite_estimate", "not_converged")
    assert np.isnan(coefficients(fit)).all() == failed
    assert fit.survival(frame.head(1), [3])["survival"].isna().all() == failed


@pytest.mark.parametrize(
    ("frame", "roles", "penalty", "message"),
    [
        (CGD.head(12), LATE, {}, "10 folds need as many independent events"),
        (CGD, LATE | {"id": "id"}, {"folds": "fold"}, "parts the rows of one subject"),
        (CGD, LATE, {"folds": "sex"}, "sex has 2 values"),
        (CGD, LATE, {"unpenalised": ["age", "height"]}, "no term for the elastic net to shrink"),
    ],
)
def test_refusals(frame, roles, penalty, message):
    with pytest.raises(InputError, match=message):
        fit_of(frame, "age + height", roles, penalty=penalty)
