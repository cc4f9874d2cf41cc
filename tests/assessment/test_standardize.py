import numpy as np
import pytest

import survpipe
from survpipe.reports.sections import section_for
from tests.assessment.test_validate import COLUMNS, ROWS, load, relapse_or_death
from tests.models.flexible import marrow
from tests.support import assert_close, codes, from_r


@pytest.mark.parametrize(
    ("name", "expected", "options", "vary", "times"),
    [
        ("lung", "adjusted lung", {"formula": "age * sex"}, "sex", [180, 365]),
        ("veteran", "adjusted strata", {"formula": "karno", "strata": "trt"}, "trt", [52, 100]),
    ],
)
def test_cox_curves_agree_with_r(name, expected, options, vary, times):
    data = load(ROWS[name]())
    result = survpipe.standardize(
        data, model=survpipe.cox(data, ties="breslow", **options), vary=vary, times=times
    )
    assert_close(result.tables["landmarks"]["survival"], np.transpose(from_r("assessment", expected)).ravel())
    assert not result.warnings


def test_weibull_curves_and_their_errors_agree_with_flexsurv():
    data, expected = load(ROWS["gbsg"]()), from_r("standardized", "weibull")
    fit = survpipe.aft(data, formula="hormon + log(nodes)")
    tables = survpipe.standardize(data, model=fit, vary="hormon", times=[730, 1825]).tables
    assert_close(tables["landmarks"]["survival"], expected["at1"] + expected["at2"], rtol=1e-5)
    # Its Hessian is a numerical one.
    assert_close(tables["landmarks"]["std_error"], expected["at1_se"] + expected["at2_se"], rtol=1e-4)
    assert_close(tables["differences"]["estimate"], expected["contrast2_1"], rtol=1e-5)
    assert_close(tables["differences"]["std_error"], expected["contrast2_1_se"], rtol=1e-4)


def test_cox_errors_with_late_entry_strata_and_counts_are_the_delta_methods():
    rows = (
        marrow().eval("entry = tp * (dp == 1) * (tp < time)").assign(k=lambda rows: 1 + (rows.index + 1) % 3)
    )
    data = load(rows, entry="entry", strata="z10", count="k")
    fit = survpipe.cox(data, formula="z8 + z1", ties="breslow", diagnostics=False)
    found = survpipe.standardize(data, model=fit, vary="z8", times=[365], details=False).estimates()
    for column, expected in from_r("standardized", "cox").items():
        assert_close(found[column], expected)


def test_a_splines_errors_are_those_of_its_exact_information():
    data = load(ROWS["gbsg"]())
    fit = survpipe.spline(data, formula="hormon + log(nodes)", knots=3, diagnostics=False)
    found = survpipe.standardize(data, model=fit, vary="hormon", times=[1825], details=False).estimates()
    for column, expected in from_r("standardized", "spline").items():
        assert_close(found[column], expected)


def test_with_no_other_covariate_it_is_the_fits_own_prediction():
    data = load(ROWS["veteran"]().assign(start=lambda rows: rows["time"] / 9), entry="start")
    fit = survpipe.cox(data, formula="celltype")
    found = survpipe.standardize(data, model=fit, vary="celltype", times=[50, 100]).tables["landmarks"]
    own = fit.survival({"celltype": found["group"].unique()}, [50, 100])
    assert_close(found.iloc[:, 1:], own.iloc[:, 1:])


def test_counts_and_weights_weight_the_mean():
    rows = ROWS["veteran"]().assign(k=lambda rows: 1 + rows["age"] % 3)
    options = {
        "model": survpipe.cox(load(rows), formula="trt + age"),
        "vary": "trt",
        "times": [80],
        "details": False,
    }
    expected = survpipe.standardize(load(rows.loc[rows.index.repeat(rows["k"])]), **options).estimates()
    for role in ("count", "weight"):
        assert_close(
            survpipe.standardize(load(rows, **{role: "k"}), **options).estimates().iloc[:, 2:],
            expected.iloc[:, 2:],
        )


