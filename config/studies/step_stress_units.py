"""The generator of step-stress.yaml."""

import numpy as np
import pandas as pd

import survpipe

VOLTAGES, HOLD = np.array([20.0, 30.0, 40.0, 55.0]), np.array([[400.0], [25.0]])


def cables(rng: np.random.Generator, units: int, exponent: float, shape: float) -> survpipe.Observations:
    """Half the units climb the steps slowly, and half quickly. Characteristic life at 10 kV is 15,000 h."""
    rate, hold = (VOLTAGES / 10) ** exponent / 15_000, HOLD[np.arange(units) % 2]
    # What is left of each unit's life when each step begins.
    left = rng.weibull(shape, (units, 1)) - hold * (np.cumsum(rate) - rate)
    unit, step = np.nonzero(left > 0)
    lasts, hold = (left / rate)[unit, step], hold[unit, 0]
    rows = {"unit": unit, "start": step * hold, "stop": step * hold + np.minimum(lasts, hold)}
    return survpipe.load(
        pd.DataFrame({**rows, "kv": VOLTAGES[step], "failed": lasts < hold}),
        columns={"id": "unit", "entry": "start", "time": "stop", "status": "failed"},
    )
