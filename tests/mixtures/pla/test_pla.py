import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import survpipe
from survpipe.observations.bootstrap.resamples import Resampler
from tests.mixtures import brute_force
from tests.mixtures.examples import censored_normals, estimates, load, load_case, published, published_frame
from tests.support import assert_close, codes

# Computed with SciPy's BFGS.
PUBLISHED = [
    ("four-barriers", "normal", -123.635446),
    ("heart", "gumbel", -275.032907),
    ("heart", "normal", -268.488979),
    ("interval-two", "normal", -119.446307),
    ("one-barrier", "normal", -91.090363),
    ("random-three", "normal", -96.462064),
    ("random-two", "normal", -96.724071),
    ("right-three", "normal", -125.352158),
    ("two-barriers", "normal", -91.142480),
]


def loglik_of(frame):
    """For right-censored normals, in (location, log scale, proportion) of each but the last proportion."""
    labels = pd.Categorical(frame["population"]).codes

    def loglik(values):
        location, log_scale, p = np.r_[values, 1 - values[2::3].sum()].reshape(-1, 3).T[:, :, None]
        law = stats.norm(location, np.exp(log_scale))
        exact = np.log((p * law.pdf(frame["lower"]))[labels, np.arange(len(frame))])
        rows = np.where(labels >= 0, exact, np.log((p * law.sf(frame["lower"])).sum(axis=0)))
        return rows.sum() - (
            np.log((p * law.sf(frame["entry"])).sum(axis=0)).sum() if "entry" in frame else 0
        )

    return loglik


def information(function, at, step=1e-4):
    moves = step * np.eye(len(at))
    signs = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    bends = [[sum(s * function(at + i * a + j * b) for i, j, s in signs) for a in moves] for b in moves]
    return -np.array(bends) / (4 * step**2)


@pytest.mark.parametrize(("name", "family", "loglik"), PUBLISHED)
def test_published_examples(name, family, loglik):
    result = survpipe.pla(published(name), family=family)
    assert result.summary["loglik"] == pytest.approx(loglik, abs=1e-6)
    assert codes(result) == ({"second_maximum"} if name == "heart" else set())
    # At a maximum, each proportion is the expected share of the rows.
    labelled = published_frame(name)["population"].value_counts().sort_index()
    expected = labelled + result.tables["membership"].groupby("population")["probability"].sum()
    assert_close(estimates(result).unstack()["proportion"], expected / result.summary["n"])


def late_entry():
    frame = censored_normals(0, 400)
    frame["entry"] = np.random.default_rng(1).uniform(-3, 0, len(frame))
    return frame.query("entry < lower").reset_index(drop=True)


@pytest.mark.parametrize("make", [lambda: published_frame("random-three"), late_entry])
def test_errors_come_from_the_full_information(make):
    frame = make()
    result, loglik = survpipe.pla(load(frame), family="normal"), loglik_of(frame)
    at = estimates(result).to_numpy()[:-1]
    assert result.summary["loglik"] == pytest.approx(loglik(at), abs=1e-8)
    slopes = [(loglik(at + move) - loglik(at - move)) / 2e-6 for move in 1e-6 * np.eye(len(at))]
    assert np.abs(slopes).max() < 1e-5
    covariance = np.linalg.inv(information(loglik, at))
    assert_close(estimates(result, "std_error")[:-1], np.sqrt(np.diagonal(covariance)), rtol=1e-4)
    table = result.tables["covariance"].set_index(["population", "term", "other_population", "other_term"])
    assert table["covariance"]["b", "location", "a", "proportion"] == pytest.approx(
        covariance[3, 2], rel=1e-3
    )


