import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe import InputError
from tests.nonparametric.samples import (
    assert_as_r,
    assert_same_tables,
    made_up,
    published,
    repeated,
    tied_columns,
)
from tests.support import assert_close, codes, from_r

TIMES = [100, 400, 1000]


def bmt(**roles):
    return published("bmt", [1, 2], time="t2", status="cause", **roles)


@pytest.mark.parametrize(
    ("name", "roles"), [("incidences", {}), ("clustered", {"cluster": "z1"}), ("late", {"entry": "tp"})]
)
def test_matches_r(name, roles):
    assert_as_r(survpipe.aalen_johansen(bmt(**roles), times=TIMES).tables["landmarks"], f"bmt {name}")


def test_gray_s_test_matches_cmprsk():
    mgus2 = published("mgus2", [1, 2], time="ptime", status="cause", group="sex")
    fits = {
        "gray bmt": survpipe.aalen_johansen(bmt(group="group")),
        "gray bmt stratified": survpipe.aalen_johansen(bmt(group="group", strata="z10"), rho=1),
        "gray mgus2": survpipe.aalen_johansen(mgus2),
    }
    for name, fit in fits.items():
        assert_close(fit.tables["tests"]["statistic"], from_r("nonparametric", name))
        assert not fit.warnings


@pytest.mark.parametrize("late", [False, True])
def test_counts_are_repeated_rows_and_causes_add_up(late):
    columns = tied_columns(1, causes=3, late=late)
    fit = survpipe.aalen_johansen(made_up(**columns))
    assert_same_tables(fit, survpipe.aalen_johansen(made_up(**repeated(columns))))
    total = fit.tables["curve"].groupby(["group", "time"])["incidence"].sum()
    assert_close(1 - total, survpipe.kaplan_meier(made_up(**columns)).tables["curve"]["survival"])
    assert ("tests" in fit.tables) != late


def test_complete_data_give_binomial_errors():
    curve = survpipe.aalen_johansen(made_up(time=[1, 2, 2, 3, 4], status=[1, 2, 1, 1, 2])).tables["curve"]
    assert_close(curve["incidence"], np.array([1, 2, 3, 3, 0, 1, 1, 2]) / 5)
    assert_close(curve["std_error"], np.sqrt(curve["incidence"] * (1 - curve["incidence"]) / 5))


def test_one_cause_alone_still_competes():
    both, second = (survpipe.aalen_johansen(bmt(), cause=cause).predict(TIMES) for cause in (None, 2))
    pd.testing.assert_frame_equal(second, both[both["cause"] == "2"].reset_index(drop=True))
    with pytest.raises(InputError, match="no cause 3"):
        survpipe.aalen_johansen(bmt(), cause=3)


@pytest.mark.parametrize("columns", [{}, {"status": [0, 0, 0]}])
def test_a_single_cause_or_none(columns):
    curve = survpipe.aalen_johansen(made_up(time=[1, 2, 3], **columns)).tables["curve"]
    assert_close(curve.iloc[-1][["incidence", "std_error", "lower"]], [0, 0, 0] if columns else [1, 0, 1])


def test_gray_s_test_admits_its_limits():
    assert codes(survpipe.aalen_johansen(bmt(group="group", cluster="z1"))) == {"cluster_ignored"}
    fit = survpipe.aalen_johansen(made_up(time=[1, 2, 3, 4], status=[1, 1, 0, 2], group=list("abab")))
    assert_close(fit.tables["tests"]["df"], [1, 0])
    assert codes(fit) == {"reduced_df", "few_events"}


def test_too_many_causes_are_refused_unless_one_is_chosen():
    rows = np.arange(60_000)
    data = made_up(time=1 + rows % 9, status=rows % 901)
    with pytest.raises(InputError, match=r"has 900 causes.* Choose one as `cause`"):
        survpipe.aalen_johansen(data)
    assert survpipe.aalen_johansen(data, cause=7).summary["events"] == np.sum(rows % 901 == 7)
