"""CSV and its relatives: the separator, the cells, and the line on which each row starts."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO, TextIOWrapper
from itertools import islice

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from survpipe.core.errors import InputError, name_lines
from survpipe.records import limits
from survpipe.records.formats.encoding import as_utf8
from survpipe.records.formats.grid import Grid, records_from_grid
from survpipe.records.formats.header import SAMPLE_ROWS, Row, find_header, is_value
from survpipe.records.formats.row_names import has_row_names
from survpipe.records.nevada.read import read_nevada
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

# In order of preference: a comma is the likeliest to stand inside values.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\x1f"
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\w"\r\n\x80-\xff])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_LINE_END = re.compile(rb"\r\n?|\n")
_COMMENT = re.compile(r"#[# ]|#$|```")
_RULE = re.compile(r"[-=+|: ]*[-=]{3}[-=+|: ]*")
_BATCH_ROWS = 50_000


def read_delimited(content: bytes, settings: ReadSettings) -> Records:
    content, notes = as_utf8(content, settings.encoding)
    if re.match(rb'\s*(\{\s*"|\[\s*[{\[]|<\?xml|<!doctype|<html|<table)', content[:200], re.IGNORECASE):
        raise InputError("the file holds JSON, XML or a web page, not a table. Export the records as CSV.")
    declared = _SEPARATOR_LINE.match(content)
    skip = settings.header_line - 1 if settings.header_line else int(bool(declared))
    separator = settings.separator or (declared[1].decode() if declared else _find_separator(content, skip))
    if separator not in (",", _ONE_COLUMN):
        notes.append(f"Values are separated by {_SEPARATORS.get(separator, repr(separator))}.")

    if settings.nevada:
        rows = [Row(line, line, cells) for line, cells, _ in _rows(content, separator, skip)]
        records = read_nevada(rows, settings)
        return replace(records, notes=[*notes, *records.notes])
    sample = _sample(content, separator, skip)
    header, title_notes = find_header(sample, settings.header_line)
    notes += title_notes
    row_names = has_row_names(header, [row for row in sample if row.line > header.line], separator)
    if row_names == "yes":
        header = header._replace(cells=["", *header.cells])
        notes.append("Each row starts with a row name, as R writes it. These are now the column 'column_1'.")
    grid = _rectangular_grid(content, separator, header) or _any_grid(content, separator, header)
    records = records_from_grid(grid, settings, separator)
    warnings = {}
    if row_names == "perhaps":
        warnings["columns_doubtful"] = (
            "Each row has one cell more than there are names, and the last, which is empty, was left out. "
            f"{_row_names_advice(header)} If not, end that line with {separator!r}."
        )
    return replace(records, notes=[*notes, *records.notes], warnings=warnings, lines_above=0)


def _row_names_advice(header: Row) -> str:
    return f"If each row starts with a row name, as in R, add a name at the start of line {header.line}."


def _rows(content: bytes, separator: str, skip: int) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each row's first line, its cells, and the lines of text that it spans."""
    spanned: list[str] = []

    def lines() -> Iterator[str]:
        stream = TextIOWrapper(BytesIO(content), encoding="utf-8", newline="")
        for text in islice(stream, min(skip, len(content)), None):
            spanned.append(text)
            yield text

    line = skip + 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            yield line, cells, spanned
            line += len(spanned)
            spanned.clear()
    except csv.Error:
        raise InputError(
            f"a value that starts at line {line} runs on for over {csv.field_size_limit():,} characters. "
            "Look for a quote that is never closed, or set `separator`."
        ) from None


def _sample(content: bytes, separator: str, skip: int) -> list[Row]:
    """The first rows that are not blank."""
    sample = []
    for line, cells, spanned in _rows(content, separator, skip):
        if any(map(str.strip, cells)):
            spaced = spanned[0].count(f"{separator} ") == len(cells) - 1 > 0
            sample.append(Row(line, line + len(spanned) - 1, cells, spaced, spanned[0]))
        if len(sample) == SAMPLE_ROWS:
            break
    return sample


