"""What a report says about each method: one function from a Result to a Section."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

from survpipe.core.result import Result
from survpipe.observations.analysis import find_record
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.reports.blocks import Block, Chart, Scope, Section, Table, column, tabulate
from survpipe.reports.numbers import observed, whole
from survpipe.reports.sections.bootstrap import with_bootstrap
from survpipe.reports.sections.common import cause_clause
from survpipe.reports.sections.levels.names import selection_title
from survpipe.reports.sections.levels.section import levels_section


def section_for(
    method: str, result: Result, amend: Callable[[Result, Section], Section] = lambda _, section: section
) -> Section:
    """The section that the method's record names, or else a plain one. `amend` sees that of each level."""

    def own_section(own: Result) -> Section:
        return amend(own, _own_section(method, own))

    if isinstance(result, ResultsByLevel):
        section = levels_section(result, own_section, partial(_plain_section, method, result))
    else:
        section = own_section(result)
    return _with_selection(section, result) if result.selection else section


def _with_selection(section: Section, result: Result) -> Section:
    """A table or figure that is copied on its own must still say whose rows it has."""
    title, kept = selection_title(result), result.selection or {}

    def titled(blocks: Sequence[Block | None]) -> list[Block | None]:
        return [
            replace(block, caption=f"{title}. {block.caption}") if isinstance(block, Table | Chart) else block
            for block in blocks
        ]

    share = "all" if kept["rows"] == kept["of"] else f"{whole(kept['rows'])} of the"
    rows = f"The rows where {kept['rule']} were used: {share} {whole(kept['of'])}."
    return Section(
        f"{section.title}: {title}",
        section.findings,
        titled(section.results),
        titled(section.diagnostics),
        section.methods,
        baseline=titled(section.baseline),
        main=titled(section.main),
        scope=Scope(title, rows),
    )


def _own_section(method: str, result: Result) -> Section:
    record = find_record(method)
    place = "studies.performance" if method == "study" else record.section
    if place is None:
        return with_bootstrap(_plain_section(method, result), result)
    module, _, name = place.partition(":")
    section = getattr(import_module(f"{__name__}.{module}"), name or "section")(result)
    section = with_bootstrap(section, result)
    if "censoring_rule" in result.summary and section.findings:
        # The default analyses give one fit twice, and the reader must know which limits to quote.
        note = "These limits are calibrated. With few events, quote them in place of Wald limits."
        section = replace(section, findings=[*section.findings, note])
    if not section.findings or record.separates_causes or not (caveat := cause_clause(result).strip()):
        return section
    # Survival with other causes censored is easily misread, so the findings say what it is.
    return replace(section, findings=[*section.findings, caveat])


def _plain_section(method: str, result: Result) -> Section:
    """The first rows of each table."""
    tables = []
    for name, frame in result.tables.items():
        numeric = frame.select_dtypes("number").columns
        labels = {key: key for key in frame.columns if key not in numeric}
        values = {key: column(key, observed) for key in numeric}
        tables.append(tabulate(f"{name}.", frame, labels, values, source=name, limit=20))
    return Section(method, results=tables)
