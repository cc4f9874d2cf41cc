"""The numbers of a document's warnings, tables and figures, and which warning marks which number."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import Chart, Heading, Note, Table
from survpipe.reports.document import Document, Passage
from survpipe.reports.parts import Drawing, Part
from survpipe.reports.vocabulary import labelled_message, labelled_settings

_MOST_WARNINGS = 12


class Mark(NamedTuple):
    """'W1', and its warning."""

    label: str
    message: str


@dataclass(frozen=True)
class NumberedTable:
    number: int
    table: Table
    marks: list[Mark]
    """Of the whole table."""
    row_marks: list[list[Mark]]

    @property
    def all_marks(self) -> list[Mark]:
        return _distinct([*self.marks, *(mark for row in self.row_marks for mark in row)])


@dataclass(frozen=True)
class NumberedChart:
    number: int
    chart: Chart
    drawing: Drawing
    marks: list[Mark]


Numbered = NumberedTable | NumberedChart | Note | Heading


class Numbering:
    """Tables and figures are counted as they are asked for, so each writer needs its own."""

    def __init__(self, document: Document) -> None:
        listed = (warning.message for part in document.parts for warning in part.warnings[:_MOST_WARNINGS])
        self._labels = {message: f"W{number}" for number, message in enumerate(dict.fromkeys(listed), 1)}
        self._tables, self._figures = count(1), count(1)

    def warnings(self, part: Part) -> list[Mark]:
        listed = list(map(self._mark, part.warnings[:_MOST_WARNINGS]))
        if (rest := len(part.warnings) - len(listed)) > 0:
            listed.append(Mark("W", f"{rest:,} more are listed in {part.folder}summary.json."))
        return listed

    def blocks(self, passage: Passage) -> Iterator[Numbered]:
        part = passage.part
        for block in filter(None, passage.blocks):
            if isinstance(block, Table):
                yield self._marked(next(self._tables), block, part)
            elif not isinstance(block, Chart):
                yield block
            elif block.legible and block.name in part.drawings:
                marks = _distinct(
                    self._mark(each) for each in part.doubts if each.about not in block.not_about
                )
                yield NumberedChart(next(self._figures), block, part.drawings[block.name], marks)

    def in_full(self, numbered: NumberedTable, part: Part) -> NumberedTable:
        table = numbered.table
        if table.in_full is None or (longer := table.in_full()) is None:
            return numbered
        whole = self._marked(numbered.number, replace(longer, caption=table.caption), part)
        # A section may have tied a warning to the rows that it shows. That then marks the whole table.
        lost = [mark for mark in numbered.all_marks if mark not in whole.all_marks]
        return replace(whole, marks=[*whole.marks, *lost])

    def _mark(self, warning: ResultWarning) -> Mark:
        """Those too many to list share a label with no number."""
        return Mark(self._labels.get(warning.message, "W"), labelled_message(warning.message))

    def _marked(self, number: int, table: Table, part: Part) -> NumberedTable:
        doubts = [(warning.about, self._mark(warning)) for warning in part.doubts]
        # A warning that names no row of any table may concern all of them.
        tables = (block for block in (table, *part.section.blocks) if isinstance(block, Table))
        named = {name for each in tables for row in each.about for name in row}
        return NumberedTable(
            number,
            table,
            _distinct(
                mark
                for about, mark in doubts
                if about is None or about not in named or labelled_settings(about) in table.headers
            ),
            [
                _distinct(mark for about, mark in doubts if about in row)
                for row in table.about or [set() for _ in table.rows]
            ],
        )


def _distinct(marks: Iterable[Mark]) -> list[Mark]:
    return list({mark.label: mark for mark in marks}.values())
