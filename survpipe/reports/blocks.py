"""What a method's section is made of. Nothing here is HTML, and a chart is drawn only when asked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from survpipe.core.estimates import names_of_row
from survpipe.reports.vocabulary import labelled_settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 60
MOST_WORKBOOK_ROWS = 10_000

Row = dict[str, Any]
Cell = Callable[[Row], str]
Draw = Callable[["Axes"], None]


@dataclass(frozen=True)
class Table:
    """Formatted text. The first `labels` columns name the row, and the rest hold numbers."""

    caption: str
    headers: list[str]
    rows: list[list[str]]
    labels: int = 1
    about: list[set[str]] = field(default_factory=list)
    """For each row, the names by which a warning can point at it."""
    source: str | None = None
    """The result's table that has these numbers in full."""
    note: str = ""
    in_full: Callable[[], "Table | None"] | None = field(default=None, compare=False)
    """The table with the rows that a page has no room for."""

    @property
    def name(self) -> str | None:
        return self.source


@dataclass(frozen=True)
class Chart:
    """One figure. `name` is its file name, and its `kind` in `survpipe.plot`."""

    name: str
    caption: str
    panels: Mapping[str, Draw]
    """How to draw each panel, by its title. A lone panel may have an empty title."""
    height: float | None = None
    """Of one panel, in inches, where the usual proportions do not suit."""
    width: float | None = None
    legible: bool = True
    """One that is too crowded to read is saved beside the page, but not shown."""
    not_about: frozenset[str] = frozenset()
    """Warnings about these do not mark it, such as those of the other levels of `for_each`."""


@dataclass(frozen=True)
class Note:
    """A paragraph. `advice` sets it apart from the running text."""

    text: str
    advice: bool = False


@dataclass(frozen=True)
class Heading:
    """Divides the blocks of one section."""

    text: str


Block = Table | Chart | Note | Heading


class Scope(NamedTuple):
    title: str
    sentence: str


@dataclass(frozen=True)
class Section:
    """All that a report says about one analysis. A block that is None is left out."""

    title: str
    findings: Sequence[str] = ()
    """Sentences. A line break ends a paragraph."""
    results: Sequence[Block | None] = ()
    diagnostics: Sequence[Block | None] = ()
    methods: str = ""
    baseline: Sequence[Block | None] = ()
    """Who was studied. These open the report."""
    main: Sequence[Block | None] = ()
    """The main results, which follow them."""
    scope: Scope | None = None
    """The rows that the analysis's own filters kept."""

    @property
    def blocks(self) -> list[Block]:
        return list(filter(None, (*self.baseline, *self.main, *self.results, *self.diagnostics)))

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks if isinstance(block, Chart)]


def records(frame: pd.DataFrame | None, limit: int = MOST_ROWS) -> list[Row]:
    return [] if frame is None else frame.head(limit).to_dict("records")


def tabulate(
    caption: str,
    frame: pd.DataFrame | None,
    labels: Mapping[str, str | Cell],
    values: Mapping[str, Cell],
    *,
    source: str | None = None,
    note: str = "",
    limit: int = MOST_ROWS,
) -> Table | None:
    """Format the first rows of `frame`, or give None if it has none.

    `labels` and `values` map each header to its cell. A label may be a column's name instead, and is left
    out if the frame has no such column, as with `group` in data without groups.
    """
    if frame is None or frame.empty:
        return None
    names = {header: cell for header, cell in labels.items() if callable(cell) or cell in frame}
    rows = records(frame, limit)
    cells = [
        [cell(row) if callable(cell) else _label(row[cell]) for cell in (*names.values(), *values.values())]
        for row in rows
    ]
    in_full = None
    if len(frame) > limit:
        in_full = partial(
            tabulate, caption, frame, labels, values, source=source, note=note, limit=MOST_WORKBOOK_ROWS
        )
        note = f"The first {limit} of {len(frame):,} rows. {note}".strip()
    about = [{value for value in row.values() if isinstance(value, str)} | names_of_row(row) for row in rows]
    return Table(caption, [*names, *values], cells, len(names), about, source, note, in_full)


def column(name: str, formatter: Callable[[Any], str]) -> Cell:
    return lambda row: formatter(row.get(name))


def limits(name: str, formatter: Callable[[Any, Any, Any], str], prefix: str = "") -> Cell:
    """The column `name` with the columns `lower` and `upper`, whose names may have a prefix."""
    return lambda row: formatter(row[name], row.get(f"{prefix}lower"), row.get(f"{prefix}upper"))


def _label(value: Any) -> str:
    return "" if pd.isna(value) else labelled_settings(str(value))
