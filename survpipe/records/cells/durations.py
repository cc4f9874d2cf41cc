"""Elapsed times, as spreadsheets (47:15:00), pandas (1 days 23:15:00) and ISO 8601 (PT47H15M) write them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from survpipe.core.arrays import FloatArray

_SPELLINGS = (
    r"^(?:(?P<days>\d{1,9}) days?,? )?(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)"
    r":(?P<seconds>[0-5]\d(?:\.\d+)?)$",
    r"^P(?:(?P<days>\d{1,9})D)?(?:T(?:(?P<hours>\d{1,9})H)?(?:(?P<minutes>\d{1,9})M)?"
    r"(?:(?P<seconds>\d{1,9}(?:\.\d+)?)S)?)?$",
)
_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def elapsed_seconds(texts: pa.Array) -> FloatArray:
    """NaN where a text is no elapsed time. 5:30 is none, since it may be hours or minutes."""
    seconds = np.full(len(texts), np.nan)
    for spelling in _SPELLINGS:
        parts = pc.extract_regex(texts, spelling)
        for name, length in _SECONDS.items():
            digits = pc.struct_field(parts, name)
            amount = pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64())
            amount = amount.to_numpy(zero_copy_only=False)
            seconds = np.where(np.isnan(amount), seconds, np.nan_to_num(seconds) + amount * length)
    return seconds


def elapsed_text(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds) * 1e6), 60_000_000)
    text = f"{minutes // 60}:{minutes % 60:02}:{rest / 1e6:09.6f}".removesuffix(".000000")
    return f"-{text}" if seconds < 0 else text
