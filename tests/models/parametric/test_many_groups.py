"""Many groups are fitted as a batch, and each must get what it would get alone."""

import numpy as np
import pandas as pd
import pytest

import survpipe
from survpipe.models.parametric import analysis

GROUPS = 23
EXACT = {"time": "time", "status": "status"}
DESIGNS = {
    "weibull": ("weibull", EXACT, {"times": [0, 5, 40]}),
    "counts and late entry": ("lognormal", EXACT | {"count": "copies", "entry": "entry"}, {"sides": "lower"}),
    "inspections": ("loglogistic", {"lower": "lower", "upper": "upper"}, {"probabilities": [1e-9]}),
    "whole line": ("gumbel", EXACT, {"level": 0.8}),
    "one parameter": ("exponential", EXACT, {"sides": "upper"}),
    "no details": ("normal", EXACT, {"details": False}),
}


def _rows():
    """Groups of very different sizes, with ties. One has no failures, one a single time, and one few."""
    random = np.random.default_rng(3)
    line = random.permutation(np.repeat(np.arange(GROUPS), [1, 4, 900, *random.integers(8, 60, GROUPS - 3)]))
    life, end = (10 + line) * random.weibull(1.5, len(line)), random.exponential(60, len(line))
    time = np.where(line == 2, np.minimum(life, end), np.ceil(np.minimum(life, end)))
    failed = ((life <= end) | (line < 2)) & (line != 7)
    return pd.DataFrame(
        {
            "group": line,
            "serial": pd.Series(line).groupby(line).cumcount(),
            "time": time,
            "status": 1 * failed,
            "copies": random.integers(1, 4, len(line)),
            "entry": np.floor(time * random.uniform(0, 0.6, len(line))),
            "lower": np.floor(time / 4) * 4 + 0.5,
            "upper": np.where(failed, np.floor(time / 4) * 4 + 4.5, np.inf),
        }
    )


def _assert_same(batch, alone):
    assert batch.warnings == alone.warnings
    pd.testing.assert_frame_equal(pd.DataFrame([batch.summary]), pd.DataFrame([alone.summary]), rtol=1e-9)
    assert (batch.options, batch.roles) == (alone.options, alone.roles)
    assert set(batch.tables) == set(alone.tables) - {"profile"}
    for name, table in batch.tables.items():
        pd.testing.assert_frame_equal(table, alone.tables[name], rtol=1e-7, atol=1e-12, obj=name)


@pytest.mark.parametrize("split", ["group", "for_each"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_batch_equals_one_fit_after_another(design, split, monkeypatch):
    family, columns, options = DESIGNS[design]
    data = survpipe.load(_rows(), columns=columns)
    options = options | {"family": family, split: "group"} | ({"cluster": None} if split == "group" else {})
    fitted_alone = []
    fit_group = analysis.fit_group
    monkeypatch.setattr(analysis, "fit_group", lambda *a, **k: fitted_alone.append(1) or fit_group(*a, **k))
    batch = survpipe.parametric(data, **options)
    assert 0 < len(fitted_alone) <= 3

    monkeypatch.setattr(analysis, "can_batch", lambda *_: False)
    monkeypatch.setattr(analysis, "_MOST_ROWS_PROFILED", 0)
    alone = survpipe.parametric(data, **options)
    _assert_same(batch, alone)
    pd.testing.assert_frame_equal(batch.covariance, alone.covariance, rtol=1e-7)
    for level in range(GROUPS) if split == "for_each" else ():
        _assert_same(batch.level(level), alone.level(level))


def test_the_tests_across_a_batch_of_groups(monkeypatch):
    data = survpipe.load(_rows().query("group not in (0, 7)"), columns=EXACT | {"group": "group"})
    batch = survpipe.parametric(data, details=False).tables["group_tests"]
    monkeypatch.setattr(analysis, "can_batch", lambda *_: False)
    assert batch["statistic"].iloc[[0, 1, 3, 4]].notna().all()
    pd.testing.assert_frame_equal(batch, survpipe.parametric(data, details=False).tables["group_tests"])


def test_a_level_keeps_its_own_error_and_warning():
    rows = _rows().assign(serial=lambda rows: rows["serial"].where(rows["group"] != 9, rows["serial"] // 2))
    repeated = survpipe.parametric(survpipe.load(rows, columns=EXACT), for_each="group", details=False)
    assert [each.about for each in repeated.warnings if each.code == "repeated_subjects"] == ["9"]

    rows = _rows()
    rows.loc[rows.query("group == 5 and status == 1").index[0], "time"] = 0
    refused = survpipe.parametric(survpipe.load(rows, columns=EXACT), for_each="group", details=False)
    assert refused.tables["summaries"].query("status == 'failed'")["group"].tolist() == ["5"]
