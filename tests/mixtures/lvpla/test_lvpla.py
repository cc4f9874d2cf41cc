from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survpipe
from survpipe import InputError
from survpipe.inference.wald import Limits
from survpipe.mixtures.lvpla.estimates import share_estimates
from tests.mixtures import brute_force
from tests.mixtures.examples import (
    assigned,
    censored_normals,
    estimates,
    load,
    load_case,
    published,
    published_frame,
)
from tests.support import assert_close, codes

# The optima were computed with SciPy's BFGS over all assignments.
PUBLISHED = [
    ("four-barriers", "normal", -35.548838, "bbbbaaaaaaabbcccccccc"),
    ("heart", "gumbel", -245.329545, "rrrrrooooo"),
    ("heart", "normal", -238.810420, "rrrroooooo"),
    ("interval-two", "normal", -86.176481, "aaaaaabbbb"),
    ("one-barrier", "normal", -54.380298, "aaaabbbbbbbb"),
    ("random-three", "normal", -47.755814, "aaccccbb"),
    ("random-two", "normal", -61.496998, "aaaabbbbbb"),
    ("right-three", "normal", -76.961693, "bbbc"),
    ("two-barriers", "normal", -56.225150, "bbaaaaaaaaaabbbbbb"),
]


def lvpla(data, family="normal", details=False, **options):
    return survpipe.lvpla(data, family=family, details=details, **options)


@pytest.mark.parametrize(("name", "family", "objective", "assignment"), PUBLISHED)
def test_published_examples_are_certified(name, family, objective, assignment):
    result = lvpla(published(name), family, details=True)
    assert result.summary["objective"] == pytest.approx(objective, abs=1e-6)
    assert result.summary["certified"]
    assert 0 <= result.summary["upper_bound"] - result.summary["objective"] < 1e-6
    assert assigned(result) == assignment
    assert result.summary["barriers"] == sum(map(str.__ne__, assignment, assignment[1:]))
    assert not result.warnings


def test_variances_and_proportion_limits_of_the_interval_example():
    result = lvpla(published("interval-two"), details=True)
    variances = result.tables["covariance"].query("term == other_term")["covariance"]
    assert_close(variances, [0.045060, 0.020158, 0.155529, 0.020003], rtol=1e-4)
    assert_close(
        [estimates(result, end)["a", "proportion"] for end in ("lower", "upper")], [0.363378, 0.636622], 1e-5
    )


@pytest.mark.parametrize(
    ("sizes", "level"), list(product([(1, 1), (1, 9999), (20, 21), (3e8, 7e8)], [0.5, 0.9999]))
)
def test_proportion_limits_are_quantiles_of_the_beta_mixture(sizes, level):
    t, total = np.array(sizes, dtype=float), sum(sizes)
    limits = share_estimates(t, Limits(level))
    for limit, below in ((limits.lower, (1 - level) / 2), (limits.upper, (1 + level) / 2)):
        mixed = (stats.beta.cdf(limit, t, total - t + 1) + stats.beta.cdf(limit, t + 1, total - t)) / 2
        assert_close(mixed, [below, below])


@pytest.mark.parametrize("name", ["random-three", "right-three", "random-two"])
def test_exhaustive_search_agrees_down_to_the_runners_up(name):
    auto, exhaustive = (lvpla(published(name), search=search) for search in ("auto", "exhaustive"))
    assert exhaustive.summary["proof"] == "enumeration"
    assert exhaustive.tables["runners_up"]["proven"].all()
    for table in ("assignment", "runners_up", "parameters"):
        pd.testing.assert_frame_equal(auto.tables[table], exhaustive.tables[table], atol=1e-7)


@pytest.mark.parametrize("search", ["exhaustive", "barriers", "scenarios"])
def test_a_search_that_cannot_finish_is_refused(search):
    with pytest.raises(InputError, match="search: auto"):
        lvpla(load(censored_normals(0, 8000)), search=search, barriers=3)


