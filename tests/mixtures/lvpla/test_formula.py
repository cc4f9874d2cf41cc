"""LVPLA with a regression in each population."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survpipe
from survpipe import InputError
from survpipe.mixtures.lvpla import search
from survpipe.mixtures.lvpla.enumeration import enumerate_assignments
from survpipe.mixtures.lvpla.proof.branch_and_bound import prove
from survpipe.mixtures.lvpla.ranking import Ranking
from survpipe.mixtures.shared.reading import read_mixture
from tests.mixtures.examples import load
from tests.mixtures.lvpla import regressions
from tests.support import codes


def two_lines(seed, size):
    """Lognormal lives, censored at random. `x` shortens those of b and lengthens those of a."""
    rng = np.random.default_rng(seed)
    second, x, site = np.arange(size) % 2, rng.normal(size=size), rng.choice(["north", "south"], size)
    life = np.exp(rng.normal(1 + second + (0.5 - second) * x + 0.3 * (site == "south"), 0.4))
    limit = np.exp(rng.normal(2.1, 0.8, size))
    labels = np.where(life <= limit, np.array(["a", "b"])[second], None)
    ends = {"lower": np.minimum(life, limit), "upper": np.where(life <= limit, life, np.nan)}
    return pd.DataFrame({**ends, "population": labels, "x": x, "site": site})


def lvpla(frame, formula="x", family="lognormal", **options):
    return survpipe.lvpla(load(frame), family=family, formula=formula, **options)


def completed(frame, result):
    labels = frame["population"].copy()
    labels[labels.isna()] = result.tables["assignment"]["population"].to_numpy()
    return frame.assign(population=labels)


@pytest.fixture(scope="module")
def fitted():
    frame = two_lines(1, 120)
    return frame, lvpla(frame, "x + site", predict=[{"x": 1.0, "site": "south"}], times=[5.0])


# Every pattern of censoring. The module `regressions` checks any number of these problems.
@pytest.mark.parametrize("seed", [100, 101, 104, 105, 110])
def test_auto_equals_brute_force(seed):
    assert regressions.check(seed) == "branch and bound"


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_alone_lead_from_a_poor_start_to_the_optimum(seed, monkeypatch):
    # Climbing usually finds the optimum first, which would hide a bound that strikes it out.
    monkeypatch.setattr(Ranking, "climb", lambda *_: None)
    frame = two_lines(seed, 60)
    unlabelled = frame[frame["population"].isna()].head(4).assign(count=[9, 1, 4, 6])
    frame = pd.concat([frame.dropna().assign(count=1), unlabelled])
    family = ["lognormal", "weibull", "loglogistic", "exponential"][seed]
    problem = read_mixture(load(frame), family, "x + site" if seed % 2 else "x").problem
    enumerated, bounded = Ranking(problem, 0, np.inf), Ranking(problem, 0, search.EFFORT)
    enumerate_assignments(enumerated)
    bounded.score(np.outer(np.eye(2)[seed // 2], problem.weight)[None])
    assert prove(bounded).upper_bound == pytest.approx(enumerated.best.objective, abs=2e-7)
    np.testing.assert_array_equal(bounded.best.assignment, enumerated.best.assignment)


def test_given_the_assignment_each_population_is_an_aft(fitted):
    frame, result = fitted
    assert result.summary["certified"] and result.summary["proof"] == "branch and bound"
    assert not codes(result) and "barriers" not in {*result.summary, *result.tables}
    rows, numbers = [{"x": 1.0, "site": "south"}], ["estimate", "std_error", "lower", "upper"]
    for name, own in completed(frame, result).groupby("population"):
        aft = survpipe.aft(load(own.drop(columns="population")), family="lognormal", formula="x + site")
        mine = result.tables["coefficients"].set_index(["population", "term"]).loc[name, numbers]
        theirs = aft.tables["coefficients"].set_index("term").loc[mine.index, numbers]
        np.testing.assert_allclose(mine, theirs, rtol=1e-6)
        expected = aft.survival(rows, [5.0])[["survival", "lower", "upper"]]
        for table in (result.survival(rows, [5.0]), result.tables["landmarks"]):
            np.testing.assert_allclose(
                table.loc[table["population"] == name, expected.columns], expected, 1e-6
            )


def test_the_comparison_is_of_the_coefficients(fitted):
    frame, result = fitted
    pla = survpipe.pla(load(frame), family="lognormal", formula="x + site", details=False)
    comparison = result.tables["comparison"].set_index(["population", "term"])
    for column, fit in (("lvpla", result), ("pla", pla)):
        found = fit.estimates().set_index(["population", "term"])["estimate"]
        np.testing.assert_allclose(comparison[column], found[comparison.index])
    assert comparison.loc["a"].index[[0, 1, -2, -1]].tolist() == ["Intercept", "x", "log_scale", "proportion"]


def test_a_lead_is_the_loss_of_moving_one_row(fitted):
    frame, result = fitted
    leads, rows = result.tables["leads"], frame[frame["population"].isna()]
    chances = {}
    for name, own in result.tables["coefficients"].groupby("population"):
        intercept, slope, south, log_scale = own["estimate"]
        location = intercept + slope * rows["x"] + south * (rows["site"] == "south")
        chances[name] = stats.norm.logsf(np.log(rows["lower"]), location, np.exp(log_scale))
    in_a = (leads["population"] == "a").to_numpy()
    own_size = np.where(in_a, in_a.sum(), (~in_a).sum())
    expected = (2 * in_a - 1) * (chances["a"] - chances["b"]) + np.log((len(rows) - own_size + 1) / own_size)
    np.testing.assert_allclose(leads["lead"], expected, atol=1e-9)
    assert (leads["lead"] > 0).all() and (leads["other"] != leads["population"]).all()


def test_the_origin_and_unit_of_a_covariate_change_nothing():
    frame = two_lines(2, 80)
    plain, moved = (lvpla(some, details=False) for some in (frame, frame.assign(x=1e8 - 1e3 * frame["x"])))
    assert moved.summary["certified"]
    assert moved.summary["objective"] == pytest.approx(plain.summary["objective"], abs=1e-7)
    pd.testing.assert_frame_equal(moved.tables["assignment"], plain.tables["assignment"])


@pytest.mark.parametrize("effort", [0, 300_000])
def test_at_the_effort_limit_the_bound_is_true(fitted, effort):
    frame, best = fitted
    result = lvpla(frame, "x + site", effort=effort, details=False)
    assert codes(result) == {"not_certified"} and "Raise `effort`" in result.warnings[0].message
    assert result.summary["objective"] - 1e-9 <= best.summary["objective"] < result.summary["upper_bound"] < 0


def test_other_families_are_enumerated_or_not_certified():
    frame = two_lines(3, 60)
    few = frame.drop(frame.index[frame["population"].isna()][3:])
    assert lvpla(few, family="gamma", details=False).summary["proof"] == "enumeration"
    result = lvpla(frame, family="gamma", details=False, effort=10**6)
    assert codes(result) == {"not_certified"} and "location-scale" in result.warnings[0].message


def test_too_many_columns_for_a_proof():
    frame = two_lines(4, 200)
    noise = {f"z{n}": z for n, z in enumerate(np.random.default_rng(0).normal(size=(15, len(frame))))}
    result = lvpla(frame.assign(**noise), " + ".join(noise), details=False, effort=10**7)
    assert codes(result) == {"not_certified"} and "too many columns" in result.warnings[0].message
    assert result.summary["objective"] < result.summary["upper_bound"]


@pytest.mark.parametrize("name", ["barriers", "scenarios"])
def test_searches_along_the_time_axis_are_refused(name):
    with pytest.raises(InputError, match=f"`search: {name}` places barriers .* no such order"):
        lvpla(two_lines(0, 40), search=name)


def test_latent_intervals_are_refused():
    with pytest.raises(InputError, match="counts the rows of a union as alike"):
        regressions.random_case(5).solve(latent_intervals=True)
