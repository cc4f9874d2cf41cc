"""Widths for a table's columns, in points, such that no number is broken and nothing runs off the page."""

from collections.abc import Sequence
from typing import NamedTuple
from unicodedata import east_asian_width

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.reports.blocks import Table
from survpipe.reports.writers.text import LIMITS, NO_BREAK, unbroken

TABLE_POINTS = 8.5
CELL_PADDING = 4
"""Points on each side of a cell's text."""

# Arial's letters as shares of the font's size, rounded up.
_EMS = {
    **dict.fromkeys(f" {NO_BREAK}.,:;!'’/|[]fijltI", 0.28),
    **dict.fromkeys("()-‑r", 0.34),
    **dict.fromkeys("%mwMW", 0.95),
}
_BOLDER = 1.1
_WIDEST_WORD = 110
_WRAPPED_LABEL = 135
_WIDEST_LABEL = 260
_ROOMY = 14


class Columns(NamedTuple):
    """Some of a table's columns, and their widths."""

    positions: list[int]
    widths: FloatArray


class Needs(NamedTuple):
    """Widths of each column, from the most cramped to the most generous."""

    least: FloatArray
    """Every cell is wrapped wherever it may be."""
    named: FloatArray
    """Short labels are whole."""
    enough: FloatArray
    """Only headers and long labels are wrapped."""
    ample: FloatArray


def breakable(cell: str) -> str:
    """Limits move under their estimate in one piece."""
    return LIMITS.sub(lambda limits: limits[0].replace(" ", NO_BREAK), unbroken(cell))


def needs_of(table: Table, mark_points: float = 0) -> Needs:
    """`mark_points` is room for the marks of warnings, which follow a row's last label."""
    headers = table.headers or [""] * len(table.rows[0])
    widths = []
    for position, (header, *cells) in enumerate(zip(headers, *table.rows, strict=True)):
        whole = max(map(_points, cells), default=0)
        least = max(_longest_word(cells), _BOLDER * _longest_word([header]))
        enough = max(least, min(whole, _WRAPPED_LABEL), _BOLDER * _points(header) / 2.5)
        named = enough if position < table.labels else least
        ample = max(enough, min(max(whole, _BOLDER * _points(header)), _WIDEST_LABEL))
        marks = mark_points if position == marked_column(table) else 0
        widths.append(np.add([least, named, enough, ample], marks))
    return Needs(*(np.array(widths).T + 2 * CELL_PADDING + 1))


def marked_column(table: Table) -> int:
    return max(table.labels - 1, 0)


def fit(needs: Needs, labels: int, room: float) -> list[Columns]:
    """One set of columns, or where even wrapped cells are too wide, several that each repeat the labels."""
    shared = list(range(labels))
    if needs.least[shared].sum() > room / 2:
        shared = shared[:1]
    pieces = [list(shared)]
    for position in range(len(shared), len(needs.least)):
        if needs.least[[*pieces[-1], position]].sum() > room and pieces[-1] != shared:
            pieces.append(list(shared))
        pieces[-1].append(position)
    return [Columns(piece, _share_out([widths[piece] for widths in needs], room)) for piece in pieces]


def _share_out(steps: Sequence[FloatArray], room: float) -> FloatArray:
    """The most generous step that fits, and as much of the next as there is room for."""
    widths = 0 * steps[0]
    for wanted in (*steps, steps[-1] + _ROOMY):
        if wanted.sum() > room:
            return widths + (wanted - widths) * (room - widths.sum()) / (wanted - widths).sum()
        widths = wanted
    # A table that nearly fills the page looks better filling it.
    return widths * room / widths.sum() if widths.sum() > 0.7 * room else widths


def _longest_word(cells: Sequence[str]) -> float:
    words = (word for cell in cells for word in breakable(cell).split(" "))
    return min(max(map(_points, words), default=0), _WIDEST_WORD)


def _points(text: str) -> float:
    return TABLE_POINTS * sum(map(_ems, text))


def _ems(letter: str) -> float:
    if letter in _EMS:
        return _EMS[letter]
    if east_asian_width(letter) in "WF":
        return 1.0
    return 0.74 if letter.isupper() else 0.57 if letter.isascii() else 0.62