def test_barriers_tries_just_the_assignments_with_so_many_changes():
    case = brute_force.random_case(7 * 22)
    order = np.argsort([row[0][0] for row in case.unlabelled])
    assignments, objectives = brute_force.objectives(case)
    changes = (np.diff(assignments[:, order]) != 0).sum(axis=1)
    for most in (0, 1, 2):
        result = lvpla(load_case(case), case.families[0], search="barriers", barriers=most)
        found = [result.summary["objective"], *result.tables["runners_up"]["objective"]]
        assert_close(found, np.sort(objectives[changes <= most])[::-1][:6])
        assert result.summary["upper_bound"] >= objectives.max()
        assert codes(result) == {"not_certified"}
        assert not result.tables["runners_up"]["proven"].any()


def test_one_barrier_too_few_misses_the_optimum():
    data = published("two-barriers")
    assert lvpla(data, search="barriers", barriers=1).summary["objective"] < -56.23
    assert lvpla(data, search="barriers").summary["objective"] == pytest.approx(-56.225150, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "assignment"), [("one-barrier", "aaaabbbbbbbb"), ("interval-two", "aaaaaabbbb")]
)
def test_scenarios_find_the_optimum_and_repeat(name, assignment):
    result, again = (lvpla(published(name), search="scenarios", runs=2, seed=3) for _ in range(2))
    assert assigned(result) == assignment
    assert (result.summary["agreement"], result.summary["certified"]) == (1, False)
    membership = result.tables["scenario_membership"]
    assert_close(membership.groupby("line")["probability"].sum(), np.ones(len(assignment)))
    pd.testing.assert_frame_equal(membership, again.tables["scenario_membership"])


def test_the_effort_limit_gives_a_true_bound_and_repeats():
    data = published("four-barriers")
    stopped, again = (lvpla(data, effort=50_000) for _ in range(2))
    assert codes(stopped) == {"not_certified"}
    assert not stopped.summary["certified"]
    assert stopped.summary["objective"] <= -35.548838 < stopped.summary["upper_bound"] < np.inf
    assert stopped.summary == again.summary


@pytest.mark.parametrize(("size", "k"), [(4000, 2), (200, 3), (120, 4)])
def test_problems_far_beyond_enumeration_are_certified(size, k):
    result = lvpla(load(censored_normals(1, size, [1 / k] * k)))
    assert result.summary["certified"]
    assert result.summary["log10_assignments"] > 30


def test_bounding_agrees_with_counting_on_one_large_region():
    data = load(censored_normals(2, 400, [1 / 3] * 3, censor=0.8))
    auto, exhaustive = lvpla(data), lvpla(data, search="exhaustive")
    assert auto.summary["proof"] == "branch and bound"
    assert assigned(auto) == assigned(exhaustive)


def test_counts_equal_repeated_rows_and_may_split():
    frame = published_frame("interval-two")
    counted = frame.groupby(list(frame), dropna=False, sort=False).size().reset_index(name="count")
    result = lvpla(load(counted))
    assert result.summary["objective"] == pytest.approx(-86.176481, abs=1e-6)
    assert result.tables["assignment"][["population", "count"]].to_numpy().tolist() == [["a", 6], ["b", 4]]
    assert result.tables["runners_up"]["changes"][0] == f"1 row of line {len(counted)} to a"


def test_huge_counts_are_certified():
    result = lvpla(load(published_frame("random-three").assign(count=10**6)))
    assert result.summary["certified"]
    assert result.tables["assignment"]["count"].sum() == 8 * 10**6


@pytest.mark.parametrize(("shift", "unit"), [(0, 1e-9), (1e9, 1e3)])
def test_units_origin_and_row_order_change_nothing(shift, unit):
    frame = published_frame("two-barriers")
    frame[["lower", "upper"]] = shift + unit * frame[["lower", "upper"]]
    result = lvpla(load(frame[::-1]))
    assert assigned(result) == "bbaaaaaaaaaabbbbbb"[::-1]
    assert result.summary["certified"]
    assert result.summary["objective"] + 32 * np.log(unit) == pytest.approx(-56.225150, abs=1e-6)


