import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from survpipe import InputError
from survpipe.core.registry import get_method
from survpipe.core.validation import validate
from survpipe.studies.design.scenarios import Scenario, default_batch_size, scenarios, user_modules
from survpipe.studies.design.settings import StudySettings
from tests.studies.support import (
    COVARIATES,
    EXPONENTIAL,
    NORMAL,
    TWO_NORMALS,
    WEIBULL,
    scenario,
    simulate,
    study,
)

ROOT = Path(__file__).parents[3]


def test_the_grid_is_crossed_in_order():
    follow_up = {"short": {"censoring.time": 5}, "long": {"censoring.time": 9, "analyses.fit.level": 0.9}}
    cells = scenarios(study(grid={"populations.a.shape": [1.0, 2.5], "follow_up": follow_up}))
    assert [cell.label for cell in cells[1:3]] == [
        "populations.a.shape=1, follow_up=long",
        "populations.a.shape=2.5, follow_up=short",
    ]
    assert [cell.design.censoring.time for cell in cells] == [5, 9, 5, 9]
    assert [cell.analyses["fit"].options.get("level") for cell in cells] == [None, 0.9, None, 0.9]


def test_a_whole_mapping_is_set_before_its_keys():
    (cell,) = scenarios(study(grid={"censoring.share": [0.2], "censoring": [{"solve": "time"}]}))
    assert (cell.design.censoring.share, cell.design.censoring.solve) == (0.2, "time")


def test_a_scenario_ignores_its_neighbours_and_the_size_of_the_run():
    alone = scenarios(study(grid={"size": [20]}))[0]
    among = scenarios(study(grid={"size": [10, 20]}, replicates=1e4, batch_size=3, title="More"))[1]
    assert alone.model_dump_json() == among.model_dump_json()


def test_a_scenario_survives_json():
    cell = scenario({"method": "life_table", "breaks": [0, 5, np.inf]}, censoring={"regions": [[9, np.inf]]})
    assert Scenario.model_validate_json(cell.model_dump_json(exclude_unset=True)) == cell


def test_batches_shrink_as_replicates_get_dearer():
    small, large, slow = scenario(), scenario(size=1_000_000), scenario({"method": "turnbull"})
    assert default_batch_size(small) > default_batch_size(slow) > default_batch_size(large) >= 1


def test_user_modules_are_listed():
    assert user_modules(scenario({"function": "tests.studies.estimators:first"})) == [
        "tests.studies.estimators"
    ]
    assert user_modules(scenario()) == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config" / "studies").glob("*.yaml")), ids=lambda path: path.stem
)
def test_the_shipped_studies_are_sound(path, monkeypatch):
    monkeypatch.syspath_prepend(path.parent)
    for settings in yaml.safe_load(path.read_text())["studies"].values():
        assert scenarios(validate(StudySettings, settings))


def test_the_example_of_the_manual_is_sound():
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "studies.md").read_text(), re.DOTALL)[1]
    assert len(scenarios(validate(StudySettings, yaml.safe_load(example)["studies"]["trial"]))) == 4


def law(**parameters):
    return {"populations": {"a": parameters}}


def censoring(**keys):
    return {"censoring": keys}


