import numpy as np
import pytest
from scipy import stats

import survpipe
from survpipe import InputError
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import FindSize
from survpipe.studies.running import batch
from survpipe.studies.running.batch import replay, run_batch
from survpipe.studies.trials.size_search import add_sizes
from survpipe.studies.trials.spending import boundary
from tests.studies.support import EXPONENTIAL, in_batches, scenario, study, summary_of
from tests.support import assert_close

CONTROL = {"family": "exponential", "rate": 0.05776}
DELAYED = {"family": "piecewise", "breaks": [4], "rates": [0.05776, 0.03466]}
HALVED = {"family": "exponential", "rate": 0.02888}
UNIFORM = {"family": "uniform", "minimum": 0, "maximum": 24}
LOGRANK = {"method": "logrank"}
ONE_SIDED = {"alternative": "less", "level": 0.975}


def trial(treated=DELAYED, each=250, cutoff=None, censoring=None, **settings):
    return {
        "size": None,
        "populations": {"control": {**CONTROL, "size": each}, "treated": {**treated, "size": each}},
        "censoring": {"accrual": UNIFORM, "cutoff": cutoff or {"time": 30}, **(censoring or {})},
        **settings,
    }


def performance(analysis, replicates, **settings):
    return summary_of(scenario(analysis, **trial(**settings)), replicates).tables["performance"].iloc[-1]


@pytest.mark.parametrize(("cutoff", "power"), [({"time": 30}, 0.756), ({"events": 150}, 0.33)])
def test_the_power_under_a_delayed_effect_is_that_of_plain_simulations(cutoff, power):
    assert performance(LOGRANK, 20_000, cutoff=cutoff)["power"] == pytest.approx(power, abs=0.01)


def test_under_proportional_hazards_power_and_size_follow_schoenfeld():
    settings = trial({**CONTROL, "rate": 0.75 * 0.05776}, cutoff={"events": 300})
    cell = scenario(LOGRANK | ONE_SIDED, **settings)
    result = summary_of(cell, 3000)
    row = result.tables["performance"].iloc[0]
    assert abs(row["power"] - stats.norm.cdf(np.sqrt(300 / 4) * -np.log(0.75) - 1.96)) < 3 * row["power_mcse"]
    assert (row["events"], row["flagged"]) == (300, 0)
    add_sizes(result, [cell], FindSize(power=0.8, vary="events"))
    found = result.tables["sizes"].iloc[0]
    assert (
        abs(found["cutoff_events"] - 4 * ((1.96 + 0.8416) / np.log(0.75)) ** 2) < 3 * found["size_mcse"] < 25
    )
    assert found["n"] == 500


def test_no_size_gives_power_against_nothing():
    cell = scenario(LOGRANK, **trial(CONTROL, each=10))
    add_sizes(result := summary_of(cell, 50), [cell], FindSize(power=0.8))
    assert "even 640 subjects have less" in result.warnings[-1].message
    assert "sizes" not in result.tables


def test_the_expected_events_have_their_closed_form():
    dropout = {"dropout": {"treated": {"family": "exponential", "rate": 0.03}}}
    row = performance(LOGRANK, 1000, treated=HALVED, censoring=dropout)
    hazard, leaving = np.array([0.05776, 0.02888]), np.array([0.05776, 0.05888])
    seen = hazard / leaving * (1 - (np.exp(-6 * leaving) - np.exp(-30 * leaving)) / (24 * leaving))
    assert abs(row["events"] - 250 * seen.sum()) < 3 * row["events_mcse"]
    assert (row["duration"], row["enrolled"]) == (30, 500)


@pytest.mark.parametrize(
    ("accrual", "enrolled"),
    [
        ({"breaks": [6], "rates": [10, 30]}, 240),
        ({"family": "piecewise", "breaks": [6, 18], "rates": [1, 2, 0]}, 300),
    ],
)
def test_rates_of_accrual_are_subjects_per_unit_of_time_unless_they_end(accrual, enrolled):
    row = performance(LOGRANK, 300, cutoff={"time": 12}, censoring={"accrual": accrual})
    assert abs(row["enrolled"] - enrolled) < 3 * row["enrolled_mcse"]


def test_the_bounds_are_the_published_ones():
    thirds = [1 / 3, 2 / 3, 1]
    assert boundary(thirds, 0.025, 1, "obrien-fleming").z == pytest.approx([3.710, 2.511, 1.993], abs=5e-4)
    assert boundary([1], 0.05, 2, "pocock").p_value == pytest.approx([0.05], rel=1e-12)


@pytest.mark.parametrize("sides", [1, 2])
def test_the_bounds_spend_what_they_should(sides):
    information = np.array([0.3, 0.32, 1])
    found = boundary(information, 0.2, sides, "pocock")
    correlation = np.sqrt(
        np.minimum.outer(information, information) / np.maximum.outer(information, information)
    )
    lower = -found.z if sides == 2 else np.full(3, -np.inf)
    inside = stats.multivariate_normal(cov=correlation, seed=1).cdf(found.z, lower_limit=lower)
    assert inside == pytest.approx(0.8, abs=1e-4)


def test_three_looks_hold_their_size():
    cell = scenario(LOGRANK | ONE_SIDED, **trial(CONTROL, 100, {"events": 150}, looks={"count": 3}))
    tables = summary_of(cell, 10_000).tables
    looks, row = tables["looks"], tables["performance"].iloc[0]
    assert abs(row["power"] - 0.025) < 3 * row["power_mcse"]
    assert abs(looks["crossed"][1] - 0.00594) < 3 * looks["crossed_mcse"][1]
    assert_close(looks["crossed_so_far"].iloc[-1], row["power"])
    assert_close(row["events"], 150 - looks["crossed"] @ [100, 50, 0])


