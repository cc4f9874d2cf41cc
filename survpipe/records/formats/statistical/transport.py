"""What pyreadstat does not see in a SAS transport file: several data sets, and special missing values.

The file is a run of 80-byte records: a library header, then for each data set its headers and its rows.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.records.names import choose_table

_RECORD = 80
_HEADER = rb"HEADER RECORD\*{7}(%b) *HEADER RECORD!{7}"


def one_member(content: bytes, wanted: int | str | None) -> bytes:
    """The file with only the wanted data set. pyreadstat would read the later ones as rows of the first."""
    starts = _headers(content, rb"MEMBER|MEMBV8")
    if not starts:
        return content
    # Where files were joined end to end, a library header also ends a data set.
    ends = [*starts, *_headers(content, rb"LIBRARY|LIBV8"), len(content)]
    names = [_member_name(content, start) for start in starts]
    start = starts[choose_table(names, wanted, range(len(names)), "data set")]
    return content[: starts[0]] + content[start : min(end for end in ends if end > start)]


def _headers(content: bytes, kinds: bytes) -> list[int]:
    return [found.start() for found in re.finditer(_HEADER % kinds, content) if found.start() % _RECORD == 0]


def _member_name(content: bytes, start: int) -> str:
    first = start + 2 * _RECORD + 8
    length = 32 if b"MEMBV8" in content[start : start + _RECORD] else 8
    return content[first : first + length].decode("cp1252", errors="replace").strip(" \0")


def with_special_missing(frame: pd.DataFrame, content: bytes, widths: Mapping[str, int]) -> pd.DataFrame:
    """The frame with the letter of each .A to .Z in its cell, as pyreadstat gives it for other formats."""
    start, width = min(_headers(content, rb"OBS|OBSV8"), default=0) + _RECORD, sum(widths.values())
    rest = content[start + len(frame) * width :]
    if len(content) < start + len(frame) * width or rest.strip(b" \0\r\n\x1a"):
        raise InputError("the file cannot be read, as it ends within a row. Copy or export it again.")
    rows = np.frombuffer(content, np.uint8, len(frame) * width, start).reshape(len(frame), width)
    for name, offset in zip(widths, np.cumsum([0, *widths.values()]), strict=False):
        if frame[name].dtype.kind == "f":
            special = frame[name].isna().to_numpy() & (rows[:, offset] >= ord("A"))
            if special.any():
                frame[name] = frame[name].astype(object)
                frame.loc[special, name] = [chr(letter) for letter in rows[special, offset]]
    return frame
