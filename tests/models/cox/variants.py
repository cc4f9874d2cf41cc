"""The data of scripts/expected/cox_variants.R, and a way to fit them."""

import numpy as np

import survpipe
from tests.support import dataset, from_r


def numbered(name, **names):
    frame = dataset(name).rename(columns=names)
    line = np.arange(1, len(frame) + 1)
    return frame.assign(k=1 + line % 3, fold=line % 5 + 1)


VETERAN = numbered("veteran").assign(
    time=lambda rows: np.ceil(rows["time"] / 30), w=lambda rows: 0.5 + rows["age"] % 4
)
HEART = numbered("heart", stop="time", event="status")
OVARIAN = numbered("ovarian", futime="time", fustat="status").assign(old=lambda rows: 1 * (rows["age"] > 43))
HALF_YEARS = OVARIAN.assign(time=np.ceil(OVARIAN["time"] / 180))
KIDNEY = numbered("kidney", id="patient")
RATS = numbered("rats")
CGD = numbered("cgd", tstart="start", tstop="time").assign(
    placebo=lambda rows: 1 * (rows["treat"] == "placebo")
)
GBSG = numbered("gbsg", rfstime="time")
LATE, COUNTED = {"entry": "start"}, {"count": "k"}


def fit_of(frame, formula, roles=None, **options):
    columns = {"time": "time", "status": "status", **(roles or {})}
    return survpipe.cox(survpipe.load(frame, columns=columns, event_values=[1]), formula=formula, **options)


def in_r(name):
    return from_r("cox_variants", name)


def coefficients(fit, column="estimate"):
    return fit.tables["coefficients"][column].to_numpy()


def statistic(fit, test):
    return fit.tables["tests"].set_index("test").loc[test, "statistic"]
