import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from survpipe.nonparametric.baseline.summaries import Spread
from tests.support import assert_close, codes, dataset, from_r

SPREAD = list(Spread._fields)


def lung(**roles):
    columns = {"time": "time", "status": "status", "group": "sex", **roles}
    return survpipe.load(dataset("lung"), columns=columns, event_values=[2])


def subjects(roles=(), **columns):
    return survpipe.load(pd.DataFrame(columns).assign(t=9), columns={"time": "t", **dict(roles)})


def rows_of(result, variable, table="characteristics"):
    return result.tables[table].query("variable == @variable")


def difference(result, variable):
    return rows_of(result, variable, "balance")["standardised_difference"]


@pytest.mark.parametrize("variable", ["age", "meal.cal", "wt.loss"])
def test_numbers_agree_with_r(variable):
    result, expected = survpipe.describe(lung()), from_r("baseline", variable)
    assert_close(rows_of(result, variable)[SPREAD], expected["groups"])
    assert_close(rows_of(result, variable, "overall")[SPREAD].iloc[0], expected["overall"])
    assert_close(difference(result, variable), expected["smd"])
    missing = dataset("lung").set_index("sex")[variable].isna().groupby("sex").sum()
    assert rows_of(result, variable)["missing"].tolist() == missing.tolist()
    assert not result.warnings


def test_categories_agree_with_r():
    result, expected = survpipe.describe(lung(), variables="ph.ecog"), from_r("baseline", "ph.ecog")
    rows = rows_of(result, "ph.ecog")
    assert rows["level"].tolist() == ["0", "1", "2", "3"] * 2
    assert_close(rows[["count", "share"]].T, [expected["count"], expected["share"]])
    assert_close(difference(result, "ph.ecog"), expected["smd"])
    assert result.tables["groups"].to_numpy().tolist() == [["1", 138], ["2", 90]]


def test_two_categories_have_a_signed_difference():
    data = subjects({"group": "arm"}, arm=list("aaaabbbb"), smokes=list("nyyynnny"))
    size = 0.5 / np.sqrt(0.75 * 0.25)
    assert_close(difference(survpipe.describe(data), "smokes"), -size)
    assert_close(difference(survpipe.describe(data, reference="b"), "smokes"), size)


def test_groups_that_do_not_overlap_are_not_called_alike():
    columns = {
        "site": list("xyzw"),
        "dose": [1.5, 1.5, 2.5, 2.5],
        "same": 0.1,
        "flag": "y",
        "gap": [1.5, 2, None, None],
    }
    result = survpipe.describe(
        subjects({"group": "arm"}, arm=list("aabb"), **columns), variables=list(columns)
    )
    assert_close(result.tables["balance"]["standardised_difference"], [np.nan, np.nan, 0, 0, np.nan])


@pytest.mark.parametrize("seed", range(5))
def test_counts_equal_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"arm": np.resize(list("abc"), 20), "x": rng.normal(size=20), "k": rng.integers(1, 5, 20)}
    )
    frame = frame.assign(grade=rng.integers(3, size=20), x=frame["x"].mask(rng.random(20) < 0.2))
    repeated = frame.loc[frame.index.repeat(frame["k"])].drop(columns="k").reset_index(drop=True)
    counted = survpipe.describe(subjects({"group": "arm", "count": "k"}, **frame))
    for name, table in survpipe.describe(subjects({"group": "arm"}, **repeated)).tables.items():
        pd.testing.assert_frame_equal(counted.tables[name], table)
    quartiles = repeated.groupby("arm")["x"].quantile([0.25, 0.5, 0.75]).unstack()
    assert_close(rows_of(counted, "x")[SPREAD[3:6]], quartiles)


def test_weights_agree_with_r_whatever_their_scale():
    frame = dataset("veteran")
    tables = [
        survpipe.describe(
            subjects({"weight": "w"}, age=frame["age"], cell=frame["celltype"], w=weight)
        ).tables
        for weight in (frame["karno"], frame["karno"] / 7, 0.3)
    ]
    weighted, scaled, equal = (each["characteristics"] for each in tables)
    assert_close(weighted.loc[0, ["mean", "sd"]], from_r("baseline", "weighted"))
    assert_close(weighted["share"][1:], frame.groupby("celltype")["karno"].sum() / frame["karno"].sum())
    assert weighted["count"][1:].sum() == len(frame)
    pd.testing.assert_frame_equal(weighted, scaled)
    assert_close(equal.loc[0, SPREAD[2:]], frame["age"].quantile(np.linspace(0, 1, 5)))


