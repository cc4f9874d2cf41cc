"""The parts of a Nevada table among a sheet's cells: its headings, its shipments, and its totals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, listing, name_lines
from survpipe.records import limits
from survpipe.records.cells.dates import MONTHS
from survpipe.records.cells.text import tidy
from survpipe.records.formats.header import Row, column_names
from survpipe.records.names import find_columns
from survpipe.records.nevada.headings import TOTAL, find_headings
from survpipe.records.nevada.periods import Period, read_periods
from survpipe.records.settings import Nevada

_SHIPPED = re.compile(
    r"ship|sold|sales|units|qty|quantity|produce|production|volume|built|install|deliver", re.IGNORECASE
)
_NOT_SHIPPED = re.compile(
    r"return|fail|claim|remain|surviv|\bleft\b|\bcum|running|cost|price|revenue|value|[$€£]", re.IGNORECASE
)
_PERIOD = re.compile(r"date|month|week|quarter|period", re.IGNORECASE)
_SUMMARY = re.compile(r"\b(?:average|avg|mean|cum\w*|rate|percent\w*)\b|%", re.IGNORECASE)
_PARTS_OF_YEAR = {"month": "", "week": "W", "quarter": "Q"}
_MODE = re.compile(r"(failure[ _]?)?(mode|cause)|(return[ _]?)?reason|finding|fault|defect", re.IGNORECASE)
_BLANKS = ("", "-", "–", "—", "*", ".", "x", "na", "n/a", "nan")
_COUNT = re.compile(
    r"(?P<plain>\d{1,15})(?:[.,]00?)?|[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}(?:(?P=mark)\d{3}){0,3}"
)


@dataclass
class Sheet:
    header: Row
    names: list[str]
    returns: list[int]
    """The columns of returns. `period`, `shipped` and `mode` are columns too."""
    headings: list[Period]
    period: int = 0
    shipped: int = 0
    mode: int | None = None
    rows: list[Row] = field(default_factory=list)
    """Those of shipments, and `lots` the period of each."""
    lots: list[Period] = field(default_factory=list)
    unequal_totals: list[int] = field(default_factory=list)
    dropped: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Sequence[Row], nevada: Nevada, missing: Sequence[str]) -> Self:
        width = max((len(row.cells) for row in rows), default=0)
        limits.check_shape(len(rows), width, limits.MAX_SHEET_CELLS)
        rows = [_tidied(row, width, missing) for row in rows if "".join(row.cells).strip()]
        position, found = find_headings(rows)
        row, body = rows[position], rows[position + 1 :]
        # A heading that spans two rows is written in the upper one.
        above = (
            rows[position - 1].cells if position and rows[position - 1].line == row.line - 1 else [""] * width
        )
        names = column_names([own or upper for own, upper in zip(row.cells, above, strict=True)])[0]
        sheet = cls(row, names, list(found), list(found.values()))
        sheet._join_years(body)
        sheet._find_columns(body, nevada)
        sheet._sort_rows(body)
        sheet._require_every_period()
        return sheet

    @property
    def others(self) -> list[int]:
        """The columns that describe a shipment, such as its product."""
        taken = (self.period, self.shipped, self.mode, *self.returns, *self.total_columns)
        return [
            column
            for column in range(len(self.names))
            if column not in taken and any(row.cells[column] for row in self.rows)
        ]

    @property
    def total_columns(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if TOTAL.search(name) and at != self.shipped]

    def counts(self, columns: Sequence[int]) -> FloatArray:
        """Of the shipments' rows, with NaN for a blank."""
        found = np.array([[count_in(row.cells[at]) for at in columns] for row in self.rows], dtype=np.float64)
        for row, at in np.argwhere(found < 0)[:1]:
            raise InputError(
                f"{self.place(row, columns[at])} holds {self.rows[row].cells[columns[at]][:40]!r}, which is "
                "not a whole number of units. Correct it, or leave it empty if there were none."
            )
        return found

    def place(self, row: int, column: int) -> str:
        return f"line {self.rows[row].line}, column {self.names[column]!r},"

    def _join_years(self, body: Sequence[Row]) -> None:
        """A pivot table has the year in a column of its own, and only where it changes."""
        names = [name.lower() for name in self.names]
        part = next((name for name in _PARTS_OF_YEAR if name in names), None)
        if part is None or "year" not in names:
            return
        at, year = names.index(part), ""
        for row, own in zip(body, read_periods([row.cells[at] for row in body]), strict=True):
            year = row.cells[names.index("year")] or year
            if own and own.kind in ("number", "yearless") and year.isdigit():
                mark = _PARTS_OF_YEAR[part] if row.cells[at].isdigit() else ""
                row.cells[at] = f"{year}-{mark}{row.cells[at]}"

    def _find_columns(self, body: Sequence[Row], nevada: Nevada) -> None:
        named = {
            key: self.names.index(find_columns([name], self.names, f"nevada.{key}")[0])
            for key in ("period", "shipped", "mode")
            if (name := getattr(nevada, key)) is not None
        }
        free = [at for at in range(len(self.names)) if at not in (*self.returns, *named.values())]
        cells = {at: [row.cells[at] for row in body if row.cells[at]] for at in free}
        counts = [at for at in free if _mostly([count_in(cell) >= 0 for cell in cells[at]])]
        periods = {at: read_periods(cells[at]) for at in free if at < min(self.returns)}
        dated = [
            at for at, found in periods.items() if _mostly([bool(p and p.kind != "number") for p in found])
        ]
        numbered = [at for at, found in periods.items() if _mostly(list(map(bool, found)))]
        numbered = [at for at in numbered if at not in counts or not _is_shipped(self.names[at])]
        numbered = [at for at in numbered if _PERIOD.search(self.names[at])] or numbered
        self.period = self._one_of(named, "period", dated or numbered[:1], "its period")
        counts = [at for at in counts if at != self.period and not _NOT_SHIPPED.search(self.names[at])]
        by_name = [at for at in counts if _is_shipped(self.names[at])]
        before = [at for at in counts if at < min(self.returns) and not TOTAL.search(self.names[at])]
        self.shipped, self.mode = (
            self._one_of(named, "shipped", by_name or before, "its units"),
            named.get("mode"),
        )
        if self.mode is None and (
            modes := [self.names[at] for at in free if _MODE.fullmatch(self.names[at])]
        ):
            raise InputError(
                f"column {modes[0]!r} seems to give each shipment a row for each failure mode. Set "
                f"`nevada: {{mode: {modes[0]}}}`, or its units would be counted once for every mode."
            )

    def _one_of(self, named: dict[str, int], key: str, found: list[int], what: str) -> int:
        if key in named or len(found) == 1:
            return named[key] if key in named else found[0]
        advice = (
            f"It could be {listing([self.names[at] for at in found])}. Name it"
            if found
            else f"None was found under the headings at line {self.header.line}. Add one, or name it"
        )
        raise InputError(
            f"a Nevada table needs a row for each shipment, and a column that gives {what}. {advice} in "
            f"`nevada.{key}`."
        )

    def _sort_rows(self, body: Sequence[Row]) -> None:
        labels = [at for at in range(max(self.period + 1, min(self.returns))) if at != self.shipped]
        # The rows of a shipment's modes may each repeat its units.
        summed = [*self.returns, *([self.shipped] if self.mode is None else [])]
        # The counts of all the rows so far, and of those since the last total.
        sums, unequal = np.zeros((2, len(summed))), dict[int, FloatArray]()
        for row, lot in zip(body, read_periods([row.cells[self.period] for row in body]), strict=True):
            counts = np.array([count_in(row.cells[at]) for at in summed])
            has_counts = (counts >= 0).any() or count_in(row.cells[self.shipped]) >= 0
            adds_up, words = _adds_up(counts, sums), [row.cells[at] for at in labels]
            if self.mode is not None and row.cells[self.mode] and self.rows and not row.cells[self.period]:
                # Only the first of a shipment's modes need be labelled.
                lot = self.lots[-1]
                for at in labels:
                    row.cells[at] = row.cells[at] or self.rows[-1].cells[at]
            is_other = lot is None or (bool(self.lots) and not lot.is_like(self.lots[0]))
            is_sum = is_other and len(self.rows) > 1 and (counts[: len(self.returns)] > 0).any()
            if row.cells == self.header.cells:
                self._drop(row, "the line repeats the column names")
            elif any(map(TOTAL.search, words)) or (has_counts and adds_up and (is_sum or not any(words))):
                self._drop(row, "the line is a total")
                unequal |= {} if adds_up else {row.line: counts}
                sums[1] = 0.0
            elif lot is None and any(map(_SUMMARY.search, words)):
                self._drop(row, "the line is a summary of others")
            elif not has_counts and (lot is None or not any(row.cells[self.period + 1 :])):
                self._drop(row, "the line has no numbers of units")
            elif lot is None or is_other:
                raise InputError(
                    f"line {row.line} has {row.cells[self.period][:40]!r} in column "
                    f"{self.names[self.period]!r}, which is not a period like the others. Correct it, or "
                    "label the row as a total."
                )
            else:
                self.rows.append(row)
                self.lots.append(lot)
                sums += np.nan_to_num(counts)
        if not self.rows:
            raise InputError(f"there are no shipments below the headings at line {self.header.line}.")
        self.unequal_totals = [line for line, claimed in unequal.items() if not _adds_up(claimed, sums[:1])]

    def _require_every_period(self) -> None:
        """A last heading that cannot be read would end the table a period early."""
        after = max(self.returns) + 1
        if after not in self.others:
            return
        name, cells = self.names[after], np.array([count_in(row.cells[after]) for row in self.rows])
        is_dated = any(word.isdigit() or word in MONTHS for word in re.findall(r"\d+|[a-z]+", name.lower()))
        is_subtotal = bool((period := read_periods([name])[0]) and period.spans_months)
        is_sum = (np.nan_to_num(cells) == np.nansum(self.counts(self.returns), axis=1)).all()
        if is_dated and not (is_subtotal or is_sum or (cells < 0).any()):
            raise InputError(
                f"column {name!r} seems to hold returns, but its heading at line {self.header.line} is not a "
                "period like the others. Correct it; or if it is something else, head it without a date or "
                "a number."
            )

    def _drop(self, row: Row, reason: str) -> None:
        self.dropped.setdefault(reason, []).append(row.line)

    def wrong_totals(self, returns: FloatArray) -> str:
        """Where a total differs from the cells that it should add up, if anywhere."""
        lines = list(self.unequal_totals)
        for at in self.total_columns:
            claimed = np.array([count_in(row.cells[at]) for row in self.rows])
            agrees = claimed == returns.sum(axis=1)
            # A total of something else, such as costs, agrees almost nowhere.
            if agrees[claimed > 0].sum() > (claimed > 0).sum() / 2:
                lines += [
                    row.line for row, wrong in zip(self.rows, ~agrees & (claimed >= 0), strict=True) if wrong
                ]
        return name_lines(sorted(set(lines))) if lines else ""


def count_in(cell: str) -> float:
    """NaN for a blank, and -1 for what is no count. A count has no fraction, so 1.200 is 1,200."""
    if cell.lower() in _BLANKS:
        return np.nan
    found = _COUNT.fullmatch(cell)
    return float(found["plain"] or cell.replace(found["mark"], "")) if found else -1.0


def _tidied(row: Row, width: int, missing: Sequence[str]) -> Row:
    cells = ["" if cell in missing else cell for cell in map(tidy, row.cells)]
    return row._replace(cells=cells + [""] * (width - len(cells)))


def _adds_up(claimed: FloatArray, sums: FloatArray) -> bool:
    return bool((np.isnan(claimed) | (claimed == sums)).all(axis=1).any())


def _is_shipped(name: str) -> bool:
    return bool(_SHIPPED.search(name)) and not (_NOT_SHIPPED.search(name) or _PERIOD.search(name))


def _mostly(marks: Sequence[bool]) -> bool:
    return bool(marks) and sum(marks) >= len(marks) / 2