def test_doubtful_values_and_times_are_marked():
    data = load(ROWS["veteran"]())
    fit = survpipe.cox(data, formula="trt + age")
    result = survpipe.standardize(
        data, model=fit, vary="age", values=[60, 120], times=[80, 5000], reference=120
    )
    assert codes(result) == {"extrapolated", "not_predicted"}
    assert result.tables["differences"][["group", "reference"]].iloc[0].tolist() == ["60", "120"]


def test_a_fit_with_no_estimate_has_no_curves():
    rows = ROWS["veteran"]()
    fit = survpipe.cox(load(rows.assign(status=0)), formula="trt + age")
    result = survpipe.standardize(load(rows), model=fit, vary="trt", times=[80], details=False)
    assert result.estimates()["estimate"].isna().all()
    assert codes(result) == {"no_finite_estimate", "not_predicted"}


def test_a_column_that_would_not_be_varied_is_refused():
    data = survpipe.load(ROWS["veteran"](), columns=COLUMNS, derive={"both": "trt * age", "half": "both / 2"})
    fit = survpipe.cox(data, formula="trt + diagtime + half")
    refusals = {"trt": "half, derived from trt", "karno": "does not depend on", "diagtime": "List a few"}
    for vary, message in refusals.items():
        with pytest.raises(survpipe.InputError, match=message):
            survpipe.standardize(data, model=fit, vary=vary)


@pytest.mark.parametrize("strength", [0.01, 50])
def test_an_elastic_net_gives_curves_without_limits(strength):
    data = load(ROWS["veteran"]())
    fit = survpipe.cox(data, formula="trt + karno", penalty={"strength": strength})
    result = survpipe.standardize(data, model=fit, vary="trt", times=[80])
    own = [fit.survival(data.source.assign(trt=trt), [80])["survival"].mean() for trt in (1, 2)]
    assert_close(result.tables["landmarks"]["survival"], own)
    assert result.estimates()[["std_error", "lower", "upper"]].isna().all(axis=None)
    section = section_for("standardize", result)
    assert "limits" not in section.methods.lower() + section.results[0].caption


@pytest.mark.parametrize(
    ("method", "fitted", "asked", "message"),
    [
        ("cox", 1, 2, "the cox fit predicts '1'"),
        ("cox", None, 2, "cannot change what"),
        ("fine_gray", 1, 2, "the fine_gray fit predicts '1'"),
        ("fine_gray", 1, 1, "cannot change what"),
    ],
)
def test_the_curves_cannot_be_given_another_cause(method, fitted, asked, message):
    data = relapse_or_death()
    fit = getattr(survpipe, method)(data, formula="z8", cause=fitted)
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.standardize(data, model=fit, vary="z8", cause=asked)


def test_the_report_names_the_cause_of_an_incidence():
    data = relapse_or_death()
    fit = survpipe.fine_gray(data, formula="z8", cause=2)
    adjusted = survpipe.standardize(data, model=fit, vary="z8")
    assert "cumulative incidence of cause 2" in section_for("standardize", adjusted).findings[0]
    assert "for cause 2" in section_for("validate", survpipe.validate(data, model=fit)).findings[0]


def test_the_bootstrap_refits_with_the_fits_own_strata():
    plain = load(ROWS["veteran"]())
    fit = survpipe.cox(plain.with_roles({"strata": "celltype"}), formula="trt + karno")
    options = {"model": fit, "vary": "trt", "times": [50], "interval": "bootstrap", "draws": 39}
    found = survpipe.standardize(plain, **options).tables["landmarks"]
    by_option = survpipe.cox(plain, formula="trt + karno", strata="celltype")
    expected = survpipe.standardize(plain, **options | {"model": by_option}).tables["landmarks"]
    assert_close(found[["lower", "upper"]], expected[["lower", "upper"]])


def test_an_unknown_value_is_refused_by_its_option():
    data = load(ROWS["veteran"]())
    fit = survpipe.cox(data, formula="celltype")
    with pytest.raises(survpipe.InputError, match=r"`values`: celltype is never 'larg'.*large"):
        survpipe.standardize(data, model=fit, vary="celltype", values=["adeno", "larg"])
