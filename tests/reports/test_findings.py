"""What the reports say. The figures for the lung data are those of R's survfit, survdiff and coxph."""

import re

import pandas as pd
import pytest

import survpipe
from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import Table
from survpipe.reports.sections import section_for
from survpipe.reports.sections.account import account_section
from survpipe.reports.sections.nonparametric.primary import primary_tables
from tests.reports.examples import (
    Contents,
    example,
    load_simulated,
    lung,
    page_of,
    simulated,
    stored,
    to_csv,
)
from tests.support import dataset, from_r


def findings(result):
    return " ".join(section_for(result.method, result).findings)


def primary_rows(data, **models):
    results = {name: survpipe.cox(data, diagnostics=False, **options) for name, options in models.items()}
    (table,) = primary_tables(
        {"curve": survpipe.kaplan_meier(data, times=[365]), "test": survpipe.logrank(data), **results}
    )
    return {row[0]: row[1:] for row in table.rows}, table.note


def test_a_stratified_difference_follows_the_pooled_one():
    data = survpipe.load(dataset("veteran"), columns={"time": "time", "status": "status", "group": "trt"})
    result = survpipe.kaplan_meier(data, strata="celltype", horizon=100)
    estimate = from_r("stratified_means", "by cell type")["estimate"]
    assert f"Stratified by celltype, it was −{-estimate:.0f} (95% CI" in findings(result)
    assert "celltype, and up to time 103, it was" in findings(survpipe.kaplan_meier(data, strata="celltype"))


def test_the_primary_table():
    assert primary_rows(lung(), model={"formula": "sex"})[0] == {
        "n": ["138", "90"],
        "Events": ["112 (81%)", "53 (59%)"],
        "Median, days (95% CI)": ["270 (210 to 306)", "426 (345 to 524)"],
        "Survival at 365 days (95% CI)": ["33.6% (25.3 to 42.1)", "52.6% (40.4 to 63.5)"],
        "Hazard ratio (95% CI)": ["reference", "0.59 (0.42 to 0.82)"],
        "Log-rank test, p": ["", "0.001"],
    }
    assert b"426 (345 to 524)" in to_csv(example("trial").tables["primary.csv"])


def test_the_primary_table_follows_the_models_reference_and_names_its_adjustments():
    rows, note = primary_rows(lung(), model={"formula": "C(sex, contr.treatment(2)) + age"})
    assert rows["Adjusted hazard ratio (95% CI)"] == ["1.67 (1.20 to 2.32)", "reference"]
    assert "adjusted for age" in note


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {"formula": "sex * age"}),
        ({}, {"formula": "C(sex) * age"}),
        ({}, {"formula": "log(sex)"}),
        ({}, {"formula": "age"}),
        ({"recode": {"sex": {2: 10}}}, {"formula": "sex"}),
    ],
)
def test_the_primary_table_takes_no_coefficient_that_is_not_the_ratio_between_the_arms(keys, options):
    assert not [label for label in primary_rows(lung(**keys), model=options)[0] if "ratio" in label]


def test_the_findings_of_a_trial():
    data = lung()
    assert findings(survpipe.kaplan_meier(data)).startswith(
        "Median survival was 270 days (95% CI 210 to 306) for sex = 1 and 426 days (95% CI 345 to 524) for "
        "sex = 2."
    )
    assert (
        findings(survpipe.logrank(data))
        == "There was evidence that survival differs by sex (log-rank test, p = 0.001)."
    )
    assert "no clear evidence" in findings(survpipe.logrank(data, level=0.999))
    assert findings(survpipe.cox(data, formula="sex")).startswith(
        "The hazard ratio was 0.59 (95% CI 0.42 to 0.82) per unit of sex."
    )


def test_a_median_that_does_not_exist_is_not_reached_and_a_fitted_one_rests_on_the_model():
    fans = survpipe.load(dataset("genfan"), columns={"time": "hours", "status": "status"})
    assert findings(survpipe.kaplan_meier(fans)) == "Median survival was not reached."
    assert "the median rests on the model" in findings(survpipe.parametric(fans))
    assert "rests on the model" not in findings(survpipe.parametric(lung()))


def test_no_failures_and_an_assumed_shape_give_a_bound():
    # Ten units survive 100 hours, so with shape 1 the mean is at least 1000 / -log(0.05) hours,
    # and B10 is -log(0.9) times that.
    data = load_simulated(pd.DataFrame({"t": [100] * 10, "d": 0}))
    text = findings(survpipe.parametric(data, shape=1))
    assert "95% confidence, characteristic life is at least 334 and B10 life is at least 35.2." in text
    assert "The shape was taken to be 1." in text


@pytest.mark.parametrize(
    "formula", ["age * sex + wt.loss", "age + I(age**2) + wt.loss", "bs(age, df=3) + wt.loss"]
)
def test_terms_that_cannot_be_read_alone_are_not_quoted(formula):
    text = findings(survpipe.cox(lung(), formula=formula, diagnostics=False))
    assert "per unit of wt.loss" in text
    assert "per unit of age" not in text and "bs(" not in text
    assert text.count("hazard ratio") == 1
    assert "cannot be read one at a time" in text


def test_no_finding_comes_from_a_fit_that_failed():
    fit = survpipe.parametric(lung())
    fit.warnings.append(ResultWarning("not_converged", "It stalled.", "2"))
    assert "sex = 1" in findings(fit)
    assert "sex = 2" not in findings(fit)
    fit.warnings.append(ResultWarning("not_converged", "It stalled."))
    assert findings(fit) == ""


