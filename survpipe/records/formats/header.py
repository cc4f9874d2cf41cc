"""Finding the column names below titles and export details, and making them usable."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from survpipe.core.errors import InputError, listing, name_lines
from survpipe.records import limits
from survpipe.records.cells.text import NUMBER_GAPS, tidy

SAMPLE_ROWS = 2 * limits.MAX_TITLE_ROWS + 2
HEADER_NOTE = "The column names are at"

_VALUE = re.compile(
    r"[<>=≤≥(+\-−.,\s]*\d[\d\s.,'/:+\-)TZ]*([eE][+-]?\d+)?|\d\d?[ -]?[A-Za-z]{3,9}[ -]?\d{2,4}"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?(s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|mo|months?|y|yrs?"
    r"|years?|cycles?|[mkcµ]?[gmlvaw]|[km]?pa|mi|miles|°[cf]|k|%|#|n|pcs|count|units?|[a-zµ]+/[a-z0-9/]+|0/1|-+)",
    re.IGNORECASE,
)
_COMMENT_MARKS = ("#", "%", "!", "*", ";", "//", "--")
_SAMPLE_COLUMNS = 100


class Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]
    spaced: bool = False
    """Whether a space follows each separator, as in a sentence."""
    text: str = ""
    """In a text file, the first line as it is written."""


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    return len(cell) < 60 and _VALUE.fullmatch(cell.strip()) is not None


def is_word(cell: str) -> bool:
    return cell.strip().lower() not in NUMBER_GAPS and not is_value(cell)


def are_units(cells: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) for cell in cells if cell.strip())


def find_header(rows: Sequence[Row], header_line: int | None) -> tuple[Row, list[str]]:
    """The row of names among the first rows that are not blank, and a note on what lies above it."""
    if header_line and (not rows or rows[0].line != header_line):
        raise InputError(f"`header_line` is {header_line}, but line {header_line} is empty. Count from 1.")
    if not rows:
        raise InputError("the file is empty. Export the records again, with the column names in a first row.")
    header = rows[0] if header_line else _likeliest_header(rows)
    limits.check_shape(0, len(header.cells))
    if not header_line and all(is_value(cell) for cell in header.cells if cell.strip()):
        raise InputError(
            f"line {header.line} holds values ({listing(header.cells, 4)}) where the column names should be. "
            "Add a row of names, or set `header_line` if these are the names."
        )
    above = [row.line for row in rows if row.line < header.line]
    note = f"{HEADER_NOTE} line {header.line}. Skipped above them: {name_lines(above)}."
    return header, [note] if above else []


def _likeliest_header(rows: Sequence[Row]) -> Row:
    """The row with the most distinct names, of those above the first record."""
    body = [row.cells[:_SAMPLE_COLUMNS] for row in rows[len(rows) // 2 :]]
    values = Counter(column for cells in body for column, cell in enumerate(cells) if is_value(cell))
    words = Counter(column for cells in body for column, cell in enumerate(cells) if is_word(cell))
    numeric = {column for column in values if values[column] >= words[column]}
    usual_fill = median(sum(bool(cell.strip()) for cell in cells) for cells in body)
    width = max(map(len, body))

    rows = rows[_comment_rows(rows, numeric, usual_fill) :]
    best, most = rows[0], 0
    for position, row in enumerate(rows[: limits.MAX_TITLE_ROWS + 1]):
        cells = [cell.strip() for cell in row.cells[:width]]
        in_numeric = [cell for column, cell in enumerate(cells) if column in numeric]
        has_values = any(map(is_value, in_numeric))
        is_record = has_values and not any(map(is_word, in_numeric)) and sum(map(bool, cells)) >= usual_fill
        if is_record and (most >= usual_fill or len(row.cells) >= width):
            break
        if (position and has_values) or row.cells[0].startswith(("# ", "##", "```")):
            continue
        names = len({cell for cell in cells if cell and not is_value(cell)})
        after_gap = position > 0 and row.line > rows[position - 1].last_line + 1
        # A title can have as many cells as a narrow table has names. It is set apart, or reads as a phrase.
        phrase = width <= 2 and " " in best.cells[0].strip() and not "".join(cells).endswith((")", "]"))
        sentence = best.spaced and not row.spaced
        set_apart = after_gap or phrase or sentence or best.cells[0].strip().endswith(":")
        # Without numbers below it, a later row of words is as likely to be a record.
        could_be_record = not any(map(is_word, in_numeric)) and most > usual_fill / 2
        if not could_be_record and (names > most or (names == most and set_apart)):
            best, most = row, names
    return best


def _comment_rows(rows: Sequence[Row], numeric: set[int], usual_fill: float) -> int:
    """How many rows at the top are comments. `#id,time` may be the header, so names must follow them."""
    marked = next((at for at, row in enumerate(rows) if not row.cells[0].startswith(_COMMENT_MARKS)), 0)
    cells = rows[marked].cells
    names = {cell.strip() for cell in cells if is_word(cell)}
    above_numbers = any(is_word(cell) for column, cell in enumerate(cells) if column in numeric)
    is_header = len(names) >= usual_fill and not are_units(cells) and (above_numbers or marked > 1)
    return marked if is_header else 0


def column_names(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """A distinct name for each column, and notes. A repeated name goes to none of its columns."""
    names = [tidy(cell) or f"column_{position}" for position, cell in enumerate(cells, 1)]
    repeated = [name for name, times in Counter(names).items() if times > 1]
    taken, notes = set(names), []
    for name in repeated:
        positions = [position for position, other in enumerate(names) if other == name]
        for number, position in enumerate(positions, 1):
            names[position] = f"{name}_{number}"
            while names[position] in taken:
                names[position] += "_"
            taken.add(names[position])
        renamed = listing([names[position] for position in positions])
        notes.append(f"Several columns are named {name!r}. They are now {renamed}.")
    return names, notes
