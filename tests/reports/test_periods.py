import pytest

from tests.reports.examples import Contents, lung, page_of, stored


def shown_of(formula, periods):
    """The page, and what is written on its curves."""
    data = lung()
    analyses = [
        stored(data, "curves", "kaplan_meier"),
        stored(data, "model", "cox", formula=formula, periods=periods),
    ]
    page = page_of(data, analyses, annotate_curves=True)
    return Contents(page.html), Contents(page.files["curves/survival.svg"].decode()).text


@pytest.mark.parametrize("formula", ["sex", "C(sex)"])
def test_no_periods_ratio_is_given_as_the_overall_one(formula):
    shown, on_curves = shown_of(formula, {"sex": [180, 365]})
    assert not [row for row in shown.rows if row[0].startswith(("Hazard ratio", "Adjusted hazard ratio"))]
    assert "ratio" not in on_curves
    assert "The hazard ratio was" in shown.text
    assert "in the period 180 to 365 days" in shown.text
    assert "evidence that the effect of sex differed between periods" in shown.text
    assert "allowed to change at 180 and 365 days" in shown.text
    assert "Hazard ratio in each period" in shown.text
    periods = [row[1:3] for row in shown.rows if row[1:2] in (["0 to 180"], ["After 365"])]
    assert periods == [["0 to 180", "63"], ["After 365", "44"]]


def test_an_arm_keeps_its_ratio_when_another_term_has_periods():
    shown, on_curves = shown_of("C(sex) + age", {"age": [180, 365]})
    assert [row for row in shown.rows if row[0].startswith("Adjusted hazard ratio")]
    assert "Adjusted hazard ratio (95% CI):" in on_curves
    assert "adjusted for age." in shown.text
