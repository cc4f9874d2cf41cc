"""One analysis as a report holds it: its section, its drawn figures, and what went wrong."""

import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from survpipe.core.result import ResultWarning
from survpipe.reports.blocks import Chart, Section
from survpipe.reports.figures.canvas import draw_chart, figure_bytes, house_style
from survpipe.reports.settings import ReportSettings

# These say which rows were used. They cast no doubt on what was found from those rows.
_ABOUT_THE_ROWS = {"rows_dropped", "no_time_at_risk"}


def casts_doubt(warning: ResultWarning) -> bool:
    return warning.code not in _ABOUT_THE_ROWS


class Drawing(NamedTuple):
    """A figure's size in inches, and its bytes by format."""

    width: float
    height: float
    saved: Mapping[str, bytes]


def _drawing(chart: Chart, settings: ReportSettings) -> Drawing:
    formats: set[str] = set(settings.figure_formats)
    if chart.legible:
        formats |= {"svg", "png"} if "docx" in settings.formats else {"svg"}
    with house_style():
        figure = draw_chart(chart)
        saved = {suffix: figure_bytes(figure, suffix) for suffix in sorted(formats)}
    return Drawing(figure.get_figwidth(), figure.get_figheight(), saved)


@dataclass(eq=False)
class Part:
    """`name` is None for the data itself."""

    name: str | None
    section: Section
    error: str | None = None
    warnings: Sequence[ResultWarning] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Offered as CSV."""
    drawings: dict[str, Drawing] = field(default_factory=dict)
    """By the name of the chart."""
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

    def draw(self, settings: ReportSettings, drawn: dict[str, Drawing] | None = None) -> None:
        """Figures are drawn before a report is laid out, since its first lines list those that failed."""
        drawn = {} if drawn is None else drawn
        for chart in self.section.charts:
            with self.showing(f"The figure `{chart.name}`"):
                if (path := self.folder + chart.name) not in drawn:
                    drawn[path] = _drawing(chart, settings)
                self.drawings[chart.name] = drawn[path]

    @property
    def anchor(self) -> str:
        return "data" if self.name is None else f"analysis-{self.name}"

    @property
    def folder(self) -> str:
        return "" if self.name is None else f"{self.name}/"

    @property
    def failures(self) -> list[str]:
        return [self.error, *self.faults] if self.error else self.faults

    @property
    def doubts(self) -> list[ResultWarning]:
        """The warnings that mark numbers."""
        return list(filter(casts_doubt, self.warnings))


def _in_one_paragraph(section: Section) -> str:
    scope = [f"{section.scope.title}."] if section.scope else []
    return " ".join(text.strip() for text in (*scope, *section.findings))


def digest(title: str, subtitle: str, parts: Sequence[Part]) -> dict[str, Any]:
    """The page's entry in the index; see `Page`."""
    doubtful = any(part.doubts for part in parts if part.name is None)
    return {
        "title": title,
        "subtitle": subtitle,
        "findings": [
            {
                "analysis": part.name,
                "text": _in_one_paragraph(part.section),
                "flagged": bool(part.doubts) or doubtful,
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
