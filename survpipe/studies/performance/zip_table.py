"""The intervals behind zip plots (Morris, White and Crowther 2019)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.studies.performance.measures import covers, has_interval

_LABELS = ("scenario", "analysis", "population", "term")


class Intervals(NamedTuple):
    """The first replicates of one cell."""

    labels: tuple[str, str, str, str]
    truth: float
    values: FloatArray
    """A row each for the replicate, the estimate, and its lower and upper limit."""


def zip_table(cells: Sequence[Intervals]) -> pd.DataFrame:
    parts = [_ranked(cell.values, cell.truth) for cell in cells] or [_ranked(np.empty((4, 0)), np.nan)]
    owner = np.repeat(np.arange(len(parts)), [len(part["replicate"]) for part in parts])
    labels = {
        name: pd.array([cell.labels[position] for cell in cells], dtype="str").take(owner)
        for position, name in enumerate(_LABELS)
    }
    return pd.DataFrame(labels | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


@np.errstate(all="ignore")
def _ranked(values: FloatArray, truth: float) -> dict[str, np.ndarray]:
    replicate, estimate, lower, upper = values[:, has_interval(values[2], values[3])]
    # The distance to the truth in units of the interval's arm on that side: above 1 is a miss.
    distance = (truth - estimate) / (np.where(truth > estimate, upper, lower) - estimate)
    covered = covers(lower, upper, truth)
    order = np.lexsort([np.nan_to_num(np.abs(distance)), ~covered])
    return {
        "replicate": replicate[order].astype(np.int64),
        "centile": 100 * np.arange(1, len(order) + 1) / len(order),
        "estimate": estimate[order],
        "lower": lower[order],
        "upper": upper[order],
        "truth": np.full(len(order), truth),
        "covers": covered[order],
    }
