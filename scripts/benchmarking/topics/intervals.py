"""Calibrated limits, against plain fits."""

import numpy as np
import pandas as pd

from benchmarking.work import Work


def _weibull_sample() -> pd.DataFrame:
    """50 rows, of which about 30% are censored at random."""
    random = np.random.default_rng(17)
    life, end = 10 * random.weibull(1.5, 50), random.exponential(25, 50)
    return pd.DataFrame({"time": np.minimum(life, end), "status": 1.0 * (life <= end)})


WORKS = {
    "calibrated": Work(
        "Calibrated Weibull limits, 50 rows and 2,000 draws (R: 300 plain fits)",
        "intervals.calibrated",
        _weibull_sample,
        ("R",),
        1,
    )
}
