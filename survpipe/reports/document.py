"""A report in the order in which it is read. The page, the Word document and the workbook all show this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from survpipe.core.errors import did_you_mean
from survpipe.reports.blocks import Block, Chart, Heading, Table
from survpipe.reports.parts import Part
from survpipe.reports.settings import Presentation

FINDINGS = "Findings"
_CHAPTERS = ("findings", "data", "results", "diagnostics", "methods", "provenance")


@dataclass(frozen=True)
class Passage:
    """What one chapter has of one part."""

    part: Part
    blocks: Sequence[Block | None] = ()
    text: str = ""
    titled: bool = True
    alerts: bool = False
    """Whether the part's failures and warnings are spelled out here."""

    @property
    def paragraphs(self) -> list[str]:
        return [text.strip() for text in self.text.splitlines()]

    @property
    def is_empty(self) -> bool:
        alerts = self.alerts and (self.part.failures or self.part.warnings)
        return not (self.text or alerts or any(self.blocks))


@dataclass(frozen=True)
class Chapter:
    title: str
    passages: Sequence[Passage] = ()
    entries: Sequence[tuple[str, str]] = ()
    """Names and values."""
    appendix: bool = False

    @property
    def key(self) -> str:
        return self.title.lower().replace(" ", "-")


@dataclass(frozen=True)
class Document:
    project: str
    title: str
    subtitle: str
    description: str | None
    chapters: Sequence[Chapter]
    parts: Sequence[Part]
    """Those that have files or warnings of their own."""


def for_sending(document: Document, settings: Presentation) -> Document:
    """Without what the sender omits, and with the appendices last. No warning or failure is ever lost."""
    chapters = []
    for chapter in document.chapters:
        passages = [_shortened(passage, chapter, settings.omit) for passage in chapter.passages]
        omitted = chapter.key in settings.omit
        if omitted and chapter.title == FINDINGS:
            chapter, passages = Chapter("Warnings"), [replace(passage, text="") for passage in passages]
        elif omitted:
            continue
        passages = [passage for passage in passages if not passage.is_empty]
        if passages or chapter.entries:
            chapters.append(replace(chapter, passages=passages, appendix=chapter.key in settings.appendix))
    return replace(document, chapters=sorted(chapters, key=lambda chapter: chapter.appendix))


def unmatched_omissions(document: Document, omit: Sequence[str]) -> Iterator[str]:
    """A message for each entry of `omit` that names nothing, as a typo would."""
    names = [*_CHAPTERS, *(part.name for part in document.parts if part.name)]
    names += [
        name for part in document.parts for block in part.section.blocks for name in _names(part, block)
    ]
    for pattern in omit:
        if not any(fnmatchcase(name, pattern) for name in names):
            yield f"report.omit: {pattern!r} is nothing in this report. {did_you_mean(pattern, names)}"


def _shortened(passage: Passage, chapter: Chapter, omit: Sequence[str]) -> Passage:
    def omitted(name: str | None) -> bool:
        return name is not None and any(fnmatchcase(name, pattern) for pattern in omit)

    part = passage.part
    # An omitted analysis keeps its finding and its methods, since a main table may rest on it.
    if omitted(part.name) and chapter.key in ("results", "diagnostics"):
        return Passage(part)
    kept = [block for block in passage.blocks if block and not any(map(omitted, _names(part, block)))]
    blocks = [
        block
        for block, following in zip(kept, [*kept[1:], None], strict=False)
        if not isinstance(block, Heading) or not isinstance(following, Heading | None)
    ]
    return replace(passage, blocks=blocks)


def _names(part: Part, block: Block) -> list[str]:
    """As its file beside the page is named. The suffix tells a table from a figure of the same name."""
    if not isinstance(block, Table | Chart) or not block.name:
        return []
    name = part.folder + block.name
    return [name, f"{name}.table" if isinstance(block, Table) else f"{name}.figure"]
