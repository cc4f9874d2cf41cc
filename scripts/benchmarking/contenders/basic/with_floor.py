"""The least that any method must do."""

import numpy as np
import pandas as pd
from common import Answer, covariates

_NEWTON_STEPS = 5
_BLOCK_ROWS = 2048


def sort(frame: pd.DataFrame) -> Answer:
    np.sort(frame["time"].to_numpy())
    return dict


def newton(frame: pd.DataFrame) -> Answer:
    """One weighted X'X for each of five steps, in blocks that stay in the cache."""
    matrix, root_weight = frame[covariates(frame)].to_numpy(), np.sqrt(frame[["time"]].to_numpy())
    for _ in range(_NEWTON_STEPS):
        for start in range(0, len(frame), _BLOCK_ROWS):
            block = matrix[start : start + _BLOCK_ROWS] * root_weight[start : start + _BLOCK_ROWS]
            np.dot(block.T, block)
    return dict
