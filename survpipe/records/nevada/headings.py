"""Which row of a sheet heads a Nevada table, and which of its cells are the periods of returns."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from survpipe.core.errors import InputError
from survpipe.records import limits
from survpipe.records.formats.header import Row
from survpipe.records.nevada.periods import Period, read_periods, runs_backwards

TOTAL = re.compile(r"\b(?:sub-?)?totals?\b|\bsum\b|\bytd\b|summe\b|gesamt|ergebnis\b", re.IGNORECASE)


def find_headings(rows: Sequence[Row]) -> tuple[int, dict[int, Period]]:
    """The row's position, and its periods by column, the earliest first."""
    found = [(at, run) for at, row in enumerate(rows[: limits.MAX_TITLE_ROWS + 1]) if (run := _periods(row))]
    if not found:
        raise InputError(
            "no row has the headings of a Nevada table: two or more periods side by side, such as "
            "Jan 2024 and Feb 2024, or 1 and 2, after the columns of the shipments."
        )
    # A title may hold two dates. Numbers further down are likelier to be returns.
    dated = [(at, run) for at, run in found if next(iter(run.values())).kind != "number"]
    return max([*dated[:1], found[0], *dated], key=lambda each: len(each[1]))


def _periods(row: Row) -> dict[int, Period]:
    """The longest run of one kind, past any gaps and subtotals. Plain numbers must count upwards."""
    periods = read_periods(row.cells)
    is_monthly = sum(bool(each and each.kind != "number" and not each.spans_months) for each in periods) > 1
    headed = [
        (at, period)
        for at, (cell, period) in enumerate(zip(row.cells, periods, strict=True))
        if cell and not TOTAL.search(cell) and not (is_monthly and period and period.spans_months)
    ]
    # A workbook may hold some months as dates and others as text.
    runs = groupby(headed, lambda each: each[1] and each[1].kind.replace("date", "month"))
    found: dict[int, Period] = {}
    for at, period in max((list(run) for kind, run in runs if kind), key=len, default=[]):
        # After a gap, the first heading again opens a second table.
        if period is None or (found and at - 1 not in found and row.cells[at] == row.cells[min(found)]):
            break
        found[at] = period
    numbers = [period.readings[0] for period in found.values() if period.kind == "number"]
    if len(found) < 2 or 0 in found or (np.diff(numbers) <= 0).any():
        return {}
    return dict(reversed(found.items())) if runs_backwards(list(found.values())) else found
