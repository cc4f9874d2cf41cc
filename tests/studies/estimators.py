"""Estimators of a user's own."""

import numpy as np
import pandas as pd
from scipy import special

import survpipe


def t_interval(data, level=0.95):
    values = data.lower
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    margin = error * special.stdtrit(len(values) - 1, (1 + level) / 2)
    p_value = 2 * special.stdtr(len(values) - 1, -abs(mean / error))
    limits = {"lower": mean - margin, "upper": mean + margin}
    return {"mean": {"estimate": mean, "std_error": error, **limits, "p_value": p_value}}


def median(data):
    return {"quantile_0.5": np.median(data.lower)}


def first(data):
    return data.lower[0]


def frame(data):
    return pd.DataFrame({"population": ["u", "v"], "term": "first", "estimate": data.lower[:2]})


def fitted(data):
    return survpipe.parametric(data, family="weibull")


def noise(data, rng):
    return rng.random()


def fussy(data):
    if data.lower[0] > 0:
        raise ArithmeticError(f"{data.lower[0]} is positive")
    return {"first": data.lower[0]}


def vandal(data):
    data.frame["lower"] = 0.0
    return 0


def misspelt(data):
    return {"mean": {"estimate": 1, "stderr": 1}}


def nothing(data):
    return None


def exponential_sample(rng, n, rate=0.1):
    time = rng.exponential(1 / rate, n)
    frame = pd.DataFrame({"time": np.minimum(time, 15), "status": time < 15, "x": rng.normal(size=n)})
    return survpipe.load(frame, columns={"time": "time", "status": "status"})


def unseeded_sample(rng):
    return exponential_sample(np.random.default_rng(), 10)


def bare_frame(rng):
    return pd.DataFrame({"time": [1.0]})


def echo(data, command):
    return command
