import numpy as np
import pytest

from survpipe.studies.running.analyses import prepare
from survpipe.studies.truths.lookup import Truths
from tests.studies.support import COVARIATES, NORMAL, TWO_NORMALS, WEIBULL, scenario, summary_of
from tests.support import assert_close

NONE = np.nan
UNEQUAL = {"populations": {**TWO_NORMALS, "a": {**NORMAL, "proportion": 0.8}}, "model": "aft"}
HAZARDS = {"populations": {"a": WEIBULL, "b": {**WEIBULL, "shape": 4}}, "model": "ph"}


@pytest.mark.parametrize(
    ("analysis", "settings", "expected"),
    [
        (
            {"method": "lvpla", "family": "normal", "formula": "x + z"},
            UNEQUAL,
            {"Intercept": 1, "x": 0.5, "z": -0.8, "log_scale": np.log(2), "proportion": 0.2},
        ),
        (
            {"method": "pla", "family": "normal", "formula": "x + z", "membership_formula": "z"},
            UNEQUAL,
            {"membership_Intercept": np.log(0.25), "membership_z": 0},
        ),
        ({"method": "pla", "family": "normal", "formula": "x"}, UNEQUAL, {"x": NONE, "proportion": NONE}),
        ({"method": "pla", "family": "normal", "membership_formula": "x"}, UNEQUAL, {"Intercept": NONE}),
        ({"method": "pla", "formula": "x + z"}, HAZARDS, {"Intercept": np.log(10), "x": -0.5 / 4}),
    ],
)
def test_truths_have_their_closed_forms(analysis, settings, expected):
    truths = Truths(prepare(scenario(analysis, covariates=COVARIATES, **settings))[0])
    assert_close([truths("b", term) for term in expected], list(expected.values()))


def test_every_estimate_of_a_large_sample_is_near_its_truth():
    analysis = {"method": "pla", "formula": "x + z", "membership_formula": "x"}
    cell = scenario(analysis, covariates=COVARIATES, size=4000, censoring={"share": 0.3}, **HAZARDS)
    performance = summary_of(cell, 2).tables["performance"]
    assert len(performance) == 10
    assert (performance["bias"].abs() < 3 * performance["model_se"]).all()
