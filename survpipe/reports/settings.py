"""The config's `report` key."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat

from survpipe.core.errors import did_you_mean
from survpipe.core.validation import Settings

Word = Annotated[str, Field(min_length=1)]
Noun = Word | tuple[Word, Word]


class Words(Settings):
    """The report's words, as they are written inside a sentence."""

    subject: Noun | None = None
    """Such as `patient`, or with an irregular plural `[woman, women]`."""
    event: Noun | None = None
    """Such as `death`."""
    survival: Word | None = None
    """What a curve shows, such as `progression-free survival`."""
    life: Word | None = None
    """What has a median and a mean. By default, the word for `survival`."""
    time: Word | None = None
    """The time axis, such as `time since randomisation`."""


def _named_set(words: Any) -> Any:
    if isinstance(words, str) and words not in _SETS:
        raise ValueError(f"there is no set of words {words!r}. {did_you_mean(words, _SETS)}")
    return words


_SETS = {
    "clinical": {"subject": "patient"},
    "reliability": {"subject": "unit", "event": "failure", "survival": "reliability", "life": "life"},
}


class Presentation(Settings):
    """What a dataset's own `report` may change."""

    words: Annotated[Words | Literal["clinical", "reliability"] | None, BeforeValidator(_named_set)] = None
    """A set of words for the subjects and their event, or your own."""
    ticks: Annotated[float, Field(gt=0, allow_inf_nan=False)] | tuple[FiniteFloat, ...] | None = None
    """The step of time axes and numbers at risk, or a list of times. By default, one that suits the unit."""
    annotate_curves: bool = False
    """Write the hazard ratio and the rank test's p-value on Kaplan-Meier figures."""
    p_digits: Annotated[int, Field(ge=2, le=8)] | None = None
    """Decimals of every p-value. By default two or three, as its size needs."""
    appendix: tuple[Literal["data", "results", "diagnostics", "methods", "provenance"], ...] = (
        "diagnostics",
        "provenance",
    )
    """Chapters that the Word document has at its end, as appendices."""
    omit: tuple[str, ...] = ()
    """Chapters, analyses, or tables and figures as `analysis/name`, that Word and Excel leave out."""

    @property
    def vocabulary(self) -> Words:
        return Words(**_SETS[self.words]) if isinstance(self.words, str) else self.words or Words()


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
