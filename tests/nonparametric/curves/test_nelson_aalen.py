import numpy as np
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
from tests.support import assert_close


def test_matches_r():
    fit = survpipe.nelson_aalen(published("lung", [2], group="sex"), times=[1, 180, 365, 730])
    assert_as_r(fit.tables["landmarks"], "lung hazards")
    rats = published("rats", group="rx", cluster="litter")
    assert_as_r(survpipe.nelson_aalen(rats).predict([60, 80, 100]), "rats hazards")
    cgd = published("cgd", entry="tstart", time="tstop", group="treat", cluster="id")
    assert_as_r(survpipe.nelson_aalen(cgd).predict([100, 200, 300]), "cgd hazards")


def test_tied_events_by_hand():
    data = made_up(time=[1, 2, 2, 3, 4], status=[0, 1, 1, 1, 0])
    fit = survpipe.nelson_aalen(data)
    curve, error = fit.tables["curve"], np.sqrt(2 / 16 + 1 / 4)
    assert_close(curve["survival"], np.exp([0, -0.5, -1, -1]))
    assert_close(curve["upper"][[0, 2]], [0, np.exp(1.959964 * error)])
    assert_close(curve["survival_lower"], np.exp(-curve["upper"]))
    assert np.isnan(fit.predict(5)["cumulative_hazard"][0])
    plain = survpipe.nelson_aalen(data, conf_type="plain").tables["curve"]
    assert_close(plain.loc[2, ["lower", "upper"]], [0, 1 + 1.959964 * error])


def test_counts_are_repeated_rows():
    columns = tied_columns(0, late=True)
    assert_same_tables(*(survpipe.nelson_aalen(made_up(**form)) for form in (columns, repeated(columns))))


def test_left_censoring_is_refused():
    with pytest.raises(InputError, match=r"left-censored.*kaplan_meier"):
        survpipe.nelson_aalen(made_up(lower=[None, 2], upper=[1, 2]))