def test_a_true_propensity_weight_balances_the_groups():
    rows = {"arm": list("aabb"), "old": list("nyny"), "k": [30, 10, 10, 50]}
    data = subjects({"group": "arm", "count": "k", "weight": "w"}, **rows, w=[4 / 3, 6, 4, 6 / 5])
    assert_close(difference(survpipe.describe(data), "old"), 0)
    assert difference(survpipe.describe(data, weight=None, variables="old"), "old").item() > 1


def start_stop(**roles):
    rows = {"patient": [7, 7, 8, 9], "start": [4, 0, 0, 0], "stop": [9, 4, 5, 6], "died": [1, 0, 1, 0]}
    frame = pd.DataFrame(rows).assign(pressure=[99.5, 10.5, 20.5, 30.5])
    return survpipe.load(frame, columns={"entry": "start", "time": "stop", "status": "died", **roles})


def test_a_subject_is_described_once_by_its_earliest_row():
    result = survpipe.describe(start_stop(id="patient"))
    assert result.tables["characteristics"][["variable", "n", "mean"]].to_numpy().tolist() == [
        ["pressure", 3, 20.5]
    ]
    assert not result.warnings


def test_rows_that_seem_to_share_a_subject_are_warned_of():
    result = survpipe.describe(start_stop())
    assert codes(result) == {"repeated_subjects"}
    assert "give patient the role `id`" in result.warnings[0].message


def test_the_usual_variables_leave_out_what_describes_nobody():
    columns = {"id": range(30), "name": [f"n{i}" for i in range(30)], "trial": "A", "age": np.arange(30) + 40}
    columns |= {"born": pd.date_range("1950", periods=30), "site": ["x", "y"] * 15, "fit": [True, False] * 15}
    result = survpipe.describe(subjects({"strata": "site"}, **columns))
    assert result.estimates()["term"].tolist() == ["age", "site=x", "site=y", "fit=False", "fit=True"]


def test_the_kind_of_a_number_can_be_chosen():
    result = survpipe.describe(lung(), categorical="ph.karno", continuous=["PH.ECOG"], group=None)
    assert rows_of(result, "ph.karno")["level"].tolist() == ["50", "60", "70", "80", "90", "100"]
    assert_close(rows_of(result, "ph.ecog")["mean"], dataset("lung")["ph.ecog"].mean())
    assert set(result.tables) == {"characteristics", "groups"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["aeg"]}, "Did you mean 'age'"),
        ({"variables": ["born"]}, "dates or durations"),
        ({"variables": ["name"]}, "by its 1,200 values"),
        ({"continuous": ["name"]}, "holds text"),
        ({"categorical": "age", "continuous": "age"}, "cannot be both"),
        ({"variables": "name", "categorical": "age"}, "add age to `variables`"),
        ({"group": "name"}, "up to 1,000 groups"),
        ({"reference": "a"}, "no `group`"),
    ],
)
def test_what_cannot_be_shown_is_refused(options, message):
    size = range(1200)
    data = subjects(age=size, name=[f"n{i}" for i in size], born=pd.date_range("1950", periods=len(size)))
    with pytest.raises(InputError, match=message):
        survpipe.describe(data, **options)


def test_rows_that_start_together_and_disagree_are_pointed_out():
    data = subjects({"id": "who"}, who=[1, 2, 1, 2], age=[50, 60, 50, 60], score=[0.5, 2.5, None, 2.5])
    assert not survpipe.describe(data, variables="age").warnings
    (warning,) = survpipe.describe(data).warnings
    assert "differ in score, such as line 1, line 3" in warning.message


def test_what_is_derived_from_the_outcome_is_no_baseline_characteristic():
    data = survpipe.load(dataset("lung"), columns={"time": "time"}, derive={"years": "time / 365"})
    assert rows_of(survpipe.describe(data), "years").empty
    assert len(rows_of(survpipe.describe(data, variables="years"), "years")) == 1
