"""LVPLA for two normal populations under right censoring, by trying every assignment with SciPy."""

from itertools import product
from math import comb, log

import numpy as np
import pandas as pd
from common import Answer
from scipy.optimize import minimize
from scipy.stats import norm


def _best_loglik(exact: np.ndarray, censored: np.ndarray) -> float:
    def loss(parameters: np.ndarray) -> float:
        location, scale = parameters[0], np.exp(parameters[1])
        return -norm.logpdf(exact, location, scale).sum() - norm.logsf(censored, location, scale).sum()

    return -minimize(loss, [exact.mean(), np.log(exact.std())]).fun


def lvpla(frame: pd.DataFrame) -> Answer:
    exact = [frame["time"][frame["population"] == population].to_numpy() for population in (0, 1)]
    censored = frame["time"][frame["status"] == 0].to_numpy()
    best = max(
        log(comb(len(censored), second.sum()))
        + _best_loglik(exact[0], censored[~second])
        + _best_loglik(exact[1], censored[second])
        for second in map(np.array, product((False, True), repeat=len(censored)))
    )
    return lambda: {"objective": best}


lvpla_in_full = lvpla
