"""Data and comparisons that the tests of the nonparametric methods share."""

import tracemalloc

import numpy as np
import pandas as pd

import survpipe
from tests.support import assert_close, dataset, from_r


def made_up(**columns):
    """Observations from columns named after their roles. Any positive status is an event."""
    frame = pd.DataFrame(columns)
    causes = {"event_values": sorted({1, *map(int, columns["status"])} - {0})} if "status" in columns else {}
    return survpipe.load(frame, columns={role: role for role in columns}, allow_negative=True, **causes)


def published(name, event_values=(1,), **roles):
    frame = dataset(name)
    if name == "channing":
        frame = frame.query("age > ageentry")
    if name == "bmt":
        frame = frame.assign(cause=np.where(frame.d2 == 1, 1, 2 * frame.d3))
        frame = frame.query("tp < t2") if "entry" in roles else frame
    if name == "mgus2":
        frame = frame.assign(cause=np.where(frame.pstat == 1, 1, 2 * frame.death))
    columns = {"time": "time", "status": "status"} | roles
    return survpipe.load(frame, columns=columns, event_values=list(event_values))


def tied_columns(seed, rows=60, causes=1, late=False):
    """Small whole times with many ties, in two groups, with counts."""
    random = np.random.default_rng(seed)
    columns = {
        "time": random.integers(1, 15, rows).astype(float),
        "status": random.integers(0, causes + 1, rows),
        "group": random.choice(["a", "b"], rows),
        "count": random.integers(1, 4, rows),
    }
    if late:
        columns["entry"] = np.floor(columns["time"] * random.random(rows) ** 3)
    return columns


def repeated(columns):
    """The same subjects, one to a row, in another order."""
    rows = np.repeat(np.arange(len(columns["count"])), columns["count"])[::-1]
    return {role: np.asarray(values)[rows] for role, values in columns.items() if role != "count"}


def assert_as_r(table, name):
    for column, values in from_r("nonparametric", name).items():
        assert_close(table[column], values)


def assert_same_tables(first, second):
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], rtol=1e-7, atol=1e-9)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
