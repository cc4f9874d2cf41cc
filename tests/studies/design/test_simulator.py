import numpy as np
import pytest
from scipy import stats

from survpipe.core.validation import validate
from survpipe.studies.design.settings import Design
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.streams import Streams
from tests.studies.support import EXPONENTIAL, NORMAL, TWO_NORMALS, WEIBULL, design, simulate
from tests.support import assert_close

MANY = 40_000
UNIFORM = {"family": "uniform", "minimum": 0, "maximum": 20}
LAWS = [
    (WEIBULL, stats.weibull_min(2, scale=10).cdf),
    ({**WEIBULL, "threshold": 3}, stats.weibull_min(2, 3, 10).cdf),
    ({"family": "weibull", "location": 1, "scale": 0.5}, stats.weibull_min(2, scale=np.e).cdf),
    (EXPONENTIAL, stats.expon(scale=10).cdf),
    ({"family": "lognormal", "location": 1, "scale": 2}, stats.lognorm(2, scale=np.e).cdf),
    ({"family": "loglogistic", "location": 0, "scale": 0.5}, stats.fisk(2).cdf),
    ({"family": "gumbel", "location": 1, "scale": 2}, stats.gumbel_l(1, 2).cdf),
    ({"family": "gamma", "shape": 3, "rate": 2}, stats.gamma(3, scale=0.5).cdf),
    ({"family": "gompertz", "shape": 0.5, "rate": 2}, stats.gompertz(4, scale=2).cdf),
    ({"family": "pareto", "shape": 3, "minimum": 2}, stats.pareto(3, scale=2).cdf),
    ({"family": "power", "rate": 1, "power": 2}, lambda t: -np.expm1(-(t**3) / 3)),
    (UNIFORM, stats.uniform(0, 20).cdf),
    (
        {"family": "piecewise", "breaks": [1, 2], "rates": [0.5, 0, 2]},
        lambda t: -np.expm1(-0.5 * np.minimum(t, 1) - 2 * np.maximum(t - 2, 0)),
    ),
]


def is_uniform(values):
    return stats.kstest(np.ravel(values), "uniform").pvalue > 1e-3


def near(share, expected):
    return abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / MANY)


@pytest.mark.parametrize(("law", "cdf"), LAWS)
@pytest.mark.parametrize("model", [None, "aft", "ph"])
def test_lifetimes_follow_their_law(law, cdf, model):
    covariates = {"x": {**NORMAL, "coefficient": 0.4 if model else 0}}
    subjects = simulate(size=5000, populations={"a": law}, covariates=covariates, model=model).subjects
    time, effect = subjects.lifetime, 0.4 * subjects.covariates["x"]
    if model == "aft":
        time = time - effect if law["family"] == "gumbel" else time / np.exp(effect)
    assert is_uniform((1 - cdf(time)) ** (np.exp(effect) if model == "ph" else 1))


@pytest.mark.parametrize("law", [WEIBULL, {"family": "gompertz", "shape": 0.5, "rate": 2}])
def test_uncentred_covariates_do_not_overflow(law):
    covariates = {"year": {"values": [2000], "coefficient": -0.01}}
    time = simulate(size=5000, populations={"a": law}, covariates=covariates, model="ph").subjects.lifetime
    hazard = (time / 10) ** 2 if law is WEIBULL else 4 * np.expm1(time / 2)
    assert is_uniform(np.exp(-hazard * np.exp(-20)))


def test_a_replicate_owns_its_random_numbers():
    streams = Streams(1, validate(Design, design()))
    assert np.array_equal(streams.uniforms("a", 0, 9, 7)[5:8], streams.uniforms("a", 5, 8, 7))
    assert len(np.unique([streams.uniforms(purpose, 0, 9, 7) for purpose in "ab"])) == 2 * 9 * 7


def test_the_stream_follows_the_content_of_the_design():
    def first(**settings):
        return simulate(**settings).bounds.lower.tolist()

    reordered = {"b": {"scale": 2.0, "location": 1.0, "family": "normal"}, "a": NORMAL}
    assert first(populations=TWO_NORMALS) == first(populations=reordered, allocation="random", censoring={})
    assert first(censoring={"regions": [[5, None]]}) == first(censoring={"regions": [[5.0, np.inf]]})
    assert first() != first(censoring={"time": 1e9})


def test_populations_have_fixed_or_random_sizes():
    populations = {"a": {**WEIBULL, "proportion": 0.8}, "b": WEIBULL}
    fixed = simulate(20, populations=populations, allocation="fixed").subjects.population
    assert set(fixed.sum(axis=1)) == {8}
    counts = simulate(1000, populations=populations).subjects.population.sum(axis=1)
    assert near(counts.mean() / 40, 0.2)
    assert counts.var() == pytest.approx(40 * 0.2 * 0.8, rel=0.15)


def test_fixed_covariates_are_crossed():
    drawn = simulate(size=6, covariates={"u": {"values": [1, 2]}, "v": {"values": [3, 4, 5]}}).subjects
    assert len(set(zip(drawn.covariates["u"][0], drawn.covariates["v"][0], strict=True))) == 6


def test_type_two_stops_at_its_failure():
    lower, upper, _ = simulate(50, censoring={"failures": 7, "right": UNIFORM}).bounds
    exact = lower == upper
    assert set(exact.sum(axis=1)) == {7}
    assert np.array_equal(lower.max(axis=1), np.where(exact, lower, 0).max(axis=1))


