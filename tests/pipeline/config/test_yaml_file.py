import pytest

from survpipe import InputError
from survpipe.pipeline.config.yaml_file import read_yaml


@pytest.mark.parametrize("item", ["*long", "{*long : 1}", "[*long]"])
def test_aliases_of_a_long_text_count_with_their_length(tmp_path, item):
    (tmp_path / "c.yaml").write_text(f"a: &long {'y' * 50_000}\nb: [{', '.join([item] * 100)}]\n")
    with pytest.raises(InputError, match="4,000,000 characters"):
        read_yaml(tmp_path / "c.yaml")
