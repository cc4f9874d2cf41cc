import json
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.state import from_state, to_state
from survpipe.formulas.columns import dependent_columns, measure_columns
from survpipe.formulas.design import build_design, check_formula
from survpipe.formulas.recipe import as_frame
from tests.support import assert_close, dataset


def observed(**columns):
    frame = pd.DataFrame(columns)
    return survpipe.load(frame.assign(t=np.arange(1.0, len(frame) + 1)), columns={"time": "t"})


@pytest.fixture(scope="module")
def veteran():
    frame = dataset("veteran")
    return frame.assign(**{"wt.loss": frame.age / 3, "my score": frame.karno})


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "~ karno * celltype",
        "celltype:age + C(trt) * celltype",
        "celltype:C(trt)",
        "celltype / age",
        "(age + karno + celltype)**2 - age:karno",
        "wt.loss + `my score` + log(`my score`) + np.sqrt(age)",
        "poly(age, 3) + bs(karno, df=5) + poly(diagtime, 2, raw=True)",
        "cr(age, df=3, constraints='center') + bs(karno, knots=[40, 60], degree=2)",
        "C(celltype, contr.treatment('large')) + C(trt, levels=[2, 1])",
        "scale(age) + center(karno) + {age**2} + np.minimum(age, 60)",
        "C(age > 60) + I(celltype == 'large') + I((age > 50) & (karno <= 60))",
    ],
)
def test_matrix_and_names_are_formulaics(veteran, formula):
    design = build_design(survpipe.load(veteran, columns={"time": "time"}), formula)
    expected = formulaic.model_matrix(formula, veteran)
    assert design.columns == list(expected.columns[1:])
    assert list(design.terms) == [str(term).strip("`") for term in expected.model_spec.terms[1:]]
    assert_close(design.matrix, expected.to_numpy(float)[:, 1:], rtol=1e-10)
    assert_close(
        design.recipe.for_new(as_frame(veteran.iloc[[90, 3]]))[0], design.matrix[[90, 3]], rtol=1e-12
    )


@pytest.mark.parametrize("formula", ["scale(x)", "poly(x, 3)", "bs(x, df=6)", "cr(x, df=3)"])
def test_transforms_take_a_count_as_repeated_rows(formula):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"t": 1.0, "x": random.normal(size=25), "n": random.integers(1, 9, 25)})
    counted = build_design(survpipe.load(frame, columns={"time": "t", "count": "n"}), formula)
    repeated = build_design(observed(x=np.repeat(frame.x.to_numpy(), frame.n)), formula)
    assert_close(np.repeat(counted.matrix, frame.n, axis=0), repeated.matrix, rtol=1e-9)


def test_offsets_add_up_and_awkward_names_work():
    data = observed(**{"a.b": [1.0, 2, 4], "class": [1, 2, 1], "log": [1.0, 2, 3]})
    design = build_design(data, "C(`class`) + log(log) + offset(log(a.b)) + offset(2 * `a.b`)")
    assert design.columns == ["C(`class`)[T.2]", "log(log)"]
    assert_close(design.offset, np.log([1, 2, 4]) + np.array([2, 4, 8]))


def test_a_categorical_keeps_its_order():
    dose = pd.Categorical(["high", "low", "mid"], categories=["none", "low", "mid", "high"])
    assert build_design(observed(dose=dose), "dose").columns == ["dose[T.mid]", "dose[T.high]"]
    assert build_design(observed(site=pd.Categorical(range(12))), "site").columns[-1] == "site[T.11]"


