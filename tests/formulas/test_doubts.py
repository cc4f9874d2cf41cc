"""Covariates and names that are easily taken for something else."""

import re

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.formulas.design import build_design
from tests.support import assert_close, codes, dataset


def observed(settings=None, **columns):
    frame = pd.DataFrame(columns)
    return survpipe.load(
        frame.assign(t=np.arange(1.0, len(frame) + 1)), columns={"time": "t"}, **settings or {}
    )


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("C(`C`)", ["C(`C`)[T.2]"]),
        ("C + log(`g`)", ["C", "log(`g`)"]),
        ("I(`a b` + `a b c`) + `g` + g", ["I(`a b` + `a b c`)", "g"]),
        ("(`class` + g):sqrt(`class`)", ["class:sqrt(`class`)", "g:sqrt(`class`)"]),
    ],
)
def test_a_quoted_name_may_be_part_of_another(formula, columns):
    data = observed(**{name: [1.0, 2.0] for name in ("C", "g", "a b", "a b c", "class")})
    assert build_design(data, formula).columns == columns


@pytest.mark.parametrize(
    "formula", ["+".join(f"v{i}" for i in range(6000)), "x" * 9000, f"f{'g' * 9000}(x)"], ids=len
)
def test_a_refusal_does_not_repeat_a_long_formula(formula):
    with pytest.raises(survpipe.InputError, match=r"Use fewer|Choose from") as refusal:
        build_design(observed(x=[1, 2]), formula)
    assert len(str(refusal.value)) < 1300


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        ("pspline", r"ns\("),
        ("spline", r"ns\("),
        ("splain", "Choose"),
        ("sqr", "'sqrt'"),
        ("asin", "Compute"),
        ("frailty", "`cluster`"),
        ("pmin", "minimum"),
        ("as.numeric", "alone"),
    ],
)
def test_only_a_fitting_function_is_suggested(function, advice):
    with pytest.raises(survpipe.InputError, match=advice):
        build_design(observed(x=[1, 2]), f"{function}(x)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(x * 1e300):I(t * 1e300)", "too large to compute"),
        ("offset(x * 3e307) + offset(t * 3e307)", "too large to compute"),
        ("cr(x * 1e-310, df=3)", "too close together"),
        (f"bs(x, knots=[{10**400}])", "should be written as"),
    ],
    ids=["product", "offsets", "spline", "knot"],
)
def test_numbers_beyond_the_range_of_a_float(formula, message):
    with pytest.raises(survpipe.InputError, match=message):
        build_design(observed(x=[1, 2, 3, 4, 5]), formula)