def test_a_curve_of_one_cause_says_so():
    frame = simulated(["a", "b"], 60)
    frame["d"] *= 1 + (frame["x"] > 0)
    data = survpipe.load(frame, columns={"time": "t", "status": "d"}, event_values=[1, 2])
    assert "other causes are censored" in findings(survpipe.kaplan_meier(data, cause=1))
    assert "cause" not in findings(survpipe.kaplan_meier(data))


def test_lvpla_comes_with_pla_and_the_advice():
    contents = Contents(example("mixture").html)
    assert any(row[2:4] == ["LVPLA (95% CI)", "PLA (95% CI)"] for row in contents.rows)
    assert "prefer PLA" in example("mixture").digest["findings"][0]["text"]


@pytest.mark.parametrize("method", ["kaplan_meier", "turnbull"])
def test_a_truncated_curve_says_what_it_is_conditional_on(method):
    rows = pd.DataFrame({"t": [4, 5, 6, 7], "entry": [2, 3, 3, 3], "end": [8, 8, 9, 9]})
    late = survpipe.load(rows, columns={"time": "t", "entry": "entry"})
    cut = survpipe.load(rows, columns={"time": "t", "truncated_after": "end"})
    assert "conditional on survival to the first entry" in findings(getattr(survpipe, method)(late))
    assert "conditional on an event by the last truncation time" in findings(getattr(survpipe, method)(cut))
    assert "conditional" not in findings(getattr(survpipe, method)(lung()))


@pytest.mark.parametrize("method", ["cox", "aft", "parametric_ph", "rank_regression"])
@pytest.mark.parametrize(
    ("formula", "finding", "row"),
    [
        ("sex", "for female against male", "sex: female against male"),
        ("C(sex, Treatment('female'))", "for male against female", "sex: male against female"),
        ("C(old)", "for old 1 against 0", "old: 1 against 0"),
    ],
)
def test_a_category_names_its_reference(method, formula, finding, row):
    frame = dataset("lung").head(60).assign(old=lambda rows: (rows["age"] > 60) * 1)
    frame["sex"] = pd.Categorical(frame["sex"].map({1: "male", 2: "female"}), ["male", "female"])
    data = survpipe.load(
        frame, columns={"time": "time", "status": "status", "group": "sex"}, event_values=[2]
    )
    section = section_for(method, stored(data, method, method, formula=formula).result)
    assert f") {finding}." in " ".join(section.findings)
    assert row in {line[0] for block in section.results if isinstance(block, Table) for line in block.rows}


def test_the_references_of_an_interaction_are_in_a_note():
    result = survpipe.cox(lung(), formula="C(sex) * age", diagnostics=False)
    assert section_for("cox", result).results[1].note == "The reference level is 1 for sex."


def test_competing_causes_are_named_and_survival_is_said_to_count_them_all():
    rows = pd.DataFrame({"t": range(1, 7), "s": ["death", "relapse", "well"] * 2})
    data = survpipe.load(rows, columns={"time": "t", "status": "s"}, event_values=["death", "relapse"])
    (finding,) = account_section(data).findings
    assert "“death” and “relapse”. A result that names no cause counts the event of any" in finding
    assert "for “relapse”" in findings(survpipe.aalen_johansen(data))
    assert not account_section(lung()).findings


def test_an_emptied_risk_set_gives_no_difference_in_means_and_dropped_rows_cast_no_doubt():
    columns = {"entry": "ageentry", "time": "age", "status": "death", "group": "gender"}
    data = survpipe.load(dataset("channing"), columns=columns, event_values=[1])
    assert "difference in mean" not in findings(survpipe.kaplan_meier(data))
    assert "difference in mean" in findings(survpipe.kaplan_meier(data, start_time=816))
    digest = page_of(data, [stored(data, "test", "logrank")]).digest
    assert [warning["code"] for warning in digest["warnings"]] == ["no_time_at_risk"]
    assert [finding["flagged"] for finding in digest["findings"]] == [False]


def test_many_fitted_groups_are_given_as_a_range():
    data = load_simulated(simulated(list("abcde"), 2000), group="arm")
    text = findings(survpipe.parametric(data, details=False))
    assert re.search(r"median life ranged from .* for arm = a to .* for arm = e\.", text)


def test_groups_of_unequal_shape_are_pointed_out():
    data = survpipe.load(dataset("bcdeter"), columns={"lower": "lower", "upper": "upper", "group": "treat"})
    assert "evidence that the shape differs by treat" in findings(survpipe.parametric(data, details=False))
    assert "shape differs" not in findings(survpipe.parametric(lung(), details=False))


def test_a_weibull_life_test_gives_its_shape():
    # survreg's scale for these data is 0.3254.
    data = survpipe.load(dataset("imotor"), columns={"time": "time", "status": "status"})
    stresses = {"temp": {"law": "arrhenius", "unit": "celsius", "use": 130}}
    assert "The shape was 3.07 (" in findings(survpipe.life_test(data, family="weibull", stresses=stresses))


def test_many_levels_are_counted_against_a_named_reference():
    data = load_simulated(simulated(list("abcdefg"), 3500), group="arm")
    text = findings(survpipe.cox(data, formula="arm", diagnostics=False))
    assert text.endswith("interval of the hazard ratio excluded 1. The reference level is a for arm.")