def test_profile_limits_and_curves_lie_on_the_profile():
    frame = published_frame("one-barrier")
    result, loglik = (
        survpipe.pla(load(frame), family="normal", interval="profile", level=0.9),
        loglik_of(frame),
    )
    at = estimates(result).to_numpy()[:-1]

    def drop(position, value):
        bounds = [
            (value, value)
            if n == position
            else (x - 0.9 * abs(x) - 0.01, x + 0.9 * abs(x) + 0.01)
            if n == 2
            else (None, None)
            for n, x in enumerate(at)
        ]
        best = optimize.minimize(lambda x: -loglik(x), at, bounds=bounds, tol=1e-12)
        return result.summary["loglik"] + best.fun

    for position, end in [(0, "upper"), (2, "lower"), (4, "upper")]:
        assert 2 * drop(position, estimates(result, end).iloc[position]) == pytest.approx(2.705543, abs=1e-4)
    point = result.tables["profile"].query("population == 'b' and term == 'location'").iloc[3]
    assert point["relative_likelihood"] == pytest.approx(np.exp(-drop(3, point["value"])), rel=1e-4)


def test_the_highest_of_several_maxima_is_found():
    # Either population can stretch to cover the late rows, and the first does so better.
    exact = np.r_[stats.norm.ppf(np.linspace(0.1, 0.9, 8)), 0.2 + stats.norm.ppf(np.linspace(0.05, 0.95, 14))]
    frame = pd.DataFrame({"lower": np.r_[exact, [6.0] * 4], "upper": np.r_[exact, [np.nan] * 4]})
    frame["population"] = ["a"] * 8 + ["b"] * 14 + [None] * 4
    result, loglik = survpipe.pla(load(frame), family="normal"), loglik_of(frame)
    starts = [[3, 1.5, 0.46, 0.2, 0], [0, 0, 0.3, 2, 1.2]]
    peaks = [
        -optimize.minimize(lambda x: -loglik(x), start, method="Nelder-Mead", tol=1e-7).fun
        for start in starts
    ]
    assert abs(peaks[0] - peaks[1]) > 0.1
    assert result.summary["maxima"] == 2
    assert result.summary["loglik"] == pytest.approx(max(peaks), abs=1e-6)
    for (_, rows), height in zip(result.tables["maxima"].groupby("rank"), sorted(peaks)[::-1], strict=True):
        assert_close([loglik(rows["estimate"].to_numpy()[:-1]), rows["loglik"].iloc[0]], [height] * 2)


@pytest.mark.parametrize(("copies", "warned"), [(1, {"second_maximum"}), (2, set())])
def test_a_second_maximum_is_warned_of_until_the_data_rule_it_out(copies, warned):
    # It lies 3.3 lower for each copy, and half the chi-square point of five parameters is 5.5.
    result = survpipe.pla(load(published_frame("heart").assign(count=copies)), family="gumbel", details=False)
    assert codes(result) == warned
    assert result.tables["maxima"].groupby("rank")["rival"].first().tolist() == [False, bool(warned)]


def test_populations_that_mirror_each_other_have_two_maxima_of_one_height():
    exact = np.tile(stats.norm.ppf(np.linspace(0.05, 0.95, 10)), 2)
    frame = pd.DataFrame({"lower": np.r_[exact, [6.0] * 5], "upper": np.r_[exact, [np.nan] * 5]})
    result = survpipe.pla(load(frame.assign(population=[*"a" * 10, *"b" * 10, *[None] * 5])), family="normal")
    assert codes(result) == {"second_maximum"}
    assert_close(result.tables["maxima"].query("rank == 2")["loglik"].iloc[0], result.summary["loglik"])


def test_further_starts_reach_a_maximum_that_the_first_miss():
    exact = [1.88, 1.15, 1.73, 4.65, 5.45, 6.03, 6.85, 3.41, 2.75, 3.18]
    lower = [1.96, 3.23, 0.83, 5.67, 2.48, 1.53, 1.37, 16.75, 3.17, 1.21, 1.15, 14.21]
    lower = np.array([*lower, 1.62, 7.92, 9.79, 0.34, 9.17, 2.25, 1.02, 1.67, 4.5, 3.81, 3.99, 1.42])
    frame = pd.DataFrame({"lower": np.r_[exact, lower], "upper": np.r_[exact, 1.3 * lower]})
    frame["population"] = [*"aaabbbbccc", *[None] * len(lower)]
    # The best of 60 random starts of SciPy's BFGS.
    result = survpipe.pla(load(frame), family="gumbel", details=False)
    assert result.summary["loglik"] == pytest.approx(-90.695727, abs=1e-6)