def _find_separator(content: bytes, skip: int) -> str:
    """The one that cuts the most rows, a row of names among them, into the same number of cells."""
    shares: dict[str, float] = {}
    for separator in _SEPARATORS:
        if separator.encode() not in content or (separator == " " and shares):
            continue
        try:
            rows = [row.cells for row in _sample(content, separator, skip)]
        except InputError:
            continue
        cut = [cells for cells in rows if len(cells) > 1]
        if not cut or all(map(is_value, cut[0])):
            continue
        width, agreeing = Counter(map(len, cut)).most_common(1)[0]
        # A title or a remark may hold any separator, so one that cuts few rows must cut the first.
        if (separator != " " and len(rows[0]) >= width and len(cut) > 1) or len(cut) >= len(rows) / 2:
            shares[separator] = agreeing / len(rows)
        elif separator != " " and (len(rows) < 4 or any(map(is_value, cut[-1]))):
            shares[separator] = 0
    if " " in shares and shares[" "] <= 0.5:
        return _ONE_COLUMN
    return max(shares, key=shares.__getitem__, default=_ONE_COLUMN)


def _rectangular_grid(content: bytes, separator: str, header: Row) -> Grid | None:
    """The fast path, for files in which every line is one row of the header's width."""
    ends = list(islice(_LINE_END.finditer(content), header.last_line))
    if separator == " " or len(ends) < header.last_line:
        return None
    start = ends[-1].end()
    quoted = content.find(b'"', start) >= 0
    # Arrow does not see a quote that opens after a space.
    after_space = re.compile(rb'[\r\n%b] +"' % re.escape(separator.encode()))
    if quoted and content.find(b' "', start) >= 0 and after_space.search(content, start - 1):
        return None
    names = [str(position) for position in range(len(header.cells))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            arrow_csv.ReadOptions(column_names=names, block_size=2**22),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and table.num_rows != _count_lines(content, start):
        return None
    first = header.last_line + 1
    return Grid(header.cells, table.columns, np.arange(first, first + table.num_rows))


def _count_lines(content: bytes, start: int) -> int:
    ends = content.count(b"\n", start)
    if content.find(b"\r", start) >= 0:
        ends += content.count(b"\r", start) - content.count(b"\r\n", start)
    return ends + (not content.endswith((b"\n", b"\r")))


def _any_grid(content: bytes, separator: str, header: Row) -> Grid:
    width = len(header.cells)
    named = max(position for position, name in enumerate(header.cells) if name.strip()) + 1
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    lines, comments, short, long = [], [], [], []
    rows = _rows(content, separator, header.last_line)
    while True:
        batch, seen = [], 0
        for line, cells, spanned in islice(rows, _BATCH_ROWS):
            seen += 1
            if len(spanned) > 1:
                _check_quotes(line, spanned, separator, width)
            if len(cells) != width:
                if cells and (_COMMENT.match(cells[0]) or _RULE.fullmatch("".join(cells))):
                    comments.append(line)
                    continue
                if any(map(str.strip, cells[width:])):
                    long.append(line)
                elif len(cells) < named:
                    short.append(line)
                cells = (cells + [""] * width)[:width]
            batch.append(cells)
            lines.append(line)
        limits.check_shape(len(lines), width)
        for chunk, column in zip(chunks, zip(*batch, strict=True), strict=False):
            chunk.append(pa.array(column, pa.string()))
        if seen < _BATCH_ROWS:
            break
    if long:
        every_row = f" {_row_names_advice(header)}" if len(long) == len(lines) else ""
        raise InputError(
            f"there are more values at {name_lines(long)} than the {width} names at line {header.line}. "
            f"Put quotes around any value that holds {separator!r}, or set `separator` or `header_line`."
            f"{every_row}"
        )
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    dropped = {"the line is a comment": comments} if comments else {}
    return Grid(header.cells, columns, np.array(lines, dtype=np.int64), dropped, short)


def _check_quotes(line: int, spanned: list[str], separator: str, width: int) -> None:
    """A stray quote swallows the rows after it, which must not pass for one value with line breaks."""
    try:
        tight = [re.sub(r'" +(?=[^\w ]|$)', '"', text) for text in spanned]
        list(csv.reader(tight, delimiter=separator, skipinitialspace=True, strict=True))
        pieces = [text.split(separator) for text in spanned]
        stray = all(len(cells) == width and any(map(is_value, cells)) for cells in pieces)
    except csv.Error:
        stray = True
    if stray:
        raise InputError(
            f"a quote that opens at line {line} is not closed there, and takes in the rows below it. "
            'Close it or remove it. A quote inside a quoted value is written twice ("").'
        )
