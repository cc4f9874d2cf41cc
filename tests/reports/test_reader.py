"""A report in its reader's terms: labels, words, ticks, digits, and what comes first."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import survpipe
from survpipe.core.errors import InputError
from survpipe.core.result import ResultWarning
from survpipe.core.validation import validate
from survpipe.reports import numbers
from survpipe.reports.conventions import Conventions, following
from survpipe.reports.figures.curves import Curve, annotate, draw_curves
from survpipe.reports.figures.time_axis import tick_times
from survpipe.reports.sections.nonparametric.step_curves import numbers_at_risk
from survpipe.reports.sections.regression.effects import term_name
from survpipe.reports.settings import Presentation
from survpipe.reports.vocabulary import heading_of, label_of, labelled_message, labelled_settings, worded
from tests.reports.examples import Contents, load_simulated, lung, page_of, simulated, stored
from tests.support import dataset

LABELS = {"TRT": "treatment", "AGE": "age", "log": "logbook", "a b": "spaced", "E": "eGFR"}


def under(labels=None, unit=None, **settings):
    return following(Conventions(Presentation(**settings), labels or {}, unit))


def figure_text(page, name):
    return [piece for piece in Contents(page.files[f"{name}.svg"].decode()).pieces if piece.strip()]


def test_no_column_name_is_left_outside_the_account_of_the_file():
    frame = simulated(["a", "b"], 120).rename(columns={"arm": "COL_ARM", "x": "COL_X"})
    frame = frame.assign(COL_SITE=np.arange(120) // 60, COL_HEAT=np.tile([90, 110, 130], 40))
    labels = {"COL_ARM": "arm given", "COL_X": "marker", "COL_SITE": "site", "COL_HEAT": "oven"}
    columns = {"time": "t", "status": "d", "group": "COL_ARM", "strata": "COL_SITE"}
    data = survpipe.load(frame, columns=columns, labels=labels)
    at = [{"COL_ARM": "a", "COL_X": 0}, {"COL_ARM": "b", "COL_X": 0}]
    plan = {
        "describe": {"variables": ["COL_X", "COL_SITE"]},
        "kaplan_meier": {"times": [5]},
        "nelson_aalen": {"group": ["COL_ARM", "COL_SITE"]},
        "logrank": {},
        "cox": {"formula": "C(COL_ARM) + I(COL_X ** 2)", "subgroups": ["COL_SITE"], "predict": at},
        "aft": {"formula": "COL_ARM * COL_X", "predict": at, "strata": None},
        "parametric": {"strata": None},
        "rank_regression": {"formula": "COL_X", "strata": None},
        "life_test": {"stresses": {"COL_HEAT": {"law": "inverse_power", "use": 80}}, "strata": None},
    }
    analyses = [stored(data, method, method, **options) for method, options in plan.items()]
    for analysis in analyses:
        analysis.result.warnings.clear()
    html = page_of(data, analyses, annotate_curves=True).html
    text = Contents(re.sub(r"(?s)<p>120 rows were read.*?</p>|<dl.*</dl>", "", html)).text
    assert re.findall(r".{0,40}COL_.{0,40}", text) == []
    assert "Arm given = b × marker" in text


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("C(TRT, contr.treatment('AGE'))[T.AGE]", "treatment = AGE"),
        ("TRT[T.a:b]:AGE", "treatment = a:b × age"),
        ("log(AGE):log", "log(age) × logbook"),
        ("cr(AGE, df=3)[1]", "cr(age, df=3)[1]"),
        ("a b", "spaced"),
        ("sqrt(`a b`)", "sqrt(spaced)"),
        ("AGE2", "AGE2"),
    ],
)
def test_only_the_columns_of_a_term_are_relabelled(term, name):
    with under(LABELS):
        assert term_name(term) == name


def test_a_warning_has_the_label_beside_a_name_that_is_no_ordinary_word():
    with under({"TRT": "treatment", "time": "follow-up"}):
        message = "Write `C(TRT)`: TRT changes with time, and TRT is rare."
        assert (
            labelled_message(message) == "Write `C(TRT)`: treatment (TRT) changes with time, and TRT is rare."
        )


def test_labels_in_sentences_headings_and_crossed_groups():
    with under(LABELS):
        assert (label_of("TRT, x, AGE"), label_of("x, y")) == ("treatment, x and age", "x, y")
        assert list(map(heading_of, ["AGE", "E", "sex"])) == ["Age", "eGFR", "sex"]
        assert labelled_settings("TRT=AGE, x=1, AGE=60") == "treatment = AGE, x=1, age = 60"


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (None, "Survival of 2 observations; median survival; an event, Events"),
        ("clinical", "Survival of 2 patients; median survival; an event, Events"),
        ("reliability", "Reliability of 2 units; median life; a failure, Failures"),
        (
            {"subject": ["woman", "women"], "event": "injury", "survival": "PFS"},
            "PFS of 2 women; median PFS; an injury, Injuries",
        ),
    ],
)
def test_the_readers_words(words, text):
    with under(words=words):
        assert worded("Survival of 2 observations; median survival; an event, Events") == text


def test_words_reach_the_page_and_leave_the_users_own_text_alone():
    data = load_simulated(simulated(["event", "survival"], 40), group="arm")
    page = page_of(data, [stored(data, "curve", "kaplan_meier")], words="reliability")
    contents = Contents(page.html)
    assert ["arm", "event", "survival"] in contents.rows
    assert ["Units", "20", "20"] in contents.rows
    assert re.search(r"40 units: \d+ failures .* Median life was", contents.text)
    assert "Reliability" in figure_text(page, "curve/survival")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"words": "clinic"}, "words: there is no set of words 'clinic'. Did you mean 'clinical'"),
        ({"words": {"subjects": "x"}}, "unknown key 'subjects'. Did you mean 'subject'"),
        ({"ticks": 0}, "ticks: should be greater than 0"),
        ({"p_digits": 0}, "p_digits: should be greater than or equal to 2"),
        ({"appendix": ["diagnostic"]}, "appendix.0: should be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        validate(Presentation, settings)


def test_the_digits_of_p_values():
    values = (0.00004, 0.00123, 0.0499, 0.5, 0.99999)
    with under(p_digits=4):
        assert list(map(numbers.p_value, values)) == ["<0.0001", "0.0012", "0.0499", "0.5000", ">0.9999"]
    with under(p_digits=2):
        assert list(map(numbers.p_value, values)) == ["<0.01", "<0.01", "0.0499", "0.50", ">0.99"]


@pytest.mark.parametrize(
    ("unit", "ticks", "end", "times"),
    [
        ("months", None, 88, range(0, 85, 12)),
        ("Month", None, 20, range(0, 19, 3)),
        ("days", None, 2659, range(0, 2556, 365)),
        ("weeks", None, 161, range(0, 157, 26)),
        ("hours", 0.1, 0.35, [0, 0.1, 0.2, 0.3]),
        ("days", [60, 0, -5, 30], 45, [0, 30, 60]),
        ("days", 1, 2400, range(0, 2401, 100)),
    ],
)
def test_ticks_suit_the_unit_or_are_given(unit, ticks, end, times):
    with under(unit=unit, ticks=ticks):
        assert tick_times(0, end).tolist() == list(times)


@pytest.mark.parametrize("method", ["kaplan_meier", "nelson_aalen", "aalen_johansen"])
@pytest.mark.parametrize("late", [False, True])
def test_numbers_at_risk_at_any_tick_are_those_counted_from_the_rows(method, late):
    rng = np.random.default_rng(3)
    entry = rng.integers(0, 12, 200) * late
    frame = pd.DataFrame({"e": entry, "t": entry + rng.integers(1, 20, 200), "d": rng.integers(0, 3, 200)})
    frame = frame.assign(g=rng.choice(["a", "b"], 200), k=rng.integers(1, 4, 200))
    columns = {"time": "t", "status": "d", "group": "g", "count": "k"} | ({"entry": "e"} if late else {})
    result = getattr(survpipe, method)(survpipe.load(frame, columns=columns, event_values=[1, 2]))
    with under(ticks=[0, 1, 2.5, 7, 11, 19, 40]):
        times, counts = numbers_at_risk(result)
    assert times.tolist() == [0, 1, 2.5, 7, 11, 19, 40]
    for (_, rows), found in zip(frame.groupby("g"), counts, strict=True):
        at_risk = [((rows["e"] < time) | (rows["e"] == 0)) & (rows["t"] >= time) for time in times]
        assert found.tolist() == [rows["k"][chosen].sum() for chosen in at_risk]


def test_a_figure_from_python_takes_labels_words_and_ticks():
    report = {"ticks": 365, "words": {"survival": "overall survival"}}
    (ax,) = survpipe.plot(survpipe.kaplan_meier(lung()), labels={"sex": "Sex code"}, report=report).axes
    assert (ax.get_xticks().tolist(), ax.get_ylabel()) == ([0, 365, 730], "Overall survival")
    assert "Sex code = 1" in [text.get_text() for text in ax.texts]


def annotated_trial(warning=None, **options):
    data = lung()
    analyses = [
        stored(data, "curve", "kaplan_meier"),
        stored(data, "test", "logrank"),
        stored(data, "ratio", "cox", formula="sex", diagnostics=False, **options),
    ]
    analyses[2].result.warnings.extend([warning] if warning else [])
    return figure_text(page_of(data, analyses, annotate_curves=True), "curve/survival")


def test_the_curves_carry_the_hazard_ratio_and_p_value_and_their_doubts():
    # R: coxph(Surv(time, status) ~ sex, lung) gives 0.588 (0.4237 to 0.816), and survdiff p = 0.0013.
    ratio = "Hazard ratio (95% CI): 0.59 (0.42 to 0.82)"
    assert {ratio, "Log-rank test, p = 0.001"} <= set(annotated_trial())
    assert f"{ratio}; see the warnings" in annotated_trial(ResultWarning("few_events", "Few.", "sex"))


@pytest.mark.parametrize(
    ("survival", "corner"), [((1, 0.9, 0.8), (0, 0)), ((1, 0.05, 0), (1, 1)), ((1, 1, 0), (0, 0))]
)
def test_the_annotation_takes_a_corner_that_the_curves_leave_free(survival, corner):
    ax = Figure().subplots()
    draw_curves(ax, [Curve("", np.array([0, 1, 10.0]), np.array(survival), stepped=True)], "", "", "survival")
    annotate(ax, ["Log-rank test, p = 0.5"])
    assert ax.texts[0].get_position() == corner


def test_the_curves_carry_nothing_from_other_rows():
    data = lung()
    analyses = [
        stored(data, "curve", "kaplan_meier"),
        stored(data, "ratio", "cox", formula="sex", diagnostics=False, exclude={"inst": 1}),
    ]
    assert "Hazard ratio" not in " ".join(
        figure_text(page_of(data, analyses, annotate_curves=True), "curve/survival")
    )


def subgroup_analysis():
    columns = {"time": "rfstime", "status": "status"}
    recode = {"hormon": {0: "control", 1: "tamoxifen"}}
    data = survpipe.load(dataset("gbsg"), columns=columns, recode=recode, labels={"grade": "tumour grade"})
    options = {"subgroups": ["grade"], "subgroup_term": "hormon", "diagnostics": False}
    return data, stored(data, "effect", "cox", formula="age + hormon", **options)


def test_the_subgroup_forest_has_counts_by_arm_estimates_and_the_interaction():
    data, analysis = subgroup_analysis()
    page, row = page_of(data, [analysis]), analysis.result.tables["subgroups"].iloc[0]
    ratio = numbers.interval(row["hazard_ratio"], row["ratio_lower"], row["ratio_upper"])
    p_value = numbers.p_value(row["interaction_p_value"])
    # R: with(gbsg, table(grade, hormon, status))
    assert ["Tumour grade", "1", "6/33", "12/48", ratio, p_value] in Contents(page.html).rows
    texts = figure_text(page, "effect/subgroups")
    assert {"Tumour grade", "6/33", "12/48", ratio, p_value} <= set(texts)
    assert [texts[texts.index(arm) + 2] for arm in ("tamoxifen", "control")] == ["94/246", "205/440"]


def test_subgroups_stored_without_counts_by_arm_still_have_a_forest():
    data, analysis = subgroup_analysis()
    del analysis.result.tables["subgroup_arms"]
    assert {"299/686", "18/81"} <= set(figure_text(page_of(data, [analysis]), "effect/subgroups"))


def test_the_baseline_and_the_main_result_come_first_and_a_crowded_swimmer_plot_is_only_linked():
    data = lung()
    page = page_of(
        data, [stored(data, "curve", "kaplan_meier"), stored(data, "who", "describe", variables=["age"])]
    )
    captions = re.findall(r"(?:Table|Figure) \d+\. \w+", Contents(page.html).text)
    assert captions[:3] == ["Table 1. Baseline", "Table 2. Main", "Figure 1. Survival"]
    assert not [caption for caption in captions if "Follow" in caption]
    assert 'href="swimmer.svg"' in page.html
    small = survpipe.load(dataset("aml"), columns={"time": "time", "status": "status"})
    assert "Figure 1. Follow-up of each row" in Contents(page_of(small, []).html).text
