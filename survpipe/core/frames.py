"""A table from its columns. pandas' own constructor costs a small fit more than its arithmetic does."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks

_TEXT = pd.StringDtype(na_value=np.nan)


def text_column(texts: Iterable[str]) -> Any:
    return pd.array(list(texts), dtype=_TEXT)


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Each column is a flat array or a `text_column`. They have one length, and are copied."""
    values = list(columns.values())
    (length,) = set(map(len, values))
    floats = [place for place, own in enumerate(values) if own.dtype == np.float64]
    blocks = [(np.array([values[place] for place in floats]), np.array(floats))] if floats else []
    blocks += [
        (own.reshape(1, length).copy() if isinstance(own, np.ndarray) else own.copy(), np.array([place]))
        for place, own in enumerate(values)
        if place not in floats
    ]
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(length), _headings(tuple(columns)).view())


@lru_cache(maxsize=256)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype=_TEXT)
