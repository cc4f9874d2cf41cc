"""Turns sections into what a template shows, and collects the files that go beside the page."""

import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from markupsafe import Markup

from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import Block, Chart, Note, Section, Table
from survpipe.reports.figures.canvas import draw_chart, figure_bytes, house_style, inline_svg
from survpipe.reports.settings import ReportSettings

# These say which rows were used. They cast no doubt on what was found from those rows.
_ABOUT_THE_ROWS = {"rows_dropped", "no_time_at_risk"}
_MOST_WARNINGS = 12
_PIXELS_PER_INCH = 104

Shown = dict[str, Any]


@dataclass
class Part:
    """One analysis on a page. `name` is None for the data itself."""

    name: str | None
    section: Section
    error: str | None = None
    warnings: Sequence[ResultWarning] = ()
    downloads: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """What could not be shown although its numbers exist, and why."""

    @contextmanager
    def showing(self, what: str) -> Iterator[None]:
        """A fault in one section or figure is recorded, so that it does not cost the reader the page."""
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            self.faults.append(f"{what} could not be shown ({type(error).__name__}: {error}).")

    @property
    def anchor(self) -> str:
        return "data" if self.name is None else f"analysis-{self.name}"

    @property
    def folder(self) -> str:
        return "" if self.name is None else f"{self.name}/"

    @property
    def flagged(self) -> bool:
        return any(warning.code not in _ABOUT_THE_ROWS for warning in self.warnings)


class Composer:
    """Numbers the warnings, tables and figures of one page, in the order in which they are shown."""

    def __init__(self, settings: ReportSettings) -> None:
        self.files: dict[str, bytes] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self._drawn: dict[int, Shown] = {}
        self._formats = list(dict.fromkeys(settings.figure_formats))
        self._marks: dict[str, str] = {}
        self._table_count = self._figure_count = 0

    def export(self, part: Part, tables: dict[str, pd.DataFrame]) -> None:
        """Offer the tables as CSV."""
        self.tables |= {f"{part.folder}{name}.csv": table for name, table in tables.items()}
        part.downloads = list(tables)

    def draw(self, part: Part) -> None:
        """Figures are drawn before the page is laid out, since its first lines list those that failed."""
        for chart in part.section.charts:
            with part.showing(f"The figure `{chart.name}`"):
                self._drawn[id(chart)] = self._drawing(chart, part)

    def warnings(self, part: Part) -> list[Shown]:
        shown = [
            {"mark": self._mark(item), "message": item.message} for item in part.warnings[:_MOST_WARNINGS]
        ]
        if (rest := len(part.warnings) - len(shown)) > 0:
            shown.append({"mark": "W", "message": f"{rest:,} more are listed in {part.folder}summary.json."})
        return shown

    def blocks(self, blocks: Iterable[Block | None], part: Part) -> list[Shown]:
        return [
            self._block(block, part)
            for block in blocks
            if block is not None and (not isinstance(block, Chart) or id(block) in self._drawn)
        ]

    def _mark(self, warning: ResultWarning) -> str:
        return self._marks.setdefault(warning.message, f"W{len(self._marks) + 1}")

    def _block(self, block: Block, part: Part) -> Shown:
        if isinstance(block, Note):
            return {"kind": "note", "note": block}
        return self._table(block, part) if isinstance(block, Table) else self._chart(block, part)

    def _doubts(self, part: Part) -> list[tuple[str | None, Shown]]:
        """What each warning is about, and its mark. Those too many to list share a mark with no number."""
        return [
            (warning.about, {"mark": self._marks.get(warning.message, "W"), "message": warning.message})
            for warning in part.warnings
            if warning.code not in _ABOUT_THE_ROWS
        ]

    def _table(self, table: Table, part: Part) -> Shown:
        self._table_count += 1
        doubts = self._doubts(part)
        # A warning that names no row of any table may concern all of them.
        blocks = (*part.section.results, *part.section.diagnostics)
        named = {name for block in blocks if isinstance(block, Table) for row in block.about for name in row}
        return {
            "kind": "table",
            "number": self._table_count,
            "table": table,
            "marks": _distinct(
                mark for about, mark in doubts if about not in named or about in table.headers
            ),
            "row_marks": [
                _distinct(mark for about, mark in doubts if about in row)
                for row in table.about or [set() for _ in table.rows]
            ],
            "link": f"{part.folder}{table.source}.csv" if table.source else None,
        }

    def _chart(self, chart: Chart, part: Part) -> Shown:
        self._figure_count += 1
        return {
            **self._drawn[id(chart)],
            "kind": "chart",
            "number": self._figure_count,
            "caption": chart.caption,
            "marks": _distinct(mark for _, mark in self._doubts(part)),
        }

    def _drawing(self, chart: Chart, part: Part) -> Shown:
        with house_style():
            figure = draw_chart(chart)
            saved = {
                suffix: figure_bytes(figure, suffix) for suffix in dict.fromkeys(["svg", *self._formats])
            }
        links = {suffix: f"{part.folder}{chart.name}.{suffix}" for suffix in self._formats}
        self.files |= {path: saved[suffix] for suffix, path in links.items()}
        return {
            "svg": Markup(inline_svg(saved["svg"], f"f{len(self._drawn) + 1}")),
            "pixels": round(figure.get_figwidth() * _PIXELS_PER_INCH),
            "links": links,
        }


def _distinct(marks: Iterable[Shown]) -> list[Shown]:
    return list({mark["mark"]: mark for mark in marks}.values())


def digest(title: str, subtitle: str, parts: Sequence[Part]) -> dict[str, Any]:
    """The page's entry in the index; see `Page`."""
    doubtful = any(part.flagged for part in parts if part.name is None)
    return {
        "title": title,
        "subtitle": subtitle,
        "findings": [
            {
                "analysis": part.name,
                "text": " ".join(part.section.findings),
                "flagged": part.flagged or doubtful,
            }
            for part in parts
            if part.section.findings
        ],
        "warnings": [
            {"analysis": part.name, "code": warning.code, "message": warning.message}
            for part in parts
            for warning in part.warnings
        ],
        "failures": [
            *({"analysis": part.name, "error": part.error} for part in parts if part.error),
            *(
                {"analysis": part.name, "error": fault, "rendering": True}
                for part in parts
                for fault in part.faults
            ),
        ],
    }
