from collections import OrderedDict
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from snakemake.io import flag

from survpipe import InputError
from survpipe.pipeline.config.source import ConfigValues
from tests.project import dataset_entry


def test_a_snakefiles_values_become_those_of_survpipes_yaml():
    given = OrderedDict(
        file=Path("a.csv"),
        closing=date(2020, 1, 31),
        times=np.array([1.5, 2]),
        join=({"file": "b.csv", True: "id"},),
        recode={True: "yes"},
    )
    assert ConfigValues({"datasets": {"d": given}}).values["datasets"]["d"] == {
        "file": "a.csv",
        "closing": "2020-01-31",
        "times": [1.5, 2],
        "join": [{"file": "b.csv", "on": "id"}],
        "recode": {True: "yes"},
    }


def test_a_workflows_own_keys_pass_but_a_slip_does_not():
    entries = {"aml": dataset_entry("aml")}
    own = {"results": "out", "samples": 3, "dataset": {"a": 1}, "reports": "out/reports", "report": "yes"}
    assert list(ConfigValues({"datasets": entries, **own}).read(find_files=False).datasets) == ["aml"]
    config = {"dataset": entries}
    with pytest.raises(InputError, match="Did you mean 'datasets'"):
        ConfigValues(config).read(find_files=False)


def test_a_file_from_a_storage_plugin_is_refused():
    entry = dataset_entry("aml") | {"file": flag("aml.csv", "storage_object", object())}
    with pytest.raises(InputError, match="storage plugins"):
        ConfigValues({"datasets": {"aml": entry}}).read(find_files=False)
