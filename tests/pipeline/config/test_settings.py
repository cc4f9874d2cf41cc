import contextlib
from copy import deepcopy

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from survpipe import InputError
from survpipe.pipeline.config.settings import read_config
from survpipe.pipeline.config.yaml_file import MAX_BYTES, read_yaml
from tests.project import WEIBULL_STUDY, dataset_entry

START = "datasets:\n  aml:\n    file: aml.csv\n    columns: {time: time, status: status}\n"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "aml.csv").touch()

    def write(text):
        path = tmp_path / "my.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "    analyses:\n      a: {level: 0.9}", r"line 6: .*either a `method` or a `function`"),
        (START + "    analyses:\n      a: {function: 'json:lods'}", r"a.function: .*Did you mean 'loads'"),
        (START + "    event_value: [1]", r"line 5: datasets.aml.event_value: unknown key.*'event_values'"),
        (START.replace("status: status", "stauts: status"), r"line 4: .*'stauts'. Did you mean 'status'"),
        (START + "    analyses:\n      a: {method: kaplan_meier, conf_typ: log}", r"line 6: .*'conf_type'"),
        (START + "    analyses:\n      a: {method: kaplan_meier, level: 95}", r"a.level: .*less than 1"),
        (START + "    analyses:\n      a: {method: coxph}", r"a.method: .*Did you mean 'cox'"),
        (START + "    analyses:\n      a: {method: cox, formula: 'open(x)'}", r"line 6: .*a.formula: "),
        (START + "    analyses:\n      ../a: {method: ecdf}", r"'../a' cannot be a name"),
        (START + "    analyses: {a: {method: ecdf}, A: {method: ecdf}}", "too alike"),
        (START + "    file: other.csv", r"line 5: the key 'file' is given twice"),
        (START.replace("aml.csv", "absent.csv"), r"line 3: .*no file 'absent.csv'"),
        (START.replace("datasets", "dataset"), r"line 1: .*Did you mean 'datasets'"),
        ("", "no `datasets` or `studies`"),
        ("- 1", "should be a mapping"),
        ("a: [1,\nb: 2", r"line 2: this is not valid YAML"),
        ("a: !!python/object/apply:print [1]", "tags are not allowed"),
        ("a: " + "[" * 5000, "nested at most"),
        ("a: &a [*a]", "aliases filled in"),
        ("? [1]\n: 2", "a key must be a name"),
        (b"a: 1\nb: caf\xe9", "line 2: the config is not UTF-8"),
        pytest.param("#" * (MAX_BYTES + 1), "at most 4,000,000 bytes", id="huge"),
    ],
)
def test_a_bad_config_is_explained(config, text, message):
    with pytest.raises(InputError, match=message):
        read_config(config(text))


def test_every_problem_is_reported_at_once(config):
    with pytest.raises(InputError) as caught:
        read_config(config(START + "    unti: days\n    allow_negative: perhaps\nreprot: {}"))
    assert len(str(caught.value).splitlines()) == 3


def test_values_are_read_as_they_look(config):
    values = read_yaml(config("a: [no, on, true, 010, 1:30, 1e-3, 10_000, -.inf, 2024-01-31, ~]")).values
    assert values["a"] == ["no", "on", True, "010", "1:30", 0.001, 10000, float("-inf"), "2024-01-31", None]


def test_anchors_and_numeric_names_work(config):
    text = START.replace("aml:", "2020: &shared") + "  again: {<<: *shared, unit: weeks}"
    datasets = read_config(config(text)).datasets
    assert [(name, entry.unit) for name, entry in datasets.items()] == [("2020", None), ("again", "weeks")]


@pytest.mark.parametrize(
    "size",
    [
        {"replicates": 10**9, "batch_size": None, "grid": {"censoring.time": [8, 10, 12]}},
        {"replicates": 30_000, "batch_size": 1, "grid": {"censoring.time": [8, 12]}},
    ],
)
def test_more_batches_than_can_be_planned_are_refused(config, size):
    with pytest.raises(InputError, match=r"studies\.big\.batch_size: .* the limit is 50,000"):
        read_config(config(yaml.safe_dump({"studies": {"big": WEIBULL_STUDY | size}})))


SOUND = {
    "datasets": {"aml": dataset_entry("aml", model={"method": "cox", "formula": "x", "level": 0.9})},
    "studies": {"study": WEIBULL_STUDY},
    "report": {"title": "Trial"},
}
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5) | st.integers(), inner, max_size=3)
    ),
    max_leaves=5,
)
seeded = settings(derandomize=True, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck))


def places(values):
    for key, value in values.items():
        yield values, key
        if isinstance(value, dict):
            yield from places(value)


@seeded
@given(st.data(), anything)
def test_any_value_anywhere_ends_in_a_config_or_an_input_error(config, data, value):
    values = deepcopy(SOUND)
    holder, key = data.draw(st.sampled_from(list(places(values))))
    holder[key] = value
    with contextlib.suppress(InputError):
        assert set(read_config(config(yaml.safe_dump(values))).model_fields_set) == set(SOUND)


@seeded
@given(st.integers(0, 400), st.integers(0, 5), st.text("{}[]:,&*!|>'\"%@`#-?<=~\\ \n\t\0é0.", max_size=4))
def test_any_typo_ends_in_a_config_or_an_input_error(config, place, removed, typed):
    text = yaml.safe_dump(SOUND)
    with contextlib.suppress(InputError):
        read = read_config(config(text[:place] + typed + text[place + removed :]))
        assert read.datasets or read.studies
