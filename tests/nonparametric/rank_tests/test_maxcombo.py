"""MaxCombo, against its definition in R with mvtnorm (scripts/expected/maxcombo.R), and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import survpipe
from survpipe.core.errors import InputError
from survpipe.inference.maximum import maximum_p_value
from survpipe.reports.sections import section_for
from tests.support import assert_close, codes, dataset, from_r

VETERAN = dataset("veteran")
CASES = {
    "veteran": (VETERAN, {"group": "trt"}, {}),
    "strata": (VETERAN, {"group": "trt", "strata": "celltype"}, {}),
    "lung": (dataset("lung").eval("status = status - 1"), {"group": "sex"}, {}),
    "late_entry": (
        dataset("heart"),
        {"time": "stop", "status": "event", "entry": "start", "group": "surgery"},
        {},
    ),
    "counts": (
        dataset("ovarian").assign(k=1 + np.arange(1, 27) % 3),
        {"time": "futime", "status": "fustat", "count": "k", "group": "rx"},
        {},
    ),
    "powers": (
        dataset("gbsg"),
        {"time": "rfstime", "group": "meno"},
        {"powers": [[0, 0], [0, 0.5], [0.5, 0.5], [0.5, 0]]},
    ),
}


def run(frame=VETERAN, roles=None, **options):
    columns = {"time": "time", "status": "status", **(roles or {"group": "trt"})}
    data = survpipe.load(frame, columns=columns, event_values=[1])
    return survpipe.logrank(data, **{"weights": "maxcombo", **options})


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("name", CASES)
def test_against_r(name, alternative):
    (frame, roles, options), expected = CASES[name], from_r("maxcombo", name)
    found = run(frame, roles, alternative=alternative, **options)
    assert not found.warnings
    assert_close(found.tables["components"]["z"], expected["z"])
    # R's own integration is random, and good to about five places.
    assert_close(found.summary["p_value"], expected[alternative], rtol=3e-4, atol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 4, 6])
@pytest.mark.parametrize("z", [-1.0, 0.5, 2.5, 7.0])
def test_the_p_value_keeps_its_digits_in_the_tail(size, z):
    """With equal correlations, the normals are independent given what they share."""

    def given(shared):
        below = special.log_ndtr((z - 0.8**0.5 * shared) / 0.2**0.5)
        return -np.expm1(size * below) * np.exp(-(shared**2) / 2) / np.sqrt(2 * np.pi)

    expected = integrate.quad(given, -10, 14, epsabs=0, points=[z])[0]
    found = maximum_p_value(z, 0.8 + 0.2 * np.eye(size), both_signs=False)
    assert_close(found, expected, rtol=2e-4 if size < 4 else 5e-3, atol=0)


def test_it_is_repeatable_and_is_the_estimate():
    first, second = run(), run(VETERAN[::-1])
    assert first.summary["p_value"] == run().summary["p_value"] == first.estimates()["p_value"].item()
    assert_close(first.summary["p_value"], second.summary["p_value"], rtol=1e-9)


def test_one_weighting_is_its_own_test():
    own = run(weights="fleming-harrington", gamma=1)
    assert_close(run(powers=[[0, 1], [0, 1]]).summary["p_value"], own.summary["p_value"])


def test_weightings_that_see_no_event_are_left_out():
    frame = pd.DataFrame({"time": [1] * 6 + [2] * 6, "status": [1] * 6 + [0] * 6, "trt": [1] * 5 + [2] * 7})
    assert_close(run(frame).summary["p_value"], run(frame, weights="logrank").summary["p_value"])
    for nothing in (run(frame, powers=[[0, 1], [1, 1]]), run(frame.assign(status=0))):
        assert np.isnan(nothing.summary["p_value"])
        assert "no_finite_estimate" in codes(nothing)
        assert section_for("logrank", nothing).findings == ["The groups could not be compared."]


def test_the_report_names_the_clearest_weighting():
    section = section_for("logrank", run(*CASES["lung"][:2]))
    assert "stresses early differences" in section.findings[1]
    assert [row[0] for row in section.blocks[1].rows][:2] == ["All times alike", "Late differences"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "celltype"}, "MaxCombo compares two groups, and there are 4"),
        ({"pairwise": "holm"}, "leave out `trend` and `pairwise`"),
        ({"rho": 1}, "as `powers`"),
        ({"cluster": "age"}, "no robust variance.*cluster: null"),
        ({"weight": "age"}, "no robust variance.*weight: null"),
        ({"powers": [[0, 0], [1]]}, "powers.1"),
        ({"powers": [[0, 0], [0, 1]], "weights": "peto"}, "needs `weights: maxcombo`"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