def test_given_the_assignment_each_population_is_a_plain_fit():
    frame = published_frame("heart").query("upper != 0").reset_index(drop=True)
    families = {"other": "gamma", "rejection": "weibull"}
    result = lvpla(load(frame), families, interval="profile")
    frame.loc[frame["population"].isna(), "population"] = result.tables["assignment"]["population"].to_numpy()
    for name, family in families.items():
        alone = survpipe.parametric(
            load(frame[frame["population"] == name]), family=family, interval="profile"
        )
        own = result.tables["parameters"].query("population == @name and term != 'proportion'")
        for column in ("estimate", "std_error", "lower", "upper"):
            assert_close(own[column], alone.tables["parameters"][column], rtol=1e-5)


def test_with_every_label_known_nothing_is_assigned():
    frame = published_frame("one-barrier")
    frame.loc[frame["population"].isna(), "population"] = list("aaaabbbbbbbb")
    result = lvpla(load(frame, censored_populations_known=True), details=True)
    assert result.tables["assignment"].empty
    assert result.summary["certified"]
    assert result.summary["objective"] == pytest.approx(-54.380298 - np.log(special.comb(12, 4)), abs=1e-6)
    assert_close(result.tables["comparison"]["lvpla"], result.tables["comparison"]["pla"])


def two_tails(rows):
    case = brute_force.random_case(1)
    rng = np.random.default_rng(5)
    case.families, case.proportions = ["normal", "normal"], None
    case.labelled = [[[(x, x)] for x in rng.uniform(*ends, 12)] for ends in ((-2, 1), (-1, 2))]
    case.unlabelled = [[(-np.inf, -2.0), (2.0, np.inf)]] * rows
    return case


def test_latent_intervals_count_rows_by_population_and_interval():
    case = two_tails(5)
    pieces = [[piece] for piece in case.unlabelled[0]]
    counts = np.array([split for split in product(range(6), repeat=4) if sum(split) == 5])
    objective = special.gammaln(6) - special.gammaln(counts + 1).sum(axis=1)
    for own, split in zip(case.labelled, (counts[:, :2], counts[:, 2:]), strict=True):
        objective += brute_force.maximum("normal", own + pieces, np.c_[np.ones((len(counts), 12)), split])
    result = lvpla(load_case(case), latent_intervals=True, details=True)
    assert result.summary["certified"]
    assert result.summary["objective"] == pytest.approx(objective.max(), abs=1e-7)
    found = result.tables["intervals"].sort_values(["population", "lower"])["count"]
    assert found.tolist() == counts[objective.argmax()].tolist()


def test_latent_intervals_beyond_enumeration_keep_a_true_bound():
    data = load_case(two_tails(40))
    optimum = lvpla(data, latent_intervals=True).summary["objective"]
    result = lvpla(data, latent_intervals=True, effort=300_000)
    assert codes(result) == {"not_certified"}
    assert optimum - 0.5 < result.summary["objective"] <= optimum + 1e-8 < result.summary["upper_bound"]


def test_unequal_proportions_make_the_methods_disagree_until_they_are_given():
    data = load(censored_normals(3, 3000, (0.8, 0.2), censor=1.0))
    biased = lvpla(data, details=True)
    assert {warning.about for warning in biased.warnings if warning.code == "methods_disagree"} == {"a", "b"}
    assert biased.tables["comparison"]["difference"].abs().max() > 10
    for proportions in ("estimated", {"b": 0.2, "a": 0.8}):
        result = lvpla(data, proportions=proportions)
        assert estimates(result)["b", "location"] == pytest.approx(1, abs=0.3)
    estimated = lvpla(data, proportions="estimated", details=True)
    assert estimated.tables["comparison"]["difference"].abs().max() < 0.1
    assert not estimated.warnings


