"""What a report says about each method: one function from a Result to a Section."""

from dataclasses import replace
from importlib import import_module

from survpipe.core.result import Result
from survpipe.observations.analysis import find_record
from survpipe.reports.blocks import Section, column, tabulate
from survpipe.reports.numbers import observed
from survpipe.reports.sections.common import cause_clause


def section_for(method: str, result: Result) -> Section:
    """The section that the method's record names, or else a plain one."""
    record = find_record(method)
    place = "studies.performance" if method == "study" else record.section
    if place is None:
        return _plain_section(method, result)
    module, _, name = place.partition(":")
    section = getattr(import_module(f"{__name__}.{module}"), name or "section")(result)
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