@pytest.mark.parametrize("seed", [5, 6, 20, 22, 27, 33, 34])
def test_any_families_and_regions_reach_at_least_the_best_assignment(seed):
    # With its own proportions, an assignment's likelihood is one term of the mixture's.
    case = brute_force.random_case(seed)
    case.proportions = np.full(len(case.families), 1 / len(case.families))
    assignments, objectives = brute_force.objectives(case)
    sizes = (assignments[:, :, None] == np.arange(len(case.families))).sum(axis=1)
    ways = special.gammaln(len(case.unlabelled) + 1) - special.gammaln(sizes + 1).sum(axis=1)
    result = survpipe.pla(load_case(case), family=dict(zip("abcd", case.families, strict=False)))
    assert codes(result) <= {"few_events"}
    assert (objectives - ways).max() <= result.summary["loglik"]


def test_counts_equal_repeated_rows():
    frame = published_frame("random-two")
    count = np.arange(len(frame)) % 3 + 1
    counted, repeated = (
        survpipe.pla(load(rows), family="logistic")
        for rows in (frame.assign(count=count), frame.loc[frame.index.repeat(count)])
    )
    pd.testing.assert_frame_equal(counted.tables["parameters"], repeated.tables["parameters"], atol=1e-8)


def many_populations(count, each=25):
    rng, population = np.random.default_rng(1), np.repeat(np.arange(count), each)
    life, end = rng.exponential(1 + population / count), rng.exponential(6, len(population))
    frame = pd.DataFrame({"t": np.minimum(life, end), "s": life <= end, "p": population})
    return survpipe.load(frame, columns={"time": "t", "status": "s", "population": "p"})


def test_many_populations_get_few_starts_and_still_a_maximum():
    data = many_populations(12)
    fit = survpipe.pla(data, family="exponential")
    assert fit.summary["starts"] == 25
    assert fit.tables["profile"]["population"].nunique() == 8
    # At a maximum, each proportion is the population's expected share of the rows.
    terms = fit.tables["parameters"].set_index(["term", "population"])["estimate"]
    labelled = data.frame["population"].value_counts().rename(str)
    unlabelled = fit.tables["membership"].groupby("population")["probability"].sum()
    assert_close(terms["proportion"], ((labelled + unlabelled) / len(data))[terms["proportion"].index])


@pytest.mark.parametrize("method", [survpipe.pla, survpipe.lvpla])
def test_identifiers_are_no_populations(method):
    with pytest.raises(survpipe.InputError, match="may have 100 populations, and found 120"):
        method(many_populations(120, each=8))


def test_a_hypothesis_is_fitted_on_its_best_branch_and_at_a_saddle_has_no_score_test():
    """From the estimate, the search ends where b is narrow, with a likelihood ratio of 11.07."""
    frame = censored_normals(11, 50, (0.8, 0.2), censor=0.35)
    result = survpipe.pla(load(frame), family="normal", null_values={"a": {"proportion": 0.8}}, details=False)
    loglik, found = loglik_of(frame), result.tables["tests"].set_index("test")["statistic"]
    best = optimize.minimize(lambda free: -loglik(np.insert(free, 2, 0.8)), [0, 0, 1, 0.7])
    assert_close(found["likelihood_ratio"], 2 * (result.summary["loglik"] + best.fun))
    assert np.linalg.eigvalsh(information(loglik, np.insert(best.x, 2, 0.8)))[0] < 0
    assert np.isnan(found["score"])


def test_a_profile_limit_is_the_outermost_on_any_branch():
    """The branch of the estimate, on which b has no censored rows, ends at a proportion of 0.895."""
    frame = censored_normals(1, 50, (0.8, 0.2), censor=0.35)
    result = survpipe.pla(
        load(frame), family="normal", interval="profile", level=0.99, sides="lower", details=False
    )
    loglik, limit = loglik_of(frame), estimates(result, "lower")["a", "proportion"]
    best = optimize.minimize(lambda free: -loglik(np.insert(free, 2, limit)), [0, 0, 1, 0.7])
    assert_close(2 * (result.summary["loglik"] + best.fun), stats.norm.ppf(0.99) ** 2)


