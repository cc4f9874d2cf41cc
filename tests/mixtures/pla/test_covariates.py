import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survpipe
from survpipe import InputError
from survpipe.resampling.parametric import draw_like
from tests.fits.test_one_kind_of_fit import read_back
from tests.mixtures.examples import BOTH, ROWS, load, regressions
from tests.mixtures.pla.test_pla import information
from tests.support import assert_close, codes


def laws_of(values, rows):
    """From the coefficients in the order of `estimates()`: each population's law and its probability."""
    k = (len(values) + 2) // 6
    own, odds = values[: 4 * k].reshape(k, 4), np.r_[0, 0, values[4 * k :]].reshape(k, 2)
    location = own[:, :3] @ np.array([np.ones(len(rows)), rows["x"], rows["arm"] == "old"], dtype=float)
    shares = special.softmax(odds[:, :1] + odds[:, 1:] * rows["z"].to_numpy(), axis=0)
    return stats.norm(location, np.exp(own[:, 3:])), shares


def loglik_of(frame):
    labels, exact = pd.Categorical(frame["population"]).codes, frame["upper"].notna().to_numpy()
    rows = frame.assign(x=frame["x"] - 50)

    def loglik(values):
        law, p = laws_of(values, rows)
        joint = p * np.where(exact, law.pdf(frame["lower"]), law.sf(frame["lower"]))
        chance = np.where(labels >= 0, joint[labels, np.arange(len(frame))], joint.sum(axis=0))
        return np.log(chance / ((p * law.sf(frame["entry"])).sum(axis=0) if "entry" in frame else 1)).sum()

    return loglik


@pytest.fixture(scope="module")
def fit():
    return survpipe.pla(load(regressions()), **BOTH)


@pytest.mark.parametrize("design", [{"k": 2, "entry": True}, {"k": 3}])
def test_the_estimate_is_a_peak_of_the_likelihood_written_out(design):
    frame = regressions(**design)
    result = survpipe.pla(load(frame.assign(x=frame["x"] - 50)), **BOTH, details=False)
    loglik, at = loglik_of(frame), result.estimates()["estimate"].to_numpy()
    assert result.summary["loglik"] == pytest.approx(loglik(at), abs=1e-8)
    assert np.abs([loglik(at + move) - loglik(at - move) for move in 1e-6 * np.eye(len(at))]).max() < 1e-10
    if design["k"] == 2:
        assert_close(result.covariance, np.linalg.inv(information(loglik, at)), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "exponential", "gamma"])
def test_with_every_label_known_the_populations_are_separate_regressions(family):
    frame = regressions(nameless=0).dropna(subset="upper")
    frame[["lower", "upper"]] = np.exp(frame[["lower", "upper"]])
    found = survpipe.pla(load(frame), family=family, formula="x + arm", details=False).tables["coefficients"]
    for name, rows in frame.groupby("population"):
        alone = survpipe.aft(load(rows), family=family, formula="x + arm", diagnostics=False)
        own = found[found["population"] == name].drop(columns="population").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, alone.tables["coefficients"], rtol=1e-5)


def test_a_stored_fit_predicts_at_covariates(fit, tmp_path):
    assert not fit.warnings
    stored, (law, shares) = read_back(fit, tmp_path), laws_of(fit.estimates()["estimate"].to_numpy(), ROWS)
    own, mixed = law.sf(1.0), (shares * law.sf(1.0)).sum(axis=0)
    assert_close(stored.survival(ROWS, [1.0])["survival"], own.T.ravel())
    predicted = stored.predict(1.0, ROWS)
    assert_close(predicted["probability"], (shares * own / mixed).T.ravel())
    assert_close(predicted["mixture_survival"], mixed.repeat(2))
    assert_close(stored.model.cumulative_hazard(ROWS, np.ones(2)), -np.log(mixed))
    assert stored.survival(ROWS.assign(x=[50, None]), [1.0])["survival"].isna().tolist() == [0, 0, 1, 1]


def test_draws_follow_the_covariates(fit):
    law, shares = laws_of(fit.estimates()["estimate"].to_numpy(), ROWS)
    window = np.full(2, -np.inf), np.full(2, np.inf)
    time, population = fit.model.draw(ROWS, window, np.random.default_rng(0), 20_000)
    assert_close(population.mean(axis=0), shares[1], atol=0.012)
    assert_close(time.mean(axis=0), (shares * law.mean()).sum(axis=0), atol=0.04)
    drawn = draw_like(fit, load(regressions()), np.random.default_rng(0), 1).observations(0)
    again = survpipe.pla(drawn, **BOTH, details=False).estimates()
    assert ((again["estimate"] - fit.estimates()["estimate"]).abs() < 4 * again["std_error"]).all()


def test_the_mixture_curve_is_the_mean_over_the_rows(fit):
    law, shares = laws_of(fit.estimates()["estimate"].to_numpy(), regressions())
    time, survival = fit.tables["mixture"].iloc[50]
    assert_close(survival, (shares * law.sf(time)).sum(axis=0).mean())