@pytest.mark.parametrize(
    "analysis",
    [
        LOGRANK | ONE_SIDED | {"weights": "fleming-harrington", "gamma": 1},
        {"method": "cox", "formula": "population", **ONE_SIDED},
    ],
)
def test_each_row_is_the_public_function_at_the_first_look_that_crosses(analysis, monkeypatch):
    monkeypatch.setattr(batch, "_CHUNK_VALUES", 600)
    looks = {"times": [12, 20], "spending": "pocock"}
    cell = scenario(analysis, **trial(HALVED, 60, censoring={"round_up_to": 1}, looks=looks))
    table = run_batch(cell, 0, 8)
    assert table.to_pandas().equals(in_batches(cell, [0, 3, 7, 8]).to_pandas())
    trials, (prepared,) = sampler_for(cell.design).draw(1, 0, 8), batch.prepare(cell)
    for row in table.to_pandas().itertuples():
        for number, cutoff in enumerate(prepared.schedule.cutoffs[: row.look], 1):
            data = trials.at(cutoff).observations(row.replicate)
            found = getattr(survpipe, analysis["method"])(data, **prepared.options).estimates().iloc[0]
            p_value = (
                stats.norm.cdf(found["estimate"] / found["std_error"])
                if "formula" in analysis
                else found["p_value"]
            )
            assert number == 3 or (p_value < prepared.boundary.p_value[number - 1]) == (number == row.look)
        assert_close([row.p_value, row.enrolled, row.events], [p_value, len(data), data.events])
    assert len(set(table["look"].to_pylist())) > 1


def p_values(analysis, **settings):
    return run_batch(scenario(analysis, **settings), 0, 1).to_pandas().set_index("term")["p_value"]


@pytest.mark.parametrize("name", ["test", "stress_fit_test"])
def test_one_side_halves_the_p_value_of_a_coefficient_by_any_name_but_not_that_of_a_variance(name):
    cox = {"method": "cox", "formula": name, "cluster": "cluster", "frailty": "gamma"}
    design = {
        "model": "ph",
        "covariates": {name: {"values": [0, 1], "coefficient": 2}},
        "frailty": {"family": "gamma", "variance": 2, "cluster_size": 5},
    }
    both, one = (p_values(cox | side, **design) for side in ({}, {"alternative": "greater"}))
    assert one.to_dict() == {name: both[name] / 2, "frailty_variance": both["frailty_variance"]}


def test_one_side_leaves_out_the_tests_that_have_no_estimate():
    design = {"recurrent": {"clock": "total"}, "censoring": {"time": 15}}
    both, one = (p_values({"method": "nhpp"} | side, **design) for side in ({}, {"alternative": "less"}))
    assert list(one.index) == list(both.index[both.isna()]) != list(both.index)


def test_a_trial_that_never_has_its_events_is_analysed_at_its_end_with_a_warning():
    cell = scenario(LOGRANK, **trial(each=20, cutoff={"events": 38}, censoring={"dropout": EXPONENTIAL}))
    assert [warning.code for warning in summary_of(cell, 5).warnings] == ["cutoff_not_reached"]
    data, _ = replay(cell, 0)
    assert len(data) == 40
    assert np.isfinite(data.lower).all()


def test_a_trial_with_nobody_enrolled_says_so():
    errors = run_batch(scenario(LOGRANK, **trial(each=2, cutoff={"time": 1})), 0, 5)["error"].to_pylist()
    assert "Nobody is enrolled by the cut-off." in errors


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (trial(censoring={"cutoff": None, "time": 30}), "censoring.accrual: it needs a `cutoff`"),
        (trial(censoring={"cutoff": {}}), "censoring.cutoff: give a calendar"),
        (trial(censoring={"entry": UNIFORM}), "censoring.entry: it cannot be combined with `cutoff`"),
        (trial(cutoff={"events": 501}), "censoring.cutoff.events: there are only 500"),
        (trial(censoring={"accrual": {"rates": [0.1]}}), "censoring.cutoff.time: fewer than 1%"),
        (trial(censoring={"accrual": {"breaks": [3], "rates": [9]}}), "censoring.accrual: give 2 `rates`"),
        (trial(censoring={"dropout": {"treatd": EXPONENTIAL}}), "dropout.treatd: .*Did you mean 'treated'"),
        (trial(censoring={"dropout": {"treated": {"rat": 1}}}), "^censoring.dropout.treated.rat: .*'rate'.$"),
        ({"looks": {"count": 2}}, "looks: .*need a `censoring.cutoff`"),
        (trial(looks={}), "looks: give one of"),
        (trial(looks={"fractions": [0.5]}), "looks.fractions: the cut-off is a time"),
        (trial(looks={"times": [40]}), "looks.times: they must come before"),
        (trial(cutoff={"events": 90}, looks={"fractions": [0.6, 0.3]}), "looks: they must be in order"),
        (trial(find_size={"power": 0.8, "vary": "events"}), "find_size.vary"),
        (
            trial(analyses={"a": {"method": "cox", "formula": "population", "alternative": "lower"}}),
            "a.alternative",
        ),
        (
            {"populations": dict.fromkeys("abc", CONTROL), "analyses": {"a": LOGRANK | ONE_SIDED}},
            "two groups, and there are 3",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        scenarios(study(**settings))