def test_landmarks_have_each_populations_limits():
    """With nothing censored, a population's are those of its own fit."""
    frame = censored_normals(0, 40, censor=np.inf)
    options = {"family": "normal", "times": [0.5, 1.5], "details": False}
    found = survpipe.pla(load(frame), **options).tables["landmarks"].query("population == 'b'")
    alone = survpipe.parametric(load(frame.query("population == 'b'")[["lower", "upper"]]), **options)
    numbers = ["time", "survival", "std_error", "lower", "upper"]
    assert_close(found[numbers], alone.tables["survival"][numbers])


def small_pair(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([25, 50]))
    second = rng.random(size) < rng.choice([0.2, 0.5])
    value = np.where(second, rng.normal(1, 2, size), rng.normal(0, 1, size))
    limit = 0.4 if seed % 2 else rng.normal(0.7, 0.7, size)
    labels = np.where(value <= limit, np.where(second, "b", "a"), None)
    upper = np.where(value <= limit, value, np.nan)
    return pd.DataFrame({"lower": np.minimum(value, limit), "upper": upper, "population": labels})


@pytest.mark.parametrize(
    ("seed", "term", "position", "side"),
    [
        pytest.param(226, ("a", "location"), 0, "upper", id="beyond a lower maximum"),
        pytest.param(337, ("a", "log_scale"), 1, "lower", id="on a branch that long steps fall off"),
        pytest.param(629, ("b", "location"), 3, "lower", id="beside a kink"),
        pytest.param(1204, ("a", "log_scale"), 1, "upper", id="past a solve that failed"),
    ],
)
def test_no_start_climbs_above_a_profile_limit(seed, term, position, side):
    frame = small_pair(seed)
    result = survpipe.pla(load(frame), family="normal", interval="profile", details=False)
    limit, a, b = estimates(result, side)[term], *(frame["lower"][frame["population"] == i] for i in "ab")
    censored = frame["lower"][frame["population"].isna()].to_numpy()

    def minus_loglik(free):
        (mean_a, log_a, odds, mean_b, log_b), total, tails = np.insert(free, position, limit), 0.0, []
        for own, mean, log_sd, sign in ((a.to_numpy(), mean_a, log_a, 1), (b.to_numpy(), mean_b, log_b, -1)):
            share, z = special.log_expit(sign * odds), (own - mean) / np.exp(log_sd)
            total += np.sum(share - log_sd - (z**2 + np.log(2 * np.pi)) / 2)
            tails.append(share + special.log_ndtr((mean - censored) / np.exp(log_sd)))
        return -total - np.logaddexp(*tails).sum()

    starts = (
        [a.mean(), np.log(a.std()), -0.5, 1.5, 0.8],
        [1, 0.5, 1.5, b.mean(), np.log(b.std())],
        [0, 0, 0, 0, 0.5],
    )
    best = min(optimize.minimize(minus_loglik, np.delete(start, position)).fun for start in starts)
    assert_close(2 * (result.summary["loglik"] + best), stats.chi2.ppf(0.95, 1))


@pytest.mark.parametrize("method", [survpipe.pla, survpipe.lvpla])
def test_bootstrap_limits_of_landmarks_are_those_of_the_survival(method):
    data = load(censored_normals(0, 60))
    options = {"family": "normal", "times": [0.5], "details": False}
    rng, resampler = np.random.default_rng(0), Resampler.of(data)
    draws = [method(resampler.draw(rng), **options).tables["landmarks"]["survival"] for _ in range(19)]
    found = method(data, **options, interval="bootstrap", draws=19, level=0.9).tables["landmarks"]
    assert_close(found[["lower", "upper"]].T, [np.min(draws, axis=0), np.max(draws, axis=0)])


def test_a_share_of_survivors_has_a_binomial_error_before_anyone_fails():
    frame = censored_normals(0, 40, censor=np.inf)
    found = survpipe.pla(load(frame), family="normal", times=[-50, 1], details=False).tables["landmarks"]
    share = (frame["population"] == "a").mean()
    assert_close(found.query("time < 0")["probability_std_error"], [np.sqrt(share * (1 - share) / 40)] * 2)