def test_incomplete_rows_are_counted_and_take_their_levels_with_them():
    design = build_design(observed(x=[np.nan, 1, 2, 3, 4], g=["a", "b", "c", None, "b"]), "x + g")
    assert design.columns == ["x", "g[T.c]"]
    assert design.data.line.tolist() == [2, 3, 5]
    [warning] = design.data.warnings
    assert warning.code == "rows_dropped"
    assert "2 rows left out because x or g is missing: line 1, line 4" in warning.message


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(t, s) ~ x", "Remove the `~`"),
        ("x + strata(g)", "option `strata`"),
        ("x + cluster(g)", "option `cluster`"),
        ("factor(g)", r"Write C\(column\)"),
        ("x - 1", "intercept cannot be removed"),
        ("", "empty"),
        (".", "Name each covariate"),
        ("x | g", "not supported"),
        ("x +", "Join terms"),
        ("log(x", "Join terms"),
        ("(x]", "Join terms"),
        ("2:x", "inside I"),
        ("x^2", r"Write I\(x\*\*2\)"),
        ("I(x^2)", r"write \*\*"),
        ("lg(x)", "Did you mean 'log'"),
        ("x:offset(z)", "stands alone"),
        ("I('x')", "uses no column"),
        ("np.load('file')", "not allowed"),
        ("I(open('file'))", "not allowed"),
        ("I(__import__('os'))", "not allowed"),
        ("x.to_csv('file')", "not allowed"),
        ("I(x[0])", "may hold only"),
        ("I(log(x).real)", "may hold only"),
        ("I((lambda: x)())", "may hold only"),
        ("I([v for v in x])", "may hold only"),
        ("C(x, print(1))", r"write C\(x\)"),
        ("poly(x, len(x))", "should be a number"),
        ("log(x, out=x)", "1 unnamed argument"),
        ("bs(x, _state=1)", "should be written as"),
        ("poly(x, 1000000)", "from 1 to 10"),
        ("bs(x, df=1000000)", "from 3 to 50"),
        ("I(x**1000)", "above 20"),
        ("(a + b + c + d)**20", "more than 5,000 terms"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "more than 5,000 terms"),
    ],
)
def test_bad_formulas_are_refused_without_data(formula, message):
    with pytest.raises(survpipe.InputError, match=message):
        check_formula(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("dose + agee", "no column 'agee'. Did you mean 'age'"),
        ("log(dose)", r"log\(dose\).*-inf at line 2\b"),
        ("I(log(dose - 1) > 0)", "line 2"),
        ("center(log(dose))", "-inf at line 2, line 6"),
        ("I(9**9**9 * age)", "nan at line 1"),
        ("spoiled", r"looks numeric, but it holds 'old' \(line 8\).*C\(spoiled\)"),
        ("log(arm)", "needs numbers"),
        ("offset(arm)", "one column of numbers"),
        ("I(arm == 'c')", "no row has the value 'c'"),
        ("I(age == 'a')", "only with a column of text"),
        ("C(arm, contr.treatment('z'))", "no row has the level 'z'"),
        ("C(arm, levels=['a'])", "'b'.*is not among its levels"),
        ("poly(dose, 5)", "6 distinct values"),
        ("bs(age, knots=[100])", "inside the data"),
        ("log(poly(age, 2))", "outermost"),
        ("day", "holds dates"),
    ],
)
def test_values_that_cannot_be_used_are_refused(formula, message):
    data = observed(
        age=range(8),
        dose=[1, 0, 2, 1] * 2,
        arm=["a", "b"] * 4,
        spoiled=[*"1234567", "old"],
        day=pd.date_range("2020-01-01", periods=8),
    )
    with pytest.raises(survpipe.InputError, match=message):
        build_design(data, formula)


def test_a_long_sum_is_read():
    assert len(check_formula(" + ".join(f"x{i}" for i in range(1200))).terms) == 1200


def test_identifiers_are_not_a_covariate():
    with pytest.raises(survpipe.InputError, match="beyond 2,000 columns"):
        build_design(observed(id=[f"p{i}" for i in range(3000)]), "id")


def test_new_rows_are_checked_against_the_fitted_ones():
    design = build_design(observed(x=[1.0, 2, 6], g=["a", "b", "b"], k=[1, 1, 3]), "x + g + C(k)")
    assert design.typical() == {"x": 3.0, "g": "b", "k": 1}
    assert_close(design.recipe.for_new(as_frame({"x": 9, "g": "b", "k": 3.0}))[0], [[9, 1, 1]])
    assert design.recipe.outside(as_frame({"x": [6, 6.1, 0], "g": "a", "k": 1}))["x"].tolist() == [
        False,
        True,
        True,
    ]
    for row, message in [
        ({"x": 1, "g": "c", "k": 1}, "'g' is 'c' at line 1, which no fitted row has"),
        ({"x": 1, "g": "a", "k": 2}, "'2'.*not among its levels"),
        ({"x": 1, "g": "a"}, "'k' is not given"),
        ({"x": None, "g": "a", "k": 1}, "'x' has no value"),
        ({"x": "high", "g": "a", "k": 1}, "should hold numbers"),
    ]:
        with pytest.raises(survpipe.InputError, match=message):
            design.recipe.require_complete(as_frame(row))
            design.recipe.for_new(as_frame(row))