def test_an_identifier_is_refused_as_a_factor_but_many_full_levels_are_not():
    with pytest.raises(survpipe.InputError, match="349 columns for 700 rows"):
        build_design(observed(who=np.arange(700) // 2), "C(who)")
    assert len(build_design(observed(site=np.arange(1400) // 4), "C(site)").columns) == 349


@pytest.mark.parametrize("mark", ["n.d.", "#", "unknown"])
def test_a_mark_beside_a_few_numbers(mark):
    volts = ["10", "20", "30", mark] * 2
    assert codes(build_design(observed(volts=volts), "volts").data) == {"numbers_as_factor"}
    assert not build_design(observed(volts=volts), "C(volts)").data.warnings


def test_a_mark_in_most_rows_or_in_a_categorical():
    assert codes(build_design(observed(v=["1", "2", "3", *["n.d."] * 5]), "v").data) == {"numbers_as_factor"}
    declared = pd.Categorical(["10", "20", "30", "*"] * 2)
    assert codes(build_design(observed(v=declared), "v").data) == {"placeholder_doubtful"}


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_labels_that_differ_in_spaces_outside_the_datasets_roles(dtype):
    grouped = observed(arm=pd.Series(["a ", "a", " b", " b"], dtype=dtype)).with_roles({"group": "arm"})
    assert (grouped.frame["group"].tolist(), codes(grouped)) == (["a", "a", " b", " b"], {"labels_doubtful"})


@pytest.mark.parametrize(
    ("formula", "filled_in"),
    [
        ("x^2", {}),
        ("ln(x)", {"column": "x"}),
        ("factor(x)", {"column": "x"}),
        ("as.factor(x)", {"column": "x"}),
        ("rcs(x, 3)", {"column": "x"}),
        ("relevel(x, 2)", {"column": "x", "'level'": "2"}),
        ("`a b`", {}),
    ],
)
def test_the_advised_term_is_the_one_that_was_meant(formula, filled_in):
    x = np.arange(1.0, 9)
    data = observed(x=x, **{"a b": list("12345678")})
    with pytest.raises(survpipe.InputError) as refusal:
        build_design(data, formula)
    term = re.search(r"[Ww]rite (\w+\(.*\))", str(refusal.value))[1]
    for old, new in filled_in.items():
        term = term.replace(old, new)
    matrix, levels = build_design(data, term).matrix, np.eye(8)
    meant = {
        "x^2": x[:, None] ** 2,
        "ln(x)": np.log(x)[:, None],
        "relevel(x, 2)": np.delete(levels, 1, axis=1),
    }
    if formula.startswith("rcs"):
        assert np.linalg.matrix_rank(np.column_stack([matrix, x, x**0])) == 4
    else:
        assert_close(matrix, meant.get(formula, levels[:, 1:]))


@pytest.mark.parametrize("name", ["C", "I", "log", "offset"])
def test_a_column_may_have_the_name_of_a_function(name):
    data = observed(**{name: [1.0, 2.0, 4.0], "g": list("aba")})
    design = build_design(data, f"{name} + C(g) + log({name}) + I(2 * {name})")
    assert_close(design.matrix, [[1, 0, 0, 2], [2, 1, np.log(2), 4], [4, 0, np.log(4), 8]])


def test_the_advised_missing_value_gives_a_slope(tmp_path):
    (tmp_path / "d.csv").write_text("t,volts\n" + "1,10\n2,20\n3,30\n4,n.d.\n5,*\n" * 2)
    data = survpipe.load(tmp_path / "d.csv", columns={"time": "t"}, missing_values=["n.d."])
    assert build_design(data, "volts").matrix.ravel().tolist() == [10, 20, 30] * 2


@pytest.mark.parametrize("code", [999, -99, -9])
def test_a_code_for_unknown_in_a_covariate(code):
    age = [41, 77, 63, code]
    assert codes(build_design(observed(age=age), "age").data) == {"placeholder_doubtful"}
    recoded = observed({"recode": {"age": {code: None}}}, age=age)
    assert build_design(recoded, "age").matrix.ravel().tolist() == age[:3]


def test_labels_that_differ_in_case_outside_the_datasets_roles():
    columns = {"arm": ["Drug", "drug", "Drug", "None"], "gene": ["AA", "Aa", "AA", "Aa"]}
    data = observed(**columns)
    grouped = data.with_roles({"group": "arm"})
    assert (grouped.labels("group")[1], codes(grouped)) == (["Drug", "None"], {"labels_doubtful"})
    assert build_design(data, "arm").columns == ["arm[T.None]"]
    assert codes(survpipe.logrank(data, group="gene")) >= {"labels_doubtful"}
    apart = observed({"text_columns": list(columns)}, **columns).with_roles(
        {"group": "arm", "strata": "gene"}
    )
    assert (len(apart.labels("group")[1]), apart.warnings) == (3, ())


@pytest.mark.parametrize("method", [survpipe.cox, survpipe.aft])
@pytest.mark.parametrize(
    ("formula", "shift"),
    [
        ("age * C(trt)", 1e8),
        ("age * karno", 1e10),
        ("age + I(age**2) + I(age**3)", 1e5),
        ("age + I(age * age)", 1e8),
        ("poly(age, 2, raw=True)", 1e8),
    ],
)
def test_a_product_keeps_its_estimate_far_from_zero(method, formula, shift):
    def fitted(shift):
        frame = dataset("veteran").assign(age=lambda rows: rows.age + shift)
        return method(survpipe.load(frame, columns={"time": "time", "status": "status"}), formula=formula)

    def highest(fit):
        rows = fit.tables["coefficients"].query("term != 'log_scale'")
        return [*rows.iloc[-1][["estimate", "std_error"]], fit.summary["loglik"]]

    near, far = fitted(0), fitted(shift)
    assert_close(highest(far), highest(near))
    assert codes(far) - codes(near) == {"covariate_centred"}


def test_new_rows_are_measured_from_the_same_origin():
    data = observed(x=1e9 + np.arange(6.0), g=[0, 1] * 3)
    design = build_design(data, "x * g")
    assert np.abs(design.matrix).max() < 4
    assert np.array_equal(design.recipe.for_new(data.source)[0], design.matrix)


def test_a_product_without_its_lower_terms_keeps_its_origin():
    design = build_design(observed(x=1e9 + np.arange(6.0), g=[0, 1] * 3), "x + x:g")
    assert (design.matrix[0, 0], design.data.warnings) == (1e9, ())


@pytest.mark.parametrize("method", [survpipe.cox, survpipe.aft, survpipe.parametric_ph])
def test_every_model_says_that_it_left_out_rows_with_no_covariate(method):
    data = observed(x=[0.3, None, 1.2, 0.1, 2.0, 0.8, 0.2, 1.5])
    assert "rows_dropped" in codes(method(data, formula="x"))


def test_the_advice_on_a_code_in_an_updated_column_can_be_followed(tmp_path):
    subjects = pd.DataFrame({"id": range(60), "time": [5 + number * 7 % 60 for number in range(60)]})
    first = subjects[["id"]].assign(day=0, age=40 + subjects["id"] * 11 % 37)
    visits = tmp_path / "visits.csv"

    def fit(table, **keys):
        table.to_csv(visits, index=False)
        updates = [{"file": str(visits), "on": "id", "time": "day", **keys}]
        data = survpipe.load(subjects, columns={"time": "time", "id": "id"}, updates=updates)
        return survpipe.cox(data, formula="age")

    coded = pd.concat([first, first[:3].assign(day=2, age=9999)])
    assert "that entry's `missing_values`" in fit(coded).warnings[0].message
    mended = fit(coded, missing_values=["9999"])
    assert not mended.warnings
    assert mended.summary["loglik"] == pytest.approx(fit(first).summary["loglik"])
