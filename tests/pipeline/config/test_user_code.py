import sys
from pathlib import Path

import pytest

from survpipe import InputError
from survpipe.pipeline.config.settings import read_config
from survpipe.pipeline.config.user_code import edited_modules, module_hashes
from tests.project import WEIBULL_STUDY, Project


def test_the_files_that_an_estimator_imports_are_followed(tmp_path, monkeypatch):
    sources = {
        "my_estimator.py": "import numpy\ndef fit(data):\n    from tools import sums\n",
        "tools/__init__.py": "",
        "tools/sums.py": "from .constants import HALF\nimport my_estimator\n",
        "tools/constants.py": "HALF = 0.5\n",
    }
    (tmp_path / "tools").mkdir()
    for name, text in {**sources, "unused.py": ""}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    hashes = module_hashes(["my_estimator"], tmp_path)
    assert {Path(file).relative_to(tmp_path).as_posix() for file in hashes} == set(sources)
    assert edited_modules(hashes) == []
    (tmp_path / "tools/constants.py").write_text("HALF = 0.6\n")
    assert edited_modules(hashes) == [str(tmp_path / "tools/constants.py")]


def test_a_module_that_exits_on_import_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "exiting.py").write_text("raise SystemExit(0)\n")
    Project(tmp_path, studies={"s": WEIBULL_STUDY | {"analyses": {"a": {"function": "exiting:fit"}}}}).save()
    with pytest.raises(InputError, match="importing exiting failed"):
        read_config(tmp_path / "my.yaml")
