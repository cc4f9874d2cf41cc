import pytest

import survpipe
from survpipe.reports.sections import section_for
from tests.models.competing import cohorts
from tests.support import assert_close, dataset, from_r

ROLES = {
    "lung": {"time": "time", "status": "status", "strata": "sex"},
    "gbsg": {"time": "rfstime", "status": "status"},
    "heart": {"entry": "start", "time": "stop", "status": "event"},
    "veteran": {"time": "time", "status": "status"},
}


def load(name, rows=None, **roles):
    rows = dataset(name) if rows is None else rows
    return survpipe.load(rows, columns=ROLES[name] | roles, event_values=[2 if name == "lung" else 1])


@pytest.mark.parametrize(
    ("name", "method", "formula"),
    [
        ("lung", "cox", "ns(age, df=3)"),
        ("gbsg", "cox", "ns(nodes, 4)"),
        ("heart", "cox", "ns(age, knots=[-5, 3], boundary_knots=[-20, 10])"),
        ("veteran", "aft", "ns(log(karno), df=2)"),
    ],
)
def test_the_coefficients_are_those_of_r(name, method, formula):
    table = getattr(survpipe, method)(load(name), formula=formula).tables["coefficients"]
    for key, expected in from_r("formula_splines", name).items():
        assert_close(table[table["term"].str.startswith("ns")][key], expected)


def test_the_effect_and_its_test_are_those_of_another_basis():
    fit = survpipe.cox(load("gbsg"), formula="ns(age, knots=[45, 60], boundary_knots=[25, 80], reference=50)")
    expected, effects = from_r("formula_splines", "bends"), fit.tables["spline_effects"].set_index("value")
    for key in ("estimate", "std_error"):
        assert_close(effects.loc[[21, 80], key], expected[key])
        assert effects.loc[50, key] == 0
    assert_close(
        fit.tables["spline_tests"].set_index("test").loc["linear", ["statistic", "df"]],
        [expected["statistic"], 2],
    )
    section = section_for("cox", fit)
    assert "lie at 25, 45, 60 and 80." in section.methods
    assert "evidence that the effect of age is not linear (p < 0.001)" in " ".join(section.findings).replace(
        "\xa0", " "
    )
    assert survpipe.plot(fit, kind="spline_effects")


def test_the_effect_on_an_incidence_is_that_of_crr():
    fit = survpipe.fine_gray(cohorts.load(cohorts.cohort("mgus")), formula="ns(x, 3)", cause=1)
    for key, expected in from_r("formula_splines", "fine gray").items():
        assert_close(fit.tables["spline_effects"][key].iloc[[0, -1]], expected)
    section = section_for("fine_gray", fit)
    assert "The knots of" in section.methods and "is not linear" in " ".join(section.findings)
    assert [chart.name for chart in section.charts] == ["spline_effects"]


@pytest.mark.parametrize(("method", "key"), [("absolute_risk", "cause"), ("multistate", "transition")])
def test_each_cause_has_the_splines_of_its_own_cox_fit(method, key):
    data = cohorts.load(cohorts.cohort("bmt"))
    fit = getattr(survpipe, method)(data, formula="ns(x, 2)")
    alone = survpipe.cox(data, formula="ns(x, 2)", cause=2)
    for name in ("knots", "spline_effects", "spline_tests"):
        own = fit.tables[name][fit.tables[name][key].str.endswith("2")]
        assert_close(own.select_dtypes("number"), alone.tables[name].select_dtypes("number"))
    section = section_for(method, fit)
    assert section.methods.count("lie at 7, 28 and 52.") == 1
    assert sum("is not linear" in finding for finding in section.findings) == 2
    assert {"spline_effects_1", "spline_effects_2"} <= {chart.name for chart in section.charts}


def test_the_knots_of_a_second_formula_are_stated():
    fit = survpipe.aft(load("gbsg"), formula="ns(age, 2)", scale_formula="ns(age, 2) + ns(size, 2)")
    assert fit.tables["knots"]["value"].tolist() == [21, 53, 80, 3, 25, 120]


def test_natural_splines_with_the_same_knots_have_one_effect():
    fits = [
        survpipe.aft(load("gbsg"), formula=f"{name}(age, knots=[45, 60]) + hormon") for name in ("ns", "cr")
    ]
    for name in ("spline_effects", "spline_tests"):
        assert_close(*(fit.tables[name].select_dtypes("number") for fit in fits))


def test_knots_and_the_reference_follow_the_counts():
    rows = dataset("gbsg").assign(k=lambda rows: 1 + 3 * (rows["age"] > 60))
    data = load("gbsg", rows, count="k"), load("gbsg", rows.loc[rows.index.repeat(rows["k"])])
    counted, repeated = (survpipe.cox(each, formula="ns(age, 3)").tables for each in data)
    for name in ("knots", "spline_effects"):
        assert_close(counted[name].select_dtypes("number"), repeated[name].select_dtypes("number"))


def test_a_column_in_two_terms_has_knots_and_no_one_effect():
    tables = survpipe.cox(load("gbsg"), formula="ns(age, 2) * hormon").tables
    assert tables["knots"]["value"].tolist() == [21, 53, 80]
    assert "spline_effects" not in tables


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ns(age)", "should be written as"),
        ("ns(age, df=2, boundary_knots=[50])", "should be written as"),
        ("ns(age, df=2, reference='old')", "should be written as"),
        ("ns(age, knots=[100])", "inside the data"),
        ("ns(age, knots=[30], boundary_knots=[40, 60])", "strictly between 40 and 60"),
        ("ns(age, 2, boundary_knots=[140, 160])", "distinct values"),
        ("ns(grade, 4)", "distinct values"),
    ],
)
def test_a_spline_that_cannot_be_is_refused(formula, message):
    with pytest.raises(survpipe.InputError, match=message):
        survpipe.cox(load("gbsg"), formula=formula)


def test_a_spline_with_periods_has_coefficients_and_no_one_effect():
    fit = survpipe.cox(load("veteran"), formula="ns(karno, 2)", periods={"karno": [60]})
    for key, expected in from_r("formula_splines", "periods").items():
        assert_close(fit.tables["coefficients"][key], expected)
    assert {"knots", "spline_effects"} & set(fit.tables) == {"knots"}
    assert section_for("cox", fit).findings
    beside = survpipe.cox(load("veteran"), formula="trt + ns(karno, 2)", periods={"trt": [60]})
    assert "spline_effects" in beside.tables


def test_a_reference_outside_the_data_is_warned_of():
    fit = survpipe.cox(load("veteran"), formula="ns(age, 2, reference=200)")
    assert [warning.code for warning in fit.warnings] == ["extrapolated"]
