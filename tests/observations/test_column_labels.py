import pandas as pd
import pyreadstat
import pytest

import survpipe

FRAME = pd.DataFrame({"AVAL": [3.0, 5.0, 8.0], "AGE": [61.0, 48.0, 70.0], "ARM": ["A", "B", "A"]})
OWN = {"AVAL": "Analysis Value", "AGE": "Age"}


@pytest.mark.parametrize("kind", ["xport", "dta", "sav"])
def test_a_file_gives_its_own_labels_and_the_config_overrules_them(tmp_path, kind):
    getattr(pyreadstat, f"write_{kind}")(FRAME, tmp_path / "file", column_labels=OWN)
    columns = {"time": "AVAL", "group": "ARM"}
    assert survpipe.load(tmp_path / "file", columns=columns).column_labels == OWN
    data = survpipe.load(tmp_path / "file", columns=columns, labels={"age": "Years", "group": "Treatment"})
    assert data.column_labels == {"AVAL": "Analysis Value", "AGE": "Years", "ARM": "Treatment"}
    assert survpipe.censor(data, time=6).column_labels == data.column_labels


def test_a_label_of_no_column_is_refused():
    with pytest.raises(
        survpipe.InputError, match=r"no column 'AEG', which `labels` names. Did you mean 'AGE'"
    ):
        survpipe.load(FRAME, columns={"time": "AVAL"}, labels={"AEG": "Age"})
