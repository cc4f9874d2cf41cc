"""How often the 90% limits of `forecast` hold the true count, over simulated fleets.

Each fleet has about 20 Weibull failures so far, and about 50 more to come.
Usage: .venv/bin/python scripts/forecast_coverage.py [FLEETS [DESIGN ...]]
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

import survpipe
from survpipe.core.arrays import FloatArray

SO_FAR, TO_COME, LEVEL = 20, 50, 0.9


class Design(NamedTuple):
    shape: float
    ages: FloatArray
    units: int
    """Of each age."""
    grouped: bool = False
    """Whether a failure is known only to the month, as in a Nevada table."""


DESIGNS = {
    "staggered": Design(1.5, np.arange(1.0, 13), 100),
    "one_age": Design(2.0, np.array([12.0]), 200),
    "monthly_returns": Design(0.8, np.arange(1.0, 13), 100_000, grouped=True),
}


def coverage(design: Design, fleets: int, seed: int = 1) -> tuple[float, float, float]:
    """The shares of fleets whose count falls below the limits, within them, and above them."""
    shape, ages, units, grouped = design

    def failed(life: float, ahead: float = 0.0) -> FloatArray:
        return -np.expm1(-(((ages + ahead) / life) ** shape))

    life = optimize.brentq(lambda life: units * failed(life).sum() - SO_FAR, 1, 1e12)
    ahead = optimize.brentq(lambda ahead: units * failed(life, ahead).sum() - SO_FAR - TO_COME, 0, 1e3)
    rng, outcomes = np.random.default_rng(seed), np.zeros(3)
    for _ in range(fleets):
        gone = rng.binomial(units, failed(life))
        time = life * (-np.log1p(-rng.random(gone.sum()) * failed(life).repeat(gone))) ** (1 / shape)
        lower, upper = (np.floor(time), np.ceil(time)) if grouped else (time, time)
        rows = {"a": np.r_[lower, ages], "b": np.r_[upper, np.nan * ages], "n": np.r_[time**0, units - gone]}
        data = survpipe.load(pd.DataFrame(rows), columns={"lower": "a", "upper": "b", "count": "n"})
        fit = survpipe.parametric(data, probabilities=[], details=False)
        found = survpipe.forecast(data, model=fit, times=[ahead], level=LEVEL).tables["forecast"].iloc[0]
        count = rng.binomial(units - gone, 1 - (1 - failed(life, ahead)) / (1 - failed(life))).sum()
        # A fleet with no limits counts as a miss.
        outcomes[1 if found["lower"] <= count <= found["upper"] else 2 if count > found["upper"] else 0] += 1
    below, within, above = outcomes / fleets
    return below, within, above


if __name__ == "__main__":
    for name in sys.argv[2:] or DESIGNS:
        below, within, above = coverage(DESIGNS[name], int(sys.argv[1]) if sys.argv[1:] else 2000)
        print(f"{name}: {within:.1%} within the limits, {below:.1%} below, {above:.1%} above")
