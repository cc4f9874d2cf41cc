"""The tables of coefficients and of tests, which look the same for every model."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray
from survpipe.core.frames import frame_of, text_column
from survpipe.core.numerics import quietly
from survpipe.inference.wald import Estimates

# Beyond this an exponential would read as 0 or inf.
LARGEST_LOG = 700


def estimate_table(names: Sequence[str], found: Estimates, key: str = "term") -> pd.DataFrame:
    return frame_of({key: text_column(names), **found.columns()})


@quietly
def coefficient_table(
    names: Sequence[str], found: Estimates, ratio: str | None, has_ratio: BoolArray | bool = True
) -> pd.DataFrame:
    """`ratio` heads the exponentials of the coefficients, where those mean something."""
    columns = {"statistic": np.ravel(found.statistic), "p_value": np.ravel(found.p_value)}
    if ratio:
        logs = np.reshape(found, (4, len(names)))
        ratios = np.where(has_ratio & (np.abs(logs) < LARGEST_LOG), np.exp(logs), np.nan)
        columns |= {ratio: ratios[0], "ratio_lower": ratios[2], "ratio_upper": ratios[3]}
    return frame_of({"term": text_column(names), **found.columns(), **columns})


def chi_square_table(keys: Sequence[str], tests: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """Each of `tests` has a label for each of `keys`, and then its ChiSquare."""
    rows = [(*labels, float(test.statistic), int(test.df), float(test.p_value)) for *labels, test in tests]
    kinds = {**dict.fromkeys(keys, "str"), "statistic": "float64", "df": "int64", "p_value": "float64"}
    columns = zip(*rows, strict=True) if rows else [()] * len(kinds)
    arrays = {
        name: text_column(values) if name in keys else np.array(values, dtype=kinds[name])
        for name, values in zip(kinds, columns, strict=True)
    }
    return frame_of(arrays)


def describe_hypothesis(null_values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.15g}" for name, value in null_values.items())