def test_generalized_gamma_is_enumerated_or_left_uncertified():
    frame = censored_normals(4, 160, censor=2.8)
    frame[["lower", "upper"]] = np.exp(frame[["lower", "upper"]])
    nested = lvpla(load(frame), "lognormal").summary["objective"]
    enumerated, stopped = (
        lvpla(load(frame), "generalized_gamma", **keys) for keys in ({}, {"effort": 10**6})
    )
    assert enumerated.summary["proof"] == "enumeration"
    assert codes(stopped) == {"not_certified"}
    assert (
        nested
        < stopped.summary["objective"]
        < enumerated.summary["upper_bound"]
        < stopped.summary["upper_bound"]
    )


def test_figure_tables_describe_the_fit():
    result = lvpla(published("two-barriers"), details=True, times=[1.0])
    barriers = result.tables["barriers"]
    assert_close(barriers["time"], [(-2.2738 - 1.3785) / 2, (0.3193 + 0.3549) / 2])
    assert barriers[["before", "after"]].to_numpy().tolist() == [["b", "a"], ["a", "b"]]
    terms = estimates(result).unstack()
    survival = stats.norm.sf(1.0, terms["location"], np.exp(terms["log_scale"]))
    joint = survival * terms["proportion"]
    assert_close(result.tables["landmarks"]["survival"], survival)
    assert_close(result.tables["landmarks"]["probability"], joint / joint.sum())
    assert_close(result.predict(1.0)["mixture_survival"], [joint.sum()] * 2)
    curve = survpipe.kaplan_meier(published("two-barriers")).tables["curve"]
    assert_close(result.tables["nonparametric"]["survival"], curve["survival"])


def test_the_profile_of_an_uncensored_normal_mean_has_its_closed_form():
    frame = published_frame("right-three")
    values = frame.query("population == 'a'")["lower"]
    profile = (
        lvpla(load(frame), details=True).tables["profile"].query("population == 'a' and term == 'location'")
    )
    z = (profile["value"] - values.mean()) / values.std(ddof=0)
    assert_close(profile["relative_likelihood"], (1 + z**2) ** (-len(values) / 2))
    assert_close(profile["normal_approximation"], np.exp(-len(values) * z**2 / 2))


def with_censored(frame, times):
    return load(pd.concat([frame, pd.DataFrame({"lower": times})], ignore_index=True))


@pytest.mark.parametrize("family", ["normal", "gumbel"])
@pytest.mark.parametrize("outliers", [[200.0], [1e9], [9999.0] * 3, [500.0, 1e4]])
def test_outlying_censoring_times_are_certified_with_little_work(family, outliers):
    result = lvpla(with_censored(censored_normals(1, 80), outliers), family, effort=20_000_000)
    assert result.summary["proof"] == "branch and bound"


@pytest.mark.parametrize("seed", range(6))
def test_placing_outliers_in_turn_agrees_with_enumeration(seed, monkeypatch):
    frame = censored_normals(seed, 60, [[0.5, 0.5], [0.4, 0.3, 0.3]][seed % 2])
    frame = frame[frame["upper"].notna() | (frame["upper"].isna().cumsum() <= 5)]
    data = with_censored(frame, [[300.0], [1e4, 1e4], [200.0, 1e5]][seed % 3])
    exhaustive = lvpla(data, search="exhaustive")
    monkeypatch.setattr("survpipe.mixtures.lvpla.search.enumeration_work", lambda problem: np.inf)
    bounded, hurried = lvpla(data), lvpla(data, effort=50_000)
    assert bounded.summary["proof"] == "branch and bound"
    assert assigned(bounded) == assigned(exhaustive)
    assert hurried.summary["upper_bound"] >= exhaustive.summary["objective"]
    proven = bounded.tables["runners_up"].query("proven")["objective"]
    assert_close(proven, exhaustive.tables["runners_up"]["objective"][: len(proven)])
