"""The config's `report` key."""

from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.validation import Settings


class Presentation(Settings):
    """What a dataset's own `report` may change."""

    p_digits: Annotated[int, Field(ge=2, le=8)] | None = None
    """Decimals of every p-value. By default two or three, as its size needs."""
    appendix: tuple[Literal["data", "results", "diagnostics", "methods", "provenance"], ...] = (
        "diagnostics",
        "provenance",
    )
    """Chapters that the Word document has at its end, as appendices."""
    omit: tuple[str, ...] = ()
    """Chapters, analyses, or tables and figures as `analysis/name`, that Word and Excel leave out."""


class ReportSettings(Presentation):
    """How the reports look. Changing these refits nothing."""

    title: str = "Survival analysis"
    """The heading of the index, repeated above the title of every page."""
    formats: tuple[Literal["html", "docx", "xlsx"], ...] = ("html",)
    """`docx` writes `report.docx`, and `xlsx` writes `tables.xlsx`. The page is always written."""
    figure_formats: tuple[Literal["svg", "pdf", "png"], ...] = ("svg",)
    """Formats in which each figure is saved beside its page. The page has its own copy of each."""
    paper: Literal["a4", "letter"] = "a4"
    """The size of the Word document's pages."""
