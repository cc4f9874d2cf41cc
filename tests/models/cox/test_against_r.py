"""Cox models on real data, against R's survival (scripts/expected/cox.R)."""

from functools import cache

import numpy as np
import pytest

import survpipe
from survpipe.core.errors import InputError
from tests.support import assert_close, codes, dataset, from_r

PLAIN = {"time": "time", "status": "status"}
LUNG = "age + sex + ph.karno + wt.loss"
MODELS = {
    "lung": (PLAIN, LUNG),
    "lung_breslow": (PLAIN, LUNG),
    "veteran": (PLAIN | {"strata": "trt"}, "celltype + karno + age"),
    "heart": (
        {"entry": "start", "time": "stop", "status": "event"},
        "age + year + transplant + age:transplant",
    ),
    "cgd": (
        {"entry": "tstart", "time": "tstop", "status": "status", "strata": "hos.cat", "cluster": "id"},
        "treat + age + steroids",
    ),
    "rats": (PLAIN | {"cluster": "litter"}, "rx + sex"),
    "rats_matched": (PLAIN | {"strata": "litter"}, "rx"),
    "kidney": (PLAIN | {"cluster": "id"}, "age + sex + disease"),
    "gbsg": ({"time": "rfstime", "status": "status"}, "hormon + C(grade) + log(nodes) + pgr"),
    "ovarian": ({"time": "futime", "status": "fustat"}, "age + rx"),
    "larynx": ({"time": "time", "status": "delta"}, "C(stage) + age"),
    "mgus2": ({"time": "futime", "status": "death"}, "age + sex + hgb"),
    "channing": ({"entry": "ageentry", "time": "age", "status": "death"}, "gender"),
}
PATIENTS = [
    {"age": 50, "sex": 1, "ph.karno": 90, "wt.loss": 0},
    {"age": 70, "sex": 2, "ph.karno": 60, "wt.loss": 10},
]


@cache
def observations(name):
    source = name.split("_")[0]
    frame = dataset(source).query("age > ageentry") if source == "channing" else dataset(source)
    return survpipe.load(frame, columns=MODELS[name][0], event_values=[2 if source == "lung" else 1])


def fit_of(name, **options):
    ties = "breslow" if name in ("lung_breslow", "kidney") else "efron"
    return survpipe.cox(observations(name), **{"formula": MODELS[name][1], "ties": ties, **options})