def analysis(**keys):
    return {"analyses": {"fit": keys}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicates": 10**12}, "replicates: should be less"),
        ({"size": 10**9}, "size: should be less"),
        ({"size": True}, "size: should be a valid integer"),
        ({"grid": {"n": {"few": {"size": 5}}}}, "grid.n: .*Choose another"),
        ({"size": None}, "size: give the number"),
        ({"populations": {}}, "populations: name at least one"),
        (law(family="weibul"), "populations.a.family: .* Did you mean 'weibull'"),
        (law(family="weibull", shap=2), "populations.a.shap: .* Did you mean 'shape'"),
        (law(family="weibull", shape=2, scale=100), "populations.a: .*characteristic_life"),
        (law(family="piecewise", breaks=[1], rates=[1]), "populations.a: give 2 `rates`"),
        (law(family="piecewise", breaks=[1], rates=[1, 0]), "censoring: some subjects never fail"),
        (law(family="weibull", location=800, scale=1), "populations.a: .*too extreme"),
        (law(**WEIBULL, size=5), "populations.a: either"),
        (law(**WEIBULL, proportion=0.5), "populations: the proportions must add up to 1"),
        ({"covariates": COVARIATES}, "model: say whether"),
        ({"covariates": {"x": {}}}, "covariates.x: give one of"),
        ({"covariates": {"entry": NORMAL}}, "covariates.entry: .*Choose another"),
        (censoring(regions=[[1, 3], [2, 4]]), "censoring.regions: .*overlap"),
        (censoring(regions=[[1, 3]], time=5), "censoring.time: it cannot be combined"),
        (censoring(failures=41), "censoring.failures: there are only 40"),
        (censoring(right=NORMAL), "censoring.right: .*negative"),
        (censoring(time=5, share=0.1), "censoring.share: .*nearest share is 0.779"),
        (censoring(solve="time"), "censoring.solve: it needs"),
        (censoring(visits={"times": [2, 1]}), "censoring.visits.times: they must increase"),
        (
            censoring(entry={"family": "uniform", "minimum": 50, "maximum": 60}),
            "censoring.entry: fewer than 1%",
        ),
        (law(**NORMAL) | censoring(share=0.2), "censoring.right: give the law"),
        ({"grid": {"sise": [1]}}, "grid.sise: .* Did you mean 'size'"),
        ({"grid": {"size": []}}, "grid.size: list at least one"),
        ({"grid": {"size": [5, 5.0]}}, "grid.size: 5 is listed twice"),
        ({"grid": {"size": [5, 0]}}, "size: .*In the scenario size=0"),
        ({"grid": {"populations.b.shape": [1]}}, "grid: populations.b.shape names nothing"),
        ({"grid": {"size": [5], "other": {"x": {"size": 6}}}}, "grid: two axes set size"),
        ({"grid": {"size": list(range(1, 200)), "seed": list(range(200))}}, "grid: it makes 39,800"),
        (analysis(), "analyses.fit: give either"),
        (analysis(method="cocks"), "analyses.fit.method: "),
        (analysis(method="kaplan_meier", time=[1]), "analyses.fit.time: .* Did you mean 'times'"),
        (analysis(method="kaplan_meier", group="arm"), "analyses.fit.group: there is no column"),
        (analysis(method="cox", formula="age"), "analyses.fit.formula: .*no column 'age'"),
        (analysis(method="logrank"), "analyses.fit.group: name"),
        (analysis(method="pla"), "analyses.fit: a mixture needs two"),
        (
            analysis(method="lvpla", proportions=[0.5]) | {"populations": TWO_NORMALS},
            "analyses.fit: `proportions`",
        ),
        (analysis(method="kaplan_meier") | censoring(regions=[[1, 2]]), "analyses.fit: .*interval-censored"),
        (analysis(function="no_such_module:f"), "analyses.fit.function: .*beside the config"),
        (
            analysis(function="tests.studies.estimators:frist"),
            "analyses.fit.function: .*Did you mean 'first'",
        ),
        (analysis(function="tests.studies.estimators:first", level=1), "analyses.fit: .*'level'"),
    ],
)
def test_a_bad_study_is_refused_by_its_key(settings, message):
    with pytest.raises(InputError, match=f"^{message}"):
        scenarios(study(**settings))


@pytest.mark.parametrize(
    ("method", "key"),
    [
        *(
            (name, "left")
            for name in (
                "nelson_aalen",
                "aalen_johansen",
                "hazard",
                "ecdf",
                "logrank",
                "rank_regression",
                "cox",
            )
        ),
        *((name, "entry") for name in ("life_table", "ecdf", "rank_regression", "lvpla")),
    ],
)
def test_only_what_the_method_refuses_is_refused_early(method, key):
    data = simulate(censoring={key: EXPONENTIAL}).observations(0)
    with pytest.raises(InputError, match="cannot use rows"):
        get_method(method)(
            data, **({"formula": "population"} if method in ("cox", "rank_regression") else {})
        )


def test_a_place_that_can_hardly_be_filled_is_refused():
    arm = {"values": [0, 1], "coefficient": 6}
    entry = {"family": "uniform", "minimum": 5, "maximum": 6}
    with pytest.raises(InputError, match=r"censoring\.entry: fewer than 0\.1% .* `values`"):
        scenario(covariates={"arm": arm}, model="ph", censoring={"entry": entry})


def test_a_slip_in_the_last_scenario_is_found_before_any_is_solved():
    unreachable = {"time": 1, "share": 0.01}
    with pytest.raises(InputError, match=r"^size: .*size=-1"):
        scenarios(study(censoring=unreachable, grid={"size": [10, -1]}))
