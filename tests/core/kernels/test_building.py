import runpy
import sys
from collections import namedtuple
from importlib import import_module
from types import ModuleType

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import survpipe
from survpipe.core.kernels import build, decorators, processors, store
from survpipe.core.kernels.machine_code import MachineCode
from survpipe.core.kernels.signatures import Record
from survpipe.models.cox.sweeps import evaluate
from tests.project import TESTS

CODE = MachineCode(b"\n\0object", ["int"], "q")
SOURCE = """
from survpipe.core.arrays import FloatArray
from survpipe.core.kernels import kernel

@kernel
def probe(x: FloatArray) -> float:
    {}
"""


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "IN_PACKAGE", tmp_path / "package" / "compiled")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path


def name_of(path, processor=processors.AVX2, **names):
    probe = runpy.run_path(str(path), run_name="module")["probe"]
    probe.function.__globals__.update(names)
    return probe.file_name(probe.parameters.signatures[0], processor)


def test_the_name_follows_the_source_what_it_uses_and_the_processor(tmp_path):
    path = tmp_path / "module.py"
    path.write_text(SOURCE.format("return x[0] * FACTOR"))
    names = [name_of(path, FACTOR=2.0), name_of(path, FACTOR=3.0)]
    assert name_of(path, FACTOR=2.0) == names[0]
    path.write_text(SOURCE.format("return x[1] * FACTOR"))
    names.append(name_of(path, FACTOR=2.0))
    assert len({*names, name_of(path, processors.AVX512, FACTOR=2.0)}) == 4


def constants(value):
    module = ModuleType("constants")
    module.SIZE = value
    return module


@pytest.mark.parametrize("make", [np.int64, lambda value: np.array([value]), constants])
def test_the_name_follows_a_constant_of_any_kind_from_another_module(tmp_path, make):
    (path := tmp_path / "module.py").write_text(SOURCE.format("return x[0] * FACTOR.SIZE"))
    assert name_of(path, FACTOR=make(1)) == name_of(path, FACTOR=make(1)) != name_of(path, FACTOR=make(2))


def test_the_name_follows_the_order_of_a_named_tuples_fields():
    pairs = (Record(namedtuple("Pair", fields), (float, float)) for fields in ("a b", "b a"))
    assert len(set(map(repr, pairs))) == 2


@pytest.mark.parametrize(
    ("lacking", "usual", "wide"),
    [(None, "x86-64-v3", "x86-64-v4"), ("avx512vl", "x86-64-v3", "x86-64-v3"), ("fma", "x86-64", "x86-64")],
)
def test_a_processor_runs_only_instructions_that_it_has(monkeypatch, lacking, usual, wide):
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    monkeypatch.setattr(processors, "_features", lambda: {f: f != lacking for f in processors.AVX512.needs})
    assert [processors.run_on(is_wide).name for is_wide in (False, True)] == [usual, wide]


def test_cox_gives_the_same_fit_without_avx512(monkeypatch):
    data = survpipe.load(
        TESTS / "data/lung.csv", columns={"time": "time", "status": "status"}, event_values=[2]
    )
    usual = survpipe.cox(data, formula="age + sex")
    monkeypatch.setattr(decorators, "run_on", lambda wide: processors.run_on(wide=False))
    monkeypatch.setattr(evaluate, "_loaded", {})
    narrow = survpipe.cox(data, formula="age + sex")
    assert_frame_equal(narrow.tables["coefficients"], usual.tables["coefficients"], rtol=1e-10)


def test_a_damaged_file_is_never_loaded(folders):
    store.write("kernel.1", CODE)
    assert store.read("kernel.1") == CODE
    path = store.find("kernel.1")
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert store.read("kernel.1") is None


def test_a_new_build_replaces_only_that_for_the_same_processor(folders):
    for name in ("kernel-arm.1", "kernel-x86.1", "kernel-x86.2"):
        store.write(name, CODE)
    assert sorted(path.name for path in store.IN_PACKAGE.iterdir()) == ["kernel-arm.1", "kernel-x86.2"]


def test_the_users_cache_serves_where_the_package_cannot_be_written(folders):
    (folders / "package").touch()
    store.write("kernel.1", CODE)
    assert store.find("kernel.1") == folders / "cache/survpipe/kernels/kernel.1"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x[0] = 1", "readonly array"),
        ("return len([value for value in x if value])", "probe needs numba or Python while it runs"),
    ],
)
def test_the_build_refuses_code_that_could_not_run_safely(tmp_path, monkeypatch, body, message):
    (tmp_path / "refused.py").write_text(SOURCE.format(body))
    monkeypatch.syspath_prepend(tmp_path)
    probe = import_module("refused").probe
    del sys.modules["refused"]
    with pytest.raises(RuntimeError, match=message):
        probe(np.zeros(1))


def test_the_install_finds_every_kernel():
    package = store.IN_PACKAGE.parents[2]
    users = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in package.rglob("*.py")
        if "core.kernels" in path.read_text(encoding="utf-8") and path.parent.name != "kernels"
    }
    assert set(build.modules_with_kernels()) == set(filter(build.kernels_of, users))
