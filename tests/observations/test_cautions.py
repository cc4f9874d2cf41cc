"""Each warning of a misleading answer comes when it should, and goes when its advice is followed."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.core.registry import METHODS
from survpipe.observations.analysis import find_record
from survpipe.pipeline.storage.data import write_observations
from tests.support import assert_close, codes, dataset

_rng = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "days": _rng.weibull(1.2, 200) * 400,
        "status": _rng.choice([0, 1, 2], 200),
        "arm": _rng.integers(2, size=200),
        "site": _rng.choice(["east", "west"], 200),
        "volts": _rng.choice([10, 20, 30], 200),
    }
)
NEEDED = {
    **{name: {"formula": "arm"} for name in ("aft", "parametric_ph", "cox", "rank_regression")},
    "logrank": {"group": "arm"},
    "life_test": {"stresses": {"volts": {"law": "inverse_power", "use": 10}}},
    "compare_families": {"families": ["weibull", "lognormal"]},
}
CURVES = ["kaplan_meier", "nelson_aalen", "turnbull", "life_table", "hazard"]
FITS = ["parametric", "compare_families", "aft", "parametric_ph", "life_test", "pla", "lvpla"]
RANKS = ["cox", "logrank", "rank_regression"]


def run(method, table=TABLE, roles=None, **options):
    columns = {"time": "days", "status": "status", "population": "site", **(roles or {})}
    causes = sorted(set(table["status"]) - {0})
    data = survpipe.load(table, columns=columns, event_values=causes)
    return getattr(survpipe, method)(data, **NEEDED.get(method, {}) | options)


def message(result, code):
    (text,) = [warning.message for warning in result.warnings if warning.code == code]
    return text


@pytest.mark.parametrize("method", [*CURVES, *FITS, *RANKS, "aalen_johansen"])
def test_clean_data_get_no_warning(method):
    assert not codes(run(method)) - {"methods_disagree"}


@pytest.mark.parametrize("method", [*FITS, "cox"])
def test_nor_do_they_with_profile_limits(method):
    assert not codes(run(method, interval="profile")) - {"methods_disagree"}


@pytest.mark.parametrize("method", [*CURVES, *FITS, "ecdf"])
def test_survival_from_one_cause_is_marked(method):
    assert "aalen_johansen" in message(run(method, cause=1), "competing_events")
    assert "competing_events" not in codes(run(method, TABLE[TABLE["status"] < 2], cause=1))


def test_hazard_ratios_and_incidences_of_one_cause_are_sound():
    for method in [*RANKS, "aalen_johansen"]:
        assert not run(method, cause=1).warnings
    assert codes(run("cox", cause=1, predict=[{"arm": 1}])) == {"competing_events"}


@pytest.mark.parametrize("method", ["cox", "aft", "parametric_ph", "rank_regression"])
def test_the_outcome_in_a_formula_is_marked(method):
    assert "`periods`" in message(run(method, formula="arm + arm:I(days <= 365)"), "outcome_in_formula")
    assert "periods" not in message(run(method, formula="I(status == 1)"), "outcome_in_formula")


def test_the_outcome_as_a_group_is_marked():
    assert "outcome_in_formula" in codes(run("kaplan_meier", group="status"))
    assert "outcome_in_formula" in codes(run("cox", subgroups=["status"]))
    assert not run("cox", roles={"group": "status"}).warnings


def test_the_outcome_as_the_levels_of_for_each_is_marked():
    fit = run("kaplan_meier", TABLE.assign(status=TABLE["status"] % 2), for_each="status")
    assert "`for_each` splits the rows by status" in message(fit, "outcome_in_formula")
    assert not run("kaplan_meier", for_each="site").warnings


@pytest.mark.parametrize("option", ["group", "for_each"])
def test_characteristics_may_be_described_by_outcome(option):
    assert not run("describe", **{option: "status"}).warnings


def test_the_outcome_is_traced_through_derived_columns(tmp_path):
    derive = {
        "months": "days / 30",
        "early": "days < 365",
        "mark": "ifelse(early, 1, 0)",
        "kv": "volts / 1000",
    }
    loaded = survpipe.load(TABLE, columns={"time": "months"}, derive=derive)
    write_observations(tmp_path / "observations.parquet", loaded, {})
    for data in (loaded, survpipe.read_observations(tmp_path)):
        assert "outcome_in_formula" in codes(survpipe.aft(data, formula="mark"))
        assert not survpipe.aft(data, formula="kv").warnings


def test_time_is_a_sound_covariate_where_rows_are_split_at_its_changes():
    early = TABLE.assign(start=0.0, days=TABLE["days"].clip(upper=365))
    early["status"] *= TABLE["days"] <= 365
    split = pd.concat([early, TABLE[TABLE["days"] > 365].assign(start=365.0)])
    fit = run("cox", split, {"entry": "start"}, formula="arm + arm:I(1 * (days > 365))")
    assert not fit.warnings
    assert_close(*(each.tables["coefficients"]["estimate"][0] for each in (fit, run("cox", early))))
    assert "outcome_in_formula" in codes(run("cox", split, {"entry": "start"}, formula="arm:I(days > 200)"))


@pytest.mark.parametrize("method", [*CURVES, *FITS, *RANKS, "ecdf"])
@pytest.mark.parametrize("role", ["group", "strata"])
def test_a_role_that_changes_nothing_is_marked(method, role):
    given, plain = run(method, **{role: "site"}), run(method)
    same = given.tables.keys() == plain.tables.keys()
    same = same and all(table.equals(plain.tables[name]) for name, table in given.tables.items())
    if role not in find_record(method).partly_uses:
        assert ("option_ignored" in codes(given)) == same
    assert "option_ignored" not in codes(run(method, roles={role: "site"}))


@pytest.mark.parametrize(
    ("method", "idle", "revived"),
    [
        ("turnbull", {"strata": "site"}, None),
        ("logrank", {"level": 0.9}, None),
        ("aalen_johansen", {"rho": 1}, {"group": "arm"}),
        ("aalen_johansen", {"strata": "site"}, {"group": "arm"}),
        ("cox", {"ph_transform": "rank", "diagnostics": False}, {"diagnostics": True}),
        ("cox", {"cluster": "volts", "robust": False}, {"robust": None}),
        ("cox", {"predict": [{"arm": 1, "volts": 10}]}, {"formula": "arm + volts"}),
        ("cox", {"predict": [{"arm": 1, "site": "east"}]}, {"strata": "site"}),
        ("lvpla", {"runs": 2}, {"search": "scenarios", "scenarios": 10, "barriers": 1}),
        ("lvpla", {"barriers": 1}, {"search": "barriers"}),
        ("lvpla", {"latent_intervals": True}, None),
    ],
)
def test_an_option_that_changes_nothing_is_named(method, idle, revived):
    assert f"`{next(iter(idle))}`" in message(run(method, TABLE[:40], **idle), "option_ignored")
    if revived:
        assert "option_ignored" not in codes(run(method, TABLE[:40], **idle | revived))


def test_every_method_with_large_sample_limits_says_what_they_rest_on():
    for name in METHODS:
        record = find_record(name)
        assert record.evidence or record.estimand in ("curve", None), name


FEW = TABLE.assign(status=TABLE.index.isin([0, 1, 2, 4]).astype(int))


@pytest.mark.parametrize("method", [*FITS[:5], *RANKS])
def test_few_events_are_marked(method):
    assert "only 4 events" in message(run(method, FEW), "few_events")


def test_few_events_are_counted_by_group_population_and_coefficient():
    table = TABLE.assign(status=TABLE["status"] * (TABLE["site"] == "east"))
    table.loc[table.index[table["site"] == "west"][:3], "status"] = 1
    for fit in (run("parametric", table, group="site"), run("pla", table)):
        assert [warning.about for warning in fit.warnings if warning.code == "few_events"] == ["west"]
    table = TABLE.assign(status=(TABLE.index < 8).astype(int))
    assert "few_events" not in codes(run("aft", table, formula="arm + volts"))
    assert "8 events for 3 coefficients" in message(run("aft", table, formula="arm * volts"), "few_events")


@pytest.mark.parametrize(("family", "known"), [("weibull", "shape"), ("lognormal", "scale")])
def test_the_advice_for_few_events_can_be_followed(family, known):
    advice = message(run("parametric", FEW, family=family), "few_events")
    assert f"`{known}`" in advice and "`interval: calibrated`" in advice
    followed = run("parametric", FEW, family=family, interval="calibrated", draws=99, **{known: 1})
    assert followed.tables["quantiles"]["lower"].notna().all()
    assert "interval" not in message(run("parametric", FEW, family=family, cluster="volts"), "few_events")


EARLY = pd.DataFrame(
    {"days": [0.1, 0.2, 0.5, 1, 2, 4, 10, 20, 50, 150, 600, 1000], "status": [1] * 11 + [0], "site": "east"}
).assign(n=[2] * 11 + [4000])


@pytest.mark.parametrize("method", FITS[:4])
def test_a_quantile_far_beyond_the_data_is_marked(method):
    options = {"formula": "1"} if method in ("aft", "parametric_ph") else {}
    far, near = (run(method, EARLY, {"count": "n"}, probabilities=[p], **options) for p in (0.1, 0.005))
    assert "from 0.1 to 1000" in message(far, "extrapolated")
    assert not near.warnings


def test_reach_is_judged_by_group_on_both_sides_and_for_landmarks():
    table = pd.concat([TABLE] * 20).pipe(lambda t: t.assign(days=t["days"] * np.where(t["arm"], 1000, 1)))
    fit = run("parametric", table, group="arm", times=[200_000])
    assert [(warning.code, warning.about) for warning in fit.warnings] == [("extrapolated", "0")]
    assert codes(run("parametric", probabilities=[1e-9])) == {"extrapolated"}
    assert codes(run("pla", times=[1e6])) == {"extrapolated"}


CONDITIONS = TABLE.assign(volts=[35, 50, 50, 60] * 50, celsius=[85, 85, 45, 25] * 50)


@pytest.mark.parametrize("method", ["cox", "aft"])
def test_an_untested_combination_is_marked(method):
    rows = [{"volts": 35, "celsius": 25}, {"volts": 48, "celsius": 60}, {"volts": 60, "celsius": 25}]
    fit = run(method, CONDITIONS, formula="volts + celsius", predict=rows)
    assert "celsius=25 are extrapolated: no row" in message(fit, "extrapolated")
    assert fit.predict(rows, [100])["extrapolated"].tolist() == [True, False, False]


def test_a_life_test_marks_a_use_that_no_test_came_near():
    volts, celsius = {"law": "inverse_power", "use": 35}, {"law": "arrhenius", "unit": "celsius", "use": 25}
    fit = run("life_test", CONDITIONS, stresses={"volts": volts, "celsius": celsius})
    assert fit.summary["extrapolated"] and "extrapolated" in codes(fit)


def test_a_label_is_judged_together_with_the_numbers():
    table = TABLE.assign(dose=np.linspace(0, 1, 200) + 5 * (TABLE["site"] == "west"))
    fit = run("cox", table, formula="dose + site")
    rows = {"dose": [0.5, 5.5], "site": ["east", "east"]}
    assert fit.predict(rows, [100])["extrapolated"].tolist() == [False, True]


@pytest.mark.parametrize("size", [30, 20_000])
def test_no_fitted_row_is_extrapolated(size):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"days": rng.exponential(size=size), "status": 1, "x": rng.lognormal(size=size)})
    table = table.assign(y=table["x"] + rng.normal(size=size), site=rng.choice(["a", "b"], size))
    fit = run("cox", table, formula="x + y + site", diagnostics=False)
    assert not fit.predict(table, [1])["extrapolated"].any()


def test_cox_has_no_prediction_for_an_empty_cell():
    table = TABLE[(TABLE["site"] == "east") | (TABLE["arm"] == 0)]
    found = run("cox", table, formula="C(arm) * site").predict({"arm": [0, 1], "site": ["west"] * 2}, [100])
    assert found["survival"].isna().tolist() == [False, True]


@pytest.mark.parametrize("method", [*CURVES, *FITS, *RANKS, "aalen_johansen"])
def test_repeated_subjects_are_marked(method):
    fit = run(method, TABLE.assign(**{"Patient ID": TABLE.index // 2}))
    assert "such as 0 at line 1, line 2" in message(fit, "repeated_subjects")


@pytest.mark.parametrize("options", [{"cluster": "id"}, {"cluster": None}, {"strata": "id"}])
def test_repeats_that_are_allowed_for_get_no_warning(options):
    assert not run("cox", TABLE.assign(id=TABLE.index // 2), **options).warnings


@pytest.mark.parametrize("name", ["subject_code", "Patient Name", "bcr_patient_barcode", "SEQN", "eid"])
def test_subjects_are_known_by_other_names_too(name):
    assert "repeated_subjects" in codes(run("cox", TABLE.assign(**{name: TABLE.index // 2})))


def test_other_identifiers_may_repeat():
    table = TABLE.assign(
        site_id=TABLE.index % 5, id=TABLE.index, SUBJID=TABLE.index % 20, USUBJID=TABLE.index
    )
    assert not run("kaplan_meier", table).warnings


def test_start_stop_rows_are_marked_only_with_several_events():
    heart = survpipe.load(dataset("heart"), columns={"entry": "start", "time": "stop", "status": "event"})
    assert not survpipe.cox(heart, formula="age").warnings
    cgd = survpipe.load(dataset("cgd"), columns={"entry": "tstart", "time": "tstop", "status": "status"})
    assert "role `id`" in message(survpipe.cox(cgd, formula="treat"), "repeated_subjects")


def test_repeats_are_found_in_a_sample_of_many_rows():
    table = pd.concat([TABLE] * 300).assign(id=np.arange(60_000) % 30_000)
    assert codes(run("kaplan_meier", table)) == {"repeated_subjects"}


def test_the_suggested_horizon_is_not_rounded_past_the_curve():
    table = pd.DataFrame({"days": [1, 1234.5678], "status": [1, 0], "site": "east"})
    advice = message(run("kaplan_meier", table, horizon=2000), "extrapolated")
    assert not run("kaplan_meier", table, horizon=float(advice.split()[-3])).warnings


@pytest.mark.parametrize(
    ("method", "options", "said"),
    [
        ("parametric", {"group": "arm"}, "likelihood in group 0 does not"),
        ("compare_families", {"group": "arm", "families": ["weibull"]}, "limit of shape of weibull"),
        ("aft", {"formula": "arm"}, "lower limit of Intercept"),
        ("parametric_ph", {"formula": "arm"}, "the lower limit of log_shape"),
        ("parametric_ph", {"formula": "arm", "sides": "upper"}, "give the upper limit of"),
        ("aft", {"formula": "arm", "interval": "wald"}, None),
    ],
)
def test_a_blank_limit_is_explained(method, options, said):
    # The share found failed hardly rises between the two inspections, so no flat law is ruled out.
    table = pd.DataFrame({"lower": [None, 1, None, 2] * 2, "upper": [1, None, 2, None] * 2})
    table = table.assign(count=[4, 6, 5, 5, 2, 3, 3, 2], arm=np.repeat([0, 1], 4))
    data = survpipe.load(table, columns={role: role for role in ("lower", "upper", "count")})
    result = getattr(survpipe, method)(data, **{"interval": "profile"} | options)
    found = [warning.message for warning in result.warnings if warning.code == "no_finite_limit"]
    assert said in found[0] if said else not found


def test_so_is_one_of_a_quantile_or_a_mean():
    aml = survpipe.load(dataset("aml"), columns={"time": "time", "status": "status"})
    cure = survpipe.cure(aml, interval="profile")
    assert "upper limit of quantile 0.9" in message(cure, "no_finite_limit")
    wide = survpipe.parametric(aml, family="generalized_gamma", interval="profile")
    assert "upper limit of mean" in message(wide, "no_finite_limit")
