"""The data of scripts/expected/recurrent.R, and made-up fleets."""

import numpy as np
import pandas as pd

import survpipe
from tests.support import dataset

FLEETS = ["valves", "cgd", "late"]


def load(rows, **roles):
    columns = {"time": "time", "status": "status", "id": "id", **roles}
    return survpipe.load(pd.DataFrame(rows), columns={role: name for role, name in columns.items() if name})


def published(name, **roles):
    if name == "valves":
        return load(
            dataset("valveSeat").eval("site = id % 7").eval("cost = (1 + time % 5) * status"), **roles
        )
    rows = dataset("cgd").rename(columns={"tstop": "time", "center": "site"}).eval("cost = enum * status")
    return load(rows.query("enum > 1 and enum != 3") if name == "late" else rows, entry="tstart", **roles)


def simulated(rng, units, shape=1.5, mean=4.0, spread=0.0):
    """`mean` is at age 100, and `spread` is the variance of the units' rates."""
    end = rng.uniform(50, 100, units)
    rate = rng.gamma(1 / spread, spread, units) if spread else 1.0
    unit = np.repeat(np.arange(units), rng.poisson(rate * mean * (end / 100) ** shape))
    time = end[unit] * rng.random(len(unit)) ** (1 / shape)
    return pd.DataFrame(
        {"id": [*unit, *range(units)], "time": [*time, *end], "status": [1] * len(unit) + [0] * units}
    )
