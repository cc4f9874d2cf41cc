import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.reports.sections import section_for
from tests.models.flexible import assert_as_in_r, load, rows
from tests.support import assert_close, codes, dataset

AGAINST_R = {
    "scale veteran": ("veteran", {"formula": "karno", "scale_formula": "celltype"}),
    "scale intervals": (
        "intervals",
        {"formula": "treat", "scale_formula": "C(treat)", "family": "loglogistic"},
    ),
    "scale cluster": (
        "kidney",
        {"formula": "age", "scale_formula": "C(sex)", "family": "normal", "cluster": "id"},
    ),
    "scale counts": ("counted larynx", {"formula": "age", "scale_formula": "C(stage)"}),
    "scale right truncation": ("all ages", {"formula": "adult", "scale_formula": "adult"}),
    "scale late entry": ("late entry", {"formula": "z8", "scale_formula": "z1", "family": "lognormal"}),
}


@pytest.mark.parametrize("name", AGAINST_R)
def test_the_fit_is_rs(name):
    source, options = AGAINST_R[name]
    fit = survpipe.aft(rows(source), **options)
    both = pd.concat([fit.tables["coefficients"][:-1], fit.tables["scale_coefficients"]])
    assert_as_in_r(both, fit.summary["loglik"], name)
    assert_close(fit.estimates()["estimate"], both["estimate"])


@pytest.mark.parametrize("family", ["weibull", "generalized_gamma"])
def test_a_constant_scale_formula_changes_nothing(family):
    plain, same = (
        survpipe.aft(rows("veteran"), formula="karno", family=family, scale_formula=own)
        for own in (None, "1")
    )
    pd.testing.assert_frame_equal(same.estimates(), plain.estimates())


def test_a_factor_in_both_formulas_gives_separate_fits():
    arms, options = [{"trt": 1}, {"trt": 2}], {"interval": "profile", "probabilities": [0.1]}
    fit = survpipe.aft(rows("veteran"), formula="C(trt)", scale_formula="C(trt)", predict=arms, **options)
    apart = survpipe.parametric(rows("veteran"), group="trt", **options)
    columns = ["time", "std_error", "lower", "upper"]
    assert_close(fit.tables["quantiles"][columns], apart.tables["quantiles"][columns], rtol=1e-5)
    common = survpipe.aft(rows("veteran"), formula="C(trt)").summary["loglik"]
    assert_close(fit.tables["scale_tests"]["statistic"][0], 2 * (apart.summary["loglik"] - common))
    assert "ratio of scales" in section_for("aft", fit).findings[-1]


def test_a_scale_that_shrinks_to_nothing_gives_no_estimate():
    frame = dataset("veteran").assign(alone=lambda own: 1 * (own.index == 0))
    fit = survpipe.aft(load(frame), formula="alone", scale_formula="alone")
    assert fit.estimates()["estimate"].isna().all() and codes(fit) & {"no_finite_estimate", "not_converged"}


def test_a_level_with_no_events_and_a_scale_of_its_own_gives_no_estimate():
    frame = dataset("veteran").eval("status = status * (trt == 1)")
    fit = survpipe.aft(load(frame), formula="C(trt)", scale_formula="C(trt)")
    assert "no_finite_estimate" in codes(fit) and np.isnan(fit.tables["scale_coefficients"]["estimate"][1])


def test_a_collinear_column_of_the_scale_is_named():
    fit = survpipe.aft(rows("veteran"), formula="karno", scale_formula="age + I(2 * age)")
    assert fit.warnings[0].message.startswith("In `scale_formula`, I(2 * age) is a linear combination")
    assert np.isnan(fit.tables["scale_coefficients"]["estimate"]).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "exponential"}, "the exponential family lacks"),
        ({"interval": "small-sample"}, "one scale for all rows"),
        ({"scale_formula": "offset(age)"}, "takes no offset"),
        ({"predict": [{"karno": 60}]}, "'trt' is not given"),
    ],
)
def test_what_cannot_go_with_it_is_refused(options, message):
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.aft(rows("veteran"), **{"formula": "karno", "scale_formula": "trt", **options})