def test_the_matrix_is_allocated_once():
    data = observed(**{f"x{i}": np.random.default_rng(i).random(50_000) for i in range(20)})
    formula = " + ".join(f"x{i}" for i in range(20))
    build_design(data, formula)
    tracemalloc.start()
    design = build_design(data, formula)
    measure_columns(design.matrix).standardise(design.matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * design.matrix.nbytes


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e9, 1), (0, 1e-170), (0, 1e170)])
def test_later_columns_are_the_collinear_ones_in_any_units(shift, unit):
    a, b, c = np.random.default_rng(2).integers(0, 50, (3, 10_001)).astype(float)
    matrix = (np.column_stack([a, b, a - 2 * b, np.full_like(a, 0.1), c]) + shift) * unit
    scaling = measure_columns(matrix)
    assert scaling.collinear.tolist() == [False, False, True, True, False]
    total, constant = scaling.warnings(["a", "b", "total", "constant", "c"])
    assert (total.code, total.about) == ("collinear", "total")
    assert "combination of a, b," in total.message
    assert "same in every row" in constant.message
    standard = scaling.standardise(matrix)
    assert_close(standard.std(axis=0), [1, 1, 1])
    assert_close(standard.mean(axis=0), [0, 0, 0], atol=1e-7)


def test_close_columns_are_not_collinear():
    year = np.random.default_rng(3).uniform(1995, 2005, 200)
    assert not measure_columns(np.column_stack([year, year**2])).collinear.any()
    assert dependent_columns(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]])).tolist() == [False, True, True]


def design_of(values):
    return build_design(survpipe.load(pd.DataFrame({"t": 1, "x": values}), columns={"time": "t"}), "x")


@pytest.mark.parametrize(
    "values", ["1.5 2.5 1.5 (5.5)", "1 2 3 1 2 (3) (3)", "0 1 0 1 l", "0.5 1 0.5 ND ND", "10 20 10 2O"]
)
def test_a_few_numbers_with_a_stray_cell_are_not_a_factor(values):
    with pytest.raises(survpipe.InputError, match=r"looks numeric.*line \d.*C\(x\)"):
        design_of(values.split())


@pytest.mark.parametrize("values", ["0 1 2 3+", "1 2 4 3a 3b", "1 2 1 unknown unknown", "0 1 >=2", "1 2 3"])
def test_grades_are_a_factor(values):
    assert len(design_of(values.split()).columns) == len(set(values.split())) - 1


@pytest.mark.parametrize(
    "formula",
    [
        "scale(age) * celltype",
        "bs(age, df=5) + cr(karno, df=3)",
        "poly(center(age), 2) + C(trt) + offset(log(age))",
    ],
)
def test_a_stored_recipe_rebuilds_any_of_the_fitted_rows(formula):
    veteran = dataset("veteran")
    design = build_design(survpipe.load(veteran, columns={"time": "time", "status": "status"}), formula)
    structure, arrays = to_state(design.recipe)
    recipe = from_state(json.loads(json.dumps(structure)), np.concatenate([[], *arrays]))
    rows = veteran.iloc[[90, 3, 7]].assign(age=[veteran["age"][90], np.nan, veteran["age"][7]])
    matrix, offset = recipe.for_new(as_frame(rows))
    assert_close(matrix[[0, 2]], design.matrix[[90, 7]], rtol=1e-12)
    assert np.isnan([*matrix[1], offset[1]]).all()


def test_the_levels_that_some_rows_lack():
    data = survpipe.load(pd.DataFrame({"t": [1, 2, 3], "arm": list("abc")}), columns={"time": "t"})
    assert build_design(data, "arm").levels_without("arm", data.lower == 2) == ["a", "c"]