def test_regions_hide_the_value_and_the_population():
    drawn = simulate(
        size=300, populations=TWO_NORMALS, censoring={"regions": [[0.2, 1], [[None, -1], [2, None]]]}
    )
    data, time = drawn.observations(0), drawn.subjects.lifetime[0]
    expected = np.select(
        [(time > 0.2) & (time <= 1), (time <= -1) | (time > 2)], ["interval", "region"], "exact"
    )
    assert data.frame["kind"].tolist() == expected.tolist()
    assert np.array_equal(data.frame["population"].isna(), expected != "exact")
    assert data.source["population"].notna().all()
    assert data.regions[data.frame["region"][expected == "region"].iloc[0]] == [(-np.inf, -1), (2, np.inf)]


@pytest.mark.parametrize(
    "censoring",
    [
        {"time": 9, "right": UNIFORM, "left": EXPONENTIAL},
        {"visits": {"times": [3, 6, 9], "attendance": 0.6, "jitter": 2}, "right": UNIFORM},
        {"visits": {"times": [3, 6]}, "entry": UNIFORM, "time": 15},
    ],
)
def test_the_bounds_hold_the_lifetime(censoring):
    drawn = simulate(50, censoring=censoring)
    lower, upper, _ = drawn.bounds
    time = drawn.subjects.lifetime
    assert (((lower < time) | (lower == upper)) & (time <= upper)).all()
    assert lower.max() <= censoring.get("time", 11)


def test_visits_are_missed_at_their_rate():
    drawn = simulate(size=MANY, censoring={"visits": {"times": [5], "attendance": 0.7}})
    assert near((drawn.bounds.upper == 5).mean(), 0.7 * -np.expm1(-0.25))
    assert near((drawn.bounds.lower == 0).mean(), 0.3)


def test_late_entry_keeps_only_survivors():
    subjects = simulate(size=5000, populations={"a": EXPONENTIAL}, censoring={"entry": EXPONENTIAL}).subjects
    # Of two exponentials, the earlier has the summed rate, and the later forgets its age.
    assert is_uniform(np.exp(-0.2 * subjects.entry))
    assert is_uniform(np.exp(-0.1 * (subjects.lifetime - subjects.entry)))


def test_rounding_gives_the_numbers_that_people_write():
    lower = simulate(size=2000, populations={"a": EXPONENTIAL}, censoring={"round_up_to": 0.1}).bounds.lower
    assert lower.min() == 0.1
    assert all(value == round(value, 1) for value in lower[0].tolist())


@pytest.mark.parametrize(
    ("populations", "censoring", "expected"),
    [
        ({"a": EXPONENTIAL}, {"share": 0.2}, 40),
        ({"a": EXPONENTIAL}, {"share": 0.2, "entry": UNIFORM}, 40),
        ({"a": EXPONENTIAL}, {"share": 0.2, "solve": "time"}, -10 * np.log(0.2)),
        ({"a": EXPONENTIAL}, {"share": 0.2, "solve": "left", "left": EXPONENTIAL}, 0.25),
        ({"a": NORMAL}, {"share": 0.2, "right": NORMAL}, np.sqrt(2) * stats.norm.ppf(0.8)),
    ],
)
def test_the_solved_censoring_has_its_closed_form(populations, censoring, expected):
    simulator = Simulator(validate(Design, design(populations=populations, censoring=censoring)))
    assert_close(simulator.observer.solved, expected, rtol=5e-3)


@pytest.mark.parametrize(
    "censoring",
    [
        {"share": 0.6, "time": 15, "right": UNIFORM},
        {"share": 0.6, "solve": "time", "entry": UNIFORM},
        {"share": 0.6, "visits": {"times": [4, 8, 30], "attendance": 0.9}},
        {"share": 0.6, "entry": UNIFORM},
    ],
)
@pytest.mark.parametrize("allocation", ["fixed", "random"])
def test_the_target_share_is_reached(censoring, allocation):
    drawn = simulate(
        size=MANY,
        populations={"a": WEIBULL, "b": EXPONENTIAL},
        allocation=allocation,
        covariates={"x": {**NORMAL, "coefficient": 0.3}},
        model="ph",
        censoring=censoring,
    )
    assert near((drawn.bounds.upper == np.inf).mean(), 0.6)


@pytest.mark.parametrize("allocation", ["fixed", "random"])
def test_the_target_share_allows_for_places_that_are_hard_to_fill(allocation):
    drawn = simulate(
        size=MANY,
        populations={"a": WEIBULL, "b": EXPONENTIAL},
        allocation=allocation,
        covariates={"arm": {"values": [0, 1], "coefficient": 3}},
        model="ph",
        censoring={"entry": EXPONENTIAL, "share": 0.4},
    )
    assert near((drawn.bounds.upper == np.inf).mean(), 0.4)


def test_the_target_share_allows_for_unbalanced_values():
    arm = {"values": [0, 1], "coefficient": 3}
    drawn = simulate(MANY // 3, size=3, covariates={"arm": arm}, model="ph", censoring={"share": 0.4})
    assert near((drawn.bounds.upper == np.inf).mean(), 0.4)


def test_type_two_on_both_sides_shows_the_middle_failures():
    lower, upper, *_ = simulate(5, censoring={"missed_failures": 3, "failures": 30}).bounds
    assert ((lower == -np.inf).sum(axis=1) == 3).all()
    assert ((lower == upper).sum(axis=1) == 27).all()
    assert (upper.min(axis=1) == np.where(lower == upper, upper, np.inf).min(axis=1)).all()
