"""Tables as CSV that a spreadsheet opens without running anything."""

import codecs
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

_BLOCK_ROWS = 65_536
_STARTS_FORMULA = r"^(\s*[=+\-@]|[\t\r\n])"
_NEGATIVE_NUMBER = r"^-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    """Every digit, an empty cell for NaN, and an apostrophe before text that looks like a formula.

    Rows go out in blocks, so the text of a large table is never all in memory.
    """
    header = pa.array([str(name) for name in frame.columns], pa.string())
    # Without the mark, Excel reads UTF-8 in the local code page.
    labels = (pa.array(values.drop_duplicates()) for _, values in frame.items() if values.dtype.kind == "O")
    if not all(map(_is_ascii, [header, *labels])):
        file.write(codecs.BOM_UTF8)
    names = _defused(header).to_pylist()
    for start in range(0, max(len(frame), 1), _BLOCK_ROWS):
        block = frame.iloc[start : start + _BLOCK_ROWS]
        columns = [_defused(pa.array(values, from_pandas=True)) for _, values in block.items()]
        options = pyarrow.csv.WriteOptions(include_header=start == 0)
        pyarrow.csv.write_csv(pa.table(columns, names=names), file, options)


def _is_ascii(labels: pa.Array) -> bool:
    return bool(pc.all(pc.string_is_ascii(labels.cast(pa.large_string())), min_count=0).as_py())


def _defused(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    risky = pc.and_not(
        pc.match_substring_regex(column, _STARTS_FORMULA), pc.match_substring_regex(column, _NEGATIVE_NUMBER)
    )
    return (
        pc.if_else(risky, pc.utf8_replace_slice(column, 0, 0, "'"), column)
        if pc.any(risky).as_py()
        else column
    )