def test_tests_of_coefficients_compare_nested_fits(fit):
    data = load(regressions())
    tests = survpipe.pla(data, **BOTH, null_values={"x": 0, "membership_z": 0}, details=False).tables["tests"]
    less = survpipe.pla(data, family="normal", formula="arm", details=False)
    assert tests["df"].tolist() == [3] * 3
    assert_close(tests["statistic"][0], 2 * (fit.summary["loglik"] - less.summary["loglik"]))


def test_one_law_for_all_is_a_pooled_fit_and_a_multinomial():
    frame = regressions()
    result = survpipe.pla(load(frame), family="normal", formula="x", same_law=["a", "b"], details=False)
    pooled = survpipe.aft(load(frame.drop(columns="population")), family="normal", formula="x")
    counts = frame["population"].value_counts()
    null = pooled.summary["loglik"] + counts @ np.log(counts / counts.sum())
    assert result.tables["tests"]["df"].tolist() == [3] * 3
    assert_close(result.tables["tests"]["statistic"][0], 2 * (result.summary["loglik"] - null))


def test_counts_and_split_rows_change_nothing(fit):
    frame = regressions()
    doubled = survpipe.pla(load(frame.assign(count=2)), **BOTH, details=False)
    assert_close(doubled.estimates()["std_error"] * np.sqrt(2), fit.estimates()["std_error"])
    frame = frame.assign(id=frame.index, entry=frame["lower"] - 1)
    early = frame.assign(lower=frame["entry"], upper=np.nan, population=None, entry=-50.0)

    def split(early):
        columns = {role: role for role in ("lower", "upper", "population", "entry", "id")}
        return survpipe.load(pd.concat([early, frame]), columns=columns, allow_negative=True)

    assert_close(survpipe.pla(split(early), **BOTH, details=False).summary["loglik"], fit.summary["loglik"])
    with pytest.raises(InputError, match="covariates must stay the same"):
        survpipe.pla(split(early.assign(z=0.0)), **BOTH)


def test_rows_that_lack_a_covariate_of_either_formula_are_dropped():
    frame = regressions()
    frame.loc[:3, "z"], frame.loc[2:5, "x"] = np.nan, np.nan
    options = {**BOTH, "formula": "scale(x)", "details": False}
    gaps, whole = (survpipe.pla(load(rows), **options) for rows in (frame, frame.iloc[6:]))
    assert codes(gaps) == {"rows_dropped"}
    assert gaps.tables["membership"]["line"].min() > 6
    pd.testing.assert_frame_equal(gaps.estimates(), whole.estimates())


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"formula": "x + I(2 * x)"}, "collinear", "linear combination of x"),
        ({"formula": "rare"}, "no_finite_estimate", "'b' has no events that show the effect of rare"),
        ({"membership_formula": "rare"}, "no_finite_estimate", "may separate the populations"),
        ({"formula": "x", "predict": [{"x": 90}]}, "extrapolated", "x=90"),
    ],
)
def test_what_the_rows_cannot_show_is_said(options, code, message):
    frame = regressions()
    frame["rare"] = ((frame["population"] == "a") & (frame.index < 40)).astype(int)
    [warning] = survpipe.pla(load(frame), family="normal", **options).warnings
    assert warning.code == code
    assert message in warning.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "x + offset(z)"}, "cannot have an offset"),
        ({"formula": "proportion"}, r"Write I\(proportion\)"),
        ({"formula": "population"}, "labels the populations"),
        ({"predict": [{"x": 1}]}, "Give a `formula`"),
        ({**BOTH, "predict": [{"x": 50, "arm": "old"}]}, "'z' is not given"),
        ({"formula": "x", "null_values": {"location": 0}}, "no coefficient 'location'"),
        ({"same_law": ["a", "B"]}, "Did you mean 'b'"),
        ({"same_law": ["a", "a"]}, "two or more"),
        ({"same_law": ["a", "b"], "family": {"a": "normal", "b": "logistic"}}, "of one family"),
    ],
)
def test_unusable_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        survpipe.pla(load(regressions().eval("proportion = z")), **{"family": "normal", **options})


@pytest.mark.parametrize(("method", "table"), [("pla", "membership"), ("lvpla", "assignment")])
def test_the_figure_of_the_effects_has_every_row_in_its_population(method, table):
    frame = regressions(size=60, nameless=0)
    result = getattr(survpipe, method)(load(frame), family="normal", formula="x")
    *marks, _, second = survpipe.plot(result, "effects").axes[0].lines
    rows = result.tables[table]
    given = rows[rows.get("probability", rows.get("count")) > 0.5].query("population == 'b'")["line"] - 1
    drawn = np.concatenate([line.get_xdata() for line in marks if line.get_color() == second.get_color()])
    assert sorted(drawn) == sorted(frame["x"][(frame["population"] == "b") | frame.index.isin(given)])
    intercept, slope = result.tables["coefficients"].query("population == 'b'")["estimate"][:2]
    assert_close(second.get_ydata(), intercept + slope * second.get_xdata())
