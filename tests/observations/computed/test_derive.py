import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from tests.support import assert_close, codes, dataset

NAN = np.nan
RECORDS = pd.DataFrame(
    {
        "time": [1.0, 2.0, 3.0, 4.0],
        "age": [50, 65, 66, NAN],
        "dose given": [0, 10, 100, 1],
        "arm": ["Placebo", "Active", None, "Active"],
        "lab": ["1.5", "n.d.", "2.5", "4"],
        "born": ["31/01/2000", "01/02/2000", None, "01/03/2000"],
        "seen": pd.to_datetime(["2000-02-10"] * 4),
        "compact": [20000131, 20000201, 20000211, 20000301],
    }
)


def load(expression, **settings):
    return survpipe.load(RECORDS, **{"columns": {"time": "time"}, "derive": {"new": expression}} | settings)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-AGE / 10 + time**2", [-4, -2.5, 2.4, NAN]),
        ("age > 65", [0, 0, 1, NAN]),
        ("age ** 0", [1, 1, 1, NAN]),
        ("arm != 'placebo'", [0, 1, NAN, 1]),
        ("(age > 60) & (arm == 'Placebo')", [0, 0, NAN, 0]),
        ("(age > 60) | (arm == 'Active')", [0, 1, 1, 1]),
        ("ifelse(`dose given` > 0, log10(`dose given`), -1)", [-1, 1, 2, 0]),
        ("ifelse(missing(age), 0, maximum(age, 60))", [60, 65, 66, 0]),
        ("seen - born", [10, 9, NAN, -20]),
        ("compact - seen", [-10, -9, 1, 20]),
        ("minimum(born + 2, seen) - '2000-02-01'", [1, 2, NAN, 9]),
        ("born >= '2000-02-01'", [0, 1, NAN, 1]),
        ("ifelse(age > 65, NA,\n age)", [50, 65, NAN, NAN]),
        (7, [7] * 4),
    ],
)
def test_numbers(expression, expected):
    data = load(expression)
    assert_close(data.source["new"], expected)
    assert not data.warnings


@pytest.mark.parametrize(
    ("expression", "expected", "order"),
    [
        ("cut(age, [50, 65])", ["≤50", "(50, 65]", ">65", None], ["≤50", "(50, 65]", ">65"]),
        ("cut(age, [0, 65, inf], right=False)", ["[0, 65)", "≥65", "≥65", None], ["[0, 65)", "≥65"]),
        ("cut(age, [65], labels=['young', 'old'])", ["young", "young", "old", None], ["young", "old"]),
        ("cut(age, [-Inf, 65, Inf], ['z', 'a'])", ["z", "z", "a", None], ["z", "a"]),
        ("cut(time * 0.1, [0.3])", ["≤0.3", "≤0.3", "≤0.3", ">0.3"], ["≤0.3", ">0.3"]),
        ("ifelse(time > 1, arm, NA)", [None, "Active", None, "Active"], ["Active"]),
        ("ifelse(age > 60, arm, 'Young')", ["Young", "Active", None, None], ["Active", "Young"]),
    ],
)
def test_labels(expression, expected, order):
    data = load(expression, columns={"time": "time", "group": "new"})
    assert [None if pd.isna(label) else label for label in data.frame["group"]] == expected
    assert data.labels("group")[1] == order


@pytest.mark.parametrize("right", [True, False])
def test_cut_makes_the_classes_of_pandas(right):
    records, breaks = dataset("veteran"), [0, 40, 60, 65, 100]
    data = survpipe.load(
        records, columns={"time": "time"}, derive={"c": f"cut(age, {breaks}, right={right})"}
    )
    assert data.source["c"].tolist() == pd.cut(records["age"], breaks, right=right).astype(str).tolist()


def test_a_value_outside_labelled_breaks_is_missing_with_a_warning():
    data = load("cut(age, [50, 70], labels=['middle'])")
    assert data.source["new"].isna().tolist() == [True, False, False, True]
    assert codes(data) == {"outside_breaks"}


def test_a_derived_column_fits_as_the_same_term_of_a_formula():
    derive = {"years": "time / 365.25", "score": "log(karno)", "old": "age > 65", "both": "score * old"}
    data = survpipe.load(dataset("veteran"), columns={"time": "years", "status": "status"}, derive=derive)
    derived, written = (
        survpipe.cox(data, formula=formula).tables["coefficients"]["estimate"]
        for formula in ("score + both", "log(karno) + I(log(karno) * (age > 65))")
    )
    assert_close(derived, written)


def test_filters_see_derived_columns_and_excuse_the_rows_that_they_leave_out():
    with pytest.raises(InputError, match=r"`derive.new`: column 'lab' is not a number at line 2"):
        load("2 * lab", include={"new": {"above": 4}})
    data = load("2 * lab", include={"new": {"above": 4}}, exclude={"lab": "n.d."})
    assert data.source["new"].tolist() == [5, 8]


def test_a_derived_date_may_end_the_follow_up():
    columns = {"start_date": "compact", "end_date": "new"}
    assert load("maximum(seen, compact + 1)", columns=columns).lower.tolist() == [10, 9, 1, 1]


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("log(`dose given`)", r"no finite value at line 1 \(0\)"),
        ("sqrt(age - 60) > 1", r"no finite value at line 1 \(50\)"),
        ("cut(sqrt(age - 60), [1])", "no finite value at line 1"),
        ("seen + 1e9", "no finite value"),
        ("agee + 1", "no column 'agee'.* Did you mean 'age'"),
        ("arm == 'Actve'", "Did you mean 'Active'"),
        ("seen * 2", "needs numbers where column 'seen' gives dates"),
        ("age == 'old'", "needs numbers where 'old' gives text"),
        ("age > 60 & time", "each comparison in brackets"),
        ("age > 60 and time > 1", "each comparison in brackets"),
        ("arm == ''", r"missing\(column\)"),
        ("cut(age, 3)", "write cut"),
        ("cut(age, [60, 50])", "should rise"),
        ("cut(age, [50, 60], labels=['a', 'b'])", "needs 3 labels"),
        ("scale(age)", r"scale\(\) is not allowed"),
        ("__import__('os').getcwd()", "may hold only"),
        ("age[0]", "may hold only"),
        ("age +", "not a valid expression"),
        ("+".join(["age"] * 5000), "too long|not a valid"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(expression, message):
    with pytest.raises(InputError, match=message):
        load(expression)


def test_a_column_of_the_file_is_never_replaced():
    with pytest.raises(InputError, match="a column of that name already"):
        load("", derive={"age": "age / 10"})
