"""What a report says about each method: one function from a Result to a Section."""

from collections.abc import Callable
from dataclasses import replace

from survpipe.core.result import Result
from survpipe.reports.blocks import Section, column, tabulate
from survpipe.reports.numbers import observed
from survpipe.reports.sections.common import cause_clause
from survpipe.reports.sections.mixtures import fits as mixtures
from survpipe.reports.sections.models import compare_families, cox, life_test, parametric, regression
from survpipe.reports.sections.nonparametric import (
    aalen_johansen,
    ecdf,
    hazards,
    kaplan_meier,
    logrank,
    nelson_aalen,
    rank_regression,
    turnbull,
)
from survpipe.reports.sections.studies import performance as study

SECTIONS: dict[str, Callable[[Result], Section]] = {
    "kaplan_meier": kaplan_meier.section,
    "nelson_aalen": nelson_aalen.section,
    "turnbull": turnbull.section,
    "aalen_johansen": aalen_johansen.section,
    "life_table": hazards.life_table_section,
    "hazard": hazards.hazard_section,
    "ecdf": ecdf.section,
    "logrank": logrank.section,
    "rank_regression": rank_regression.section,
    "parametric": parametric.section,
    "compare_families": compare_families.section,
    "aft": regression.section,
    "parametric_ph": regression.section,
    "life_test": life_test.section,
    "cox": cox.section,
    "pla": mixtures.pla_section,
    "lvpla": mixtures.lvpla_section,
    "study": study.section,
}


def section_for(method: str, result: Result) -> Section:
    """A method with no section of its own gets the first rows of each table."""
    if method in SECTIONS:
        section = SECTIONS[method](result)
        # Survival with other causes censored is easily misread, so the findings say what it is.
        caveat = cause_clause(result).strip() if section.findings and method != "aalen_johansen" else ""
        return replace(section, findings=[*section.findings, caveat]) if caveat else section
    tables = []
    for name, frame in result.tables.items():
        numeric = frame.select_dtypes("number").columns
        labels = {key: key for key in frame.columns if key not in numeric}
        values = {key: column(key, observed) for key in numeric}
        tables.append(tabulate(f"{name}.", frame, labels, values, source=name, limit=20))
    return Section(method, results=tables)
