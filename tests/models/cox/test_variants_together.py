"""What exact ties, the penalties and frailty share: refusals, stored fits, and report sections."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import survpipe
from survpipe.core.errors import InputError, Unavailable
from survpipe.reports.blocks import Note
from survpipe.reports.sections import section_for
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings
from survpipe.studies.running.batch import run_batch
from tests.fits.test_one_kind_of_fit import read_back
from tests.models.cox.variants import KIDNEY, fit_of
from tests.support import assert_close

KINDS = {
    "exact": {"ties": "exact"},
    "firth": {"penalty": "firth"},
    "net": {"penalty": {"l1_ratio": 0.5, "folds": 3}},
    "frailty": {"frailty": "gamma", "cluster": "patient"},
}
ROWS = [{"age": 30, "sex": 1}, {"age": 50, "sex": 2}]


@pytest.mark.parametrize(
    ("kinds", "options", "message"),
    [
        ("exact firth", {"cluster": "patient"}, "has no robust errors.*`cluster: null`"),
        ("exact firth", {"robust": True}, "has no robust errors.*`robust: false`"),
        ("exact firth frailty", {"weight": "k"}, "cannot use weights"),
        ("net frailty", {"ties": "exact"}, "cannot go with `ties: exact`"),
        ("net frailty", {"periods": {"age": [30]}}, "cannot go with `periods`"),
        ("net frailty", {"subgroups": ["disease"]}, "cannot go with `subgroups`"),
        ("net frailty", {"robust": True}, "`robust: true`"),
        ("net", {"interval": "profile"}, "leave out `interval: profile`"),
        ("net", {"interval": "bootstrap"}, "leave out `interval: bootstrap`"),
        ("net", {"null_values": {"age": 1}}, "leave out `null_values`"),
        ("net", {"penalty": "lasso"}, "l1_ratio: 1"),
        ("net", {"penalty": {"strenght": 1}}, "Did you mean 'strength'"),
        ("net", {"penalty": {"strength": 0}}, "greater than 0"),
        ("frailty", {"penalty": "firth"}, "cannot go with a `penalty`"),
        ("frailty", {"cluster": None}, "shared within each `cluster`"),
    ],
)
def test_refusals(kinds, options, message):
    for kind in kinds.split():
        with pytest.raises(InputError, match=message):
            fit_of(KIDNEY, "age + sex", **KINDS[kind] | options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_fit_predicts_and_reports_as_the_fit_did(kind, tmp_path):
    fit = fit_of(KIDNEY, "age + sex", {"strata": "k"}, predict=ROWS, **KINDS[kind])
    stored, curves = read_back(fit, tmp_path), fit.survival([*ROWS, {"age": None, "sex": 1}], [20, 100])
    assert curves["survival"].between(0, 1).tolist() == (curves["row"] < 3).tolist()
    pd.testing.assert_frame_equal(stored.survival([*ROWS, {"age": None, "sex": 1}], [20, 100]), curves)
    pd.testing.assert_frame_equal(stored.estimates(), fit.estimates())
    section = section_for("cox", stored)
    assert section.findings == section_for("cox", fit).findings
    assert (Note(fit.summary.get("note"), advice=True) in section.blocks) == ("penalty" in KINDS[kind])
    if kind != "firth":
        with pytest.raises(Unavailable, match="no dfbeta residuals"):
            fit.residuals("dfbeta")


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_with_no_events_claims_nothing(kind):
    fit = fit_of(KIDNEY.assign(status=0), "age + sex", predict=ROWS, **KINDS[kind])
    assert fit.tables["predictions"]["survival"].isna().all()
    assert not section_for("cox", fit).findings


def drawn(fit, kind):
    ax = Figure().add_subplot()
    survpipe.plot(fit, kind, ax)
    return [line.get_xydata() for line in ax.lines]


def test_the_figures_draw_the_tables():
    net, frail = (fit_of(KIDNEY, "age + sex", **KINDS[kind]) for kind in ("net", "frailty"))
    for kind, table in {
        "path": net.tables["path_coefficients"].query("term == 'sex'")[["strength", "standardised"]][::-1],
        "cross_validation": net.tables["path"][["strength", "cv_deviance"]],
    }.items():
        assert any(np.array_equal(line, table) for line in drawn(net, kind))
    assert np.array_equal(
        drawn(frail, "frailties")[-1][::-1, 0], np.sort(frail.tables["frailties"]["frailty"])
    )


def test_a_study_takes_each_kind():
    formula = "treated + offset(log_frailty)"
    analyses = {kind: {"method": "cox", "formula": formula, **options} for kind, options in KINDS.items()}
    analyses["frailty"] |= {"formula": "treated", "cluster": "cluster"}
    study = {
        "seed": 1,
        "replicates": 2,
        "size": 400,
        "populations": {"all": {"family": "weibull", "shape": 1.5, "characteristic_life": 1}},
        "model": "ph",
        "covariates": {"treated": {"probability": 0.5, "coefficient": -0.9}},
        "frailty": {"family": "gamma", "variance": 0.5, "cluster_size": 4},
        "analyses": analyses,
    }
    (scenario,) = scenarios(StudySettings(**study))
    found = (
        run_batch(scenario, 0, 2).to_pandas().groupby(["term", "analysis"], observed=True)["estimate"].mean()
    )
    assert_close(found["treated"], [-0.9] * 4, atol=0.3)
    assert_close(found["frailty_variance"], 0.5, atol=0.2)
