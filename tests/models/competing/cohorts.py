"""The data of scripts/expected/competing.R."""

import numpy as np
import pandas as pd

import survpipe
from survpipe.pipeline.storage.results import write_stored
from survpipe.reports.inputs import StoredAnalysis
from tests.support import dataset

COHORTS = ["mgus", "bmt", "veteran"]
TIMES = [5, 20, 50]
PROFILE = {"x": 50, "z": 1}


def cohort(name):
    rows = dataset("mgus2" if name == "mgus" else name)
    if name == "mgus":
        cause = np.where(rows.pstat == 1, 1, 2 * rows.death)
        rows = rows.assign(
            time=rows.ptime, cause=cause, x=rows.age, z=1 * (rows.sex == "M"), s=rows.dxyr > 1983
        )
    elif name == "bmt":
        cause = np.where(rows.d2 == 1, 1, 2 * rows.d3)
        rows = rows.assign(time=rows.t2, cause=cause, x=rows.z1, z=rows.z8, s=rows.z10 == 1)
    else:
        cause = rows.status * (1 + (rows.age % 3 == 0))
        rows = rows.assign(
            time=np.ceil(rows.time / 7), cause=cause, x=rows.karno, z=rows.trt, s=rows.prior > 0
        )
    place = np.arange(1, len(rows) + 1)
    entry = np.where((place % 3 == 0) & (rows.time > 3), rows.time // 3 + 0.5, 0)
    return rows.assign(id=place, w=0.25 + place * 7 % 11 / 3, entry=entry, k=1 + place % 3, site=place % 9)


def load(rows, **roles):
    columns = {"time": "time", "status": "cause", **roles}
    return survpipe.load(pd.DataFrame(rows), columns=columns, event_values=[1, 2])


def repeated(rows):
    return rows.loc[rows.index.repeat(rows["k"])].drop(columns="id")


def in_two_rows(rows):
    return pd.concat([rows.assign(time=rows.entry + 0.3, cause=0), rows.assign(entry=rows.entry + 0.3)])


def read_back(result, folder):
    write_stored(folder, StoredAnalysis("fit", result.method, result, provenance={"options": result.options}))
    return survpipe.read_result(folder)
