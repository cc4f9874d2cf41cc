"""`level`, `sides`, `interval` and `null_values` mean the same in every fit."""

import numpy as np
import pytest
from scipy import stats

import survpipe
from tests.fits.examples import STRESS, load
from tests.support import assert_close, dataset

# The data, the options, and the term whose limits are tested.
FITS = {
    "cox": (("veteran",), {"formula": "karno"}, "karno"),
    "aft": (("veteran",), {"formula": "karno"}, "karno"),
    "parametric_ph": (("veteran",), {"formula": "karno"}, "karno"),
    "life_test": (("imotor",), {"stresses": STRESS}, None),
    "parametric": (("veteran",), {}, "shape"),
    "pla": (("aml", "x"), {"details": False}, "shape"),
    "lvpla": (("aml", "x"), {"details": False}, "shape"),
}
every_fit = pytest.mark.parametrize("method", FITS)
both_intervals = pytest.mark.parametrize("interval", ["wald", "profile"])


def fit(method, **more):
    (name, *population), options, _ = FITS[method]
    return getattr(survpipe, method)(
        load(name, **dict(zip(["population"], population, strict=False))), **options, **more
    )


def row(method, **more):
    table = fit(method, **more).estimates()
    return table[table["term"] == (FITS[method][2] or table["term"][1])].iloc[0]


def p_value(result, test):
    return result.tables["tests"].set_index("test").loc[test, "p_value"]


@every_fit
@both_intervals
def test_one_side_at_95_is_that_side_of_two_at_90(method, interval):
    both = row(method, level=0.9, interval=interval)
    for side, other in (("lower", "upper"), ("upper", "lower")):
        one = row(method, sides=side, interval=interval)
        assert_close(one[side], both[side])
        assert np.isnan(one[other])


@every_fit
@pytest.mark.parametrize(("interval", "test"), [("wald", "wald"), ("profile", "likelihood_ratio")])
def test_a_limit_is_the_null_value_that_its_test_just_rejects(method, interval, test):
    found = row(method, interval=interval)
    for side in ("lower", "upper"):
        null = {found["term"]: found[side]}
        stated = {found["population"]: null} if "pla" in method else null
        assert_close(p_value(fit(method, null_values=stated), test), 0.05, rtol=1e-5)


def test_cox_tests_the_terms_left_out_at_zero():
    data = load("veteran")
    stated = survpipe.cox(data, formula="karno + age", null_values={"karno": -0.02})
    moved = survpipe.cox(data, formula="karno + age + offset(-0.02 * karno)")
    assert_close(stated.tables["tests"]["statistic"], moved.tables["tests"]["statistic"])
    assert stated.tables["tests"]["df"].tolist() == [2, 2, 2]


def test_a_mixture_tests_only_the_terms_listed():
    rows = dataset("aml").assign(status=1)
    data = survpipe.load(rows, columns={"time": "time", "status": "status", "population": "x"})
    result = survpipe.pla(data, family="exponential", null_values={"Maintained": {"proportion": 0.25}})
    maintained, size = (rows["x"] == "Maintained").sum(), len(rows)
    fitted, null = stats.binom.logpmf(maintained, size, [maintained / size, 0.25])
    assert_close(p_value(result, "likelihood_ratio"), stats.chi2.sf(2 * (fitted - null), 1))
