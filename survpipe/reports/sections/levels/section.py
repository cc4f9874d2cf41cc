"""The table across the levels; and where they are few, the method's own section for each."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from survpipe.core.result import Result
from survpipe.observations.subsets.results import Level, ResultsByLevel
from survpipe.reports.blocks import Block, Chart, Heading, Section, Table
from survpipe.reports.numbers import whole
from survpipe.reports.sections.levels.names import level_header, level_title
from survpipe.reports.sections.levels.overview import MOST_SECTIONS, overview


def levels_section(
    stacked: ResultsByLevel, section_of: Callable[[Result], Section], plain: Callable[[], Section]
) -> Section:
    """`plain` lists the stacked tables, for many levels of a method that has no estimates."""
    header, fitted = level_header(stacked), list(stacked.fitted())
    few = len(stacked.levels) <= MOST_SECTIONS
    sections = [(level, section_of(result)) for level, result in (fitted if few else fitted[:1])]
    first = sections[0][1]
    title, across = f"{first.title}, for each {header}", overview(stacked, first.title)
    methods = f"Each {header} was analysed on its own."
    if len({section.methods for _, section in sections}) > 1 or not few:
        methods += f" For {level_title(stacked, sections[0][0].labels)}:"
    methods += f" {first.methods}"
    if not few:
        failed = stacked.summary["failed"]
        lacking = f", of which {whole(failed)} gave no result" if failed else ""
        findings = [f"There are {whole(len(stacked.levels))} levels of {header}{lacking}.", *across.findings]
        return Section(title, findings, across.results or plain().results, methods=methods, main=across.main)

    names = frozenset(level.name for level in stacked.levels)

    def blocks(place: str, headed: bool) -> Iterator[Block]:
        for (level, section), suffix in zip(sections, _suffixes([each for each, _ in sections]), strict=True):
            name, own = level_title(stacked, level.labels), list(filter(None, getattr(section, place)))
            yield from [Heading(name)] if own and headed else []
            yield from (_of_level(block, level, name, suffix, names) for block in own)

    findings = [
        f"{level_title(stacked, level.labels)}: {' '.join(section.findings)}\n"
        for level, section in sections
        if section.findings
    ]
    return Section(
        title,
        findings,
        [*across.results, *blocks("results", headed=True)],
        list(blocks("diagnostics", headed=True)),
        methods,
        baseline=list(blocks("baseline", headed=False)),
        main=[*across.main, *blocks("main", headed=False)],
    )


def _suffixes(levels: Sequence[Level]) -> list[str]:
    """Of the figures' files. Labels that would not tell them apart give way to numbers."""
    words = ["-".join(re.findall("[a-z0-9]+", level.name.lower()))[:40] for level in levels]
    return words if all(words) and len(set(words)) == len(words) else [str(i + 1) for i in range(len(words))]


def _of_level(block: Block, level: Level, title: str, suffix: str, names: frozenset[str]) -> Block:
    if isinstance(block, Chart):
        caption, others = f"{title}. {block.caption}", names - {level.name}
        return replace(block, name=f"{block.name}-{suffix}", caption=caption, not_about=others)
    if isinstance(block, Table):
        about = [{level.name} for _ in block.rows]
        return replace(block, caption=f"{title}. {block.caption}", about=about)
    return block
