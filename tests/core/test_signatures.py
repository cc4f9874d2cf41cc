import pydoc
import subprocess

import pytest

import survpipe
from survpipe.core.registry import METHODS
from tests.project import TOOLS, TOP

SCRIPT = """import survpipe

data = survpipe.load("trial.csv", columns={"time": "days"})
fit = survpipe.cox(data, formula="age", ties="efron", times=[30, 60])
fit.survival(None, 30)
survpipe.cox(data, formula="age", tie="efron")
survpipe.aft(data, formula="age", interval="score")
"""


@pytest.mark.parametrize("name", [*METHODS, "load", "censor"])
def test_help_lists_each_option_with_its_meaning(name):
    function = getattr(survpipe, name)
    text = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert "Annotated" not in text
    for option, field in function.options.items():
        assert f"{option} : " in text
        assert " ".join(field.description.split()) in " ".join(text.split())


def test_a_type_checker_sees_the_options(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    report = subprocess.run([TOOLS / "mypy", script], cwd=TOP, capture_output=True, text=True).stdout
    errors = [line.partition("script.py:")[2] for line in report.splitlines() if ": error:" in line]
    assert [error.partition(":")[0] for error in errors] == ["6", "7"], report
    assert 'did you mean "ties"' in errors[0]