def spread(table):
    return table.to_numpy()[np.arange(8) * (len(table) - 1) // 7]


@pytest.mark.parametrize("name", MODELS)
def test_estimates_tests_concordance_and_baseline(name):
    fit, expected = fit_of(name), from_r("cox", name)
    table, tests = fit.tables["coefficients"], fit.tables["tests"].set_index("test")["statistic"]
    assert codes(fit) <= {"rows_dropped"}
    assert_close(table["estimate"], expected["estimate"])
    assert_close(table["std_error"], expected["std_error"])
    assert_close(table.get("model_std_error", table["std_error"]), expected["model_std_error"])
    assert_close(table["ratio_upper"], np.exp(table["estimate"] + 1.959963985 * table["std_error"]))
    assert_close([fit.summary["null_loglik"], fit.summary["loglik"]], expected["loglik"])
    assert_close(tests["likelihood_ratio"], 2 * np.diff(expected["loglik"]))
    assert_close(tests["score"], expected["score"])
    assert_close(tests.get("robust_wald", tests["wald"]), expected["wald"])
    assert_close(tests.get("robust_score", np.nan), expected["robust_score"])
    assert_close([fit.summary["concordance"], fit.summary["concordance_std_error"]], expected["concordance"])
    assert_close(spread(fit.tables["baseline"][["time", "cumulative_hazard"]]), expected["baseline"])


@pytest.mark.parametrize("name", MODELS)
def test_proportional_hazards(name):
    for transform, expected in from_r("cox", name)["ph"].items():
        assert_close(fit_of(name, ph_transform=transform).tables["ph_test"]["statistic"], expected)


@pytest.mark.parametrize("name", MODELS)
def test_residuals(name):
    fit = fit_of(name, diagnostics=False)
    for kind, expected in from_r("cox", name)["residuals"].items():
        table = fit.residuals(kind.replace("scaledsch", "scaled_schoenfeld"))
        assert_close(spread(table.drop(columns=["line", "time"], errors="ignore")), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("key", "name", "options"),
    [
        ("curves_lung", "lung", {"predict": PATIENTS, "times": [11, 180, 365, 800]}),
        (
            "curves_breslow",
            "lung_breslow",
            {"predict": PATIENTS, "times": [11, 180, 365, 800], "conf_type": "log"},
        ),
        (
            "curves_offset",
            "lung",
            {"predict": PATIENTS, "times": [180, 365], "formula": "sex + offset(age / 50)"},
        ),
        (
            "curves_cgd",
            "cgd",
            {
                "predict": [
                    {"treat": "placebo", "age": 10, "steroids": 0, "hos.cat": hospital}
                    for hospital in ("US:other", "US:NIH")
                ],
                "times": [100, 250],
            },
        ),
    ],
)
def test_predicted_curves(key, name, options):
    table = fit_of(name, **options).tables["predictions"]
    for column, expected in from_r("cox", key).items():
        assert_close(table[column], expected)


def test_robust_errors_without_clusters():
    assert_close(fit_of("lung", robust=True).tables["coefficients"]["std_error"], from_r("cox", "robust"))


def test_offset():
    fit = fit_of("lung", formula="sex + offset(age / 50)")
    got = [
        *fit.tables["coefficients"].loc[0, ["estimate", "std_error"]],
        fit.summary["null_loglik"],
        fit.summary["loglik"],
    ]
    assert_close(got, from_r("cox", "offset"))


def test_null_model():
    fit = fit_of("lung", formula="1", robust=True)
    assert_close(fit.summary["loglik"], from_r("cox", "null"))
    assert fit.tables["coefficients"].empty
    assert not fit.warnings
    assert fit.summary["concordance"] == 0.5
    assert_close(fit.predict({})["cumulative_hazard"], fit.tables["baseline"]["cumulative_hazard"])


def test_profile_limits():
    table = fit_of("ovarian", interval="profile").tables["coefficients"]
    assert_close(table[["lower", "upper"]], from_r("cox", "profile"))


def test_term_of_several_columns():
    test = fit_of("veteran").tables["terms"].set_index("term").loc["celltype"]
    assert_close(test[["statistic", "df"]], [from_r("cox", "term_celltype"), 3])


@pytest.mark.parametrize("formula", ["age + hormon", "age + C(hormon)"])
def test_subgroups_follow_the_named_term_and_count_each_arm(formula):
    tables = fit_of("gbsg", formula=formula, subgroups=["grade"], subgroup_term="hormon").tables
    assert_close(tables["subgroups"][["n", "events", "estimate", "std_error"]], from_r("cox", "subgroups"))
    counts = [
        dataset("gbsg").groupby(by)["status"].agg(["size", "sum"]) for by in ("hormon", ["grade", "hormon"])
    ]
    arms = tables["subgroup_arms"]
    assert arms[["n", "events"]].to_numpy().tolist() == [
        row for part in counts for row in part.to_numpy().tolist()
    ]
    assert (arms["level"] + "/" + arms["arm"]).tolist()[:4] == ["/0", "/1", "1/0", "1/1"]


def test_a_subgroup_term_that_cannot_be_followed_is_named():
    with pytest.raises(InputError, match=r"no term of the formula. Did you mean 'hormon'"):
        fit_of("gbsg", formula="age + hormon", subgroups=["grade"], subgroup_term="hormone")
    warnings = fit_of("gbsg", formula="age + hormon", subgroup_term="hormon").warnings
    assert [warning.code for warning in warnings] == ["option_ignored"]


def test_subgroups():
    table = fit_of("gbsg", formula="hormon + age", subgroups=["grade", "meno"]).tables["subgroups"]
    assert table["level"].tolist() == ["1", "2", "3", "0", "1"]
    assert_close(table[["n", "events", "estimate", "std_error"]][:3], from_r("cox", "subgroups"))
    assert_close(table["interaction_p_value"][0], from_r("cox", "interaction"))
