import pytest

from survpipe import InputError
from survpipe.pipeline.config.yaml_file import read_yaml


@pytest.mark.parametrize("item", ["*long", "{*long : 1}", "[*long]"])
def test_aliases_of_a_long_text_count_with_their_length(tmp_path, item):
    (tmp_path / "c.yaml").write_text(f"a: &long {'y' * 50_000}\nb: [{', '.join([item] * 100)}]\n")
    with pytest.raises(InputError, match="4,000,000 characters"):
        read_yaml(tmp_path / "c.yaml")


@pytest.mark.parametrize("text", [r"\UFFFFFFFF", r"\U00110000", r"\ud800", r"C:\Users\me", r"C:\data"])
def test_a_backslash_in_double_quotes(tmp_path, text):
    (tmp_path / "c.yaml").write_text(f'a: 1\nb: "{text}"\n')
    with pytest.raises(InputError, match=r"line 2: .* Put single quotes"):
        read_yaml(tmp_path / "c.yaml")
    (tmp_path / "c.yaml").write_text(f"b: '{text}'\n")
    assert read_yaml(tmp_path / "c.yaml").values == {"b": text}


def test_a_character_that_json_writes_as_a_pair(tmp_path):
    (tmp_path / "c.yaml").write_text(r'{"title": "\ud835\udefd"}')
    assert read_yaml(tmp_path / "c.yaml").values == {"title": "\U0001d6fd"}


@pytest.mark.parametrize("key", ["1.0", "true"])
def test_keys_that_are_one_number_lose_no_value(tmp_path, key):
    (tmp_path / "c.yaml").write_text(f"{{1: a, {key}: b}}")
    with pytest.raises(InputError, match=f"the keys 1 and {key} are the same"):
        read_yaml(tmp_path / "c.yaml")
    (tmp_path / "c.yaml").write_text(f"{{1: a, {key}: a}}")
    assert read_yaml(tmp_path / "c.yaml").values == {1: "a"}
