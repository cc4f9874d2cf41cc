"""The effects of a regression's second formula, on the scale or on the odds of being cured."""

from dataclasses import replace

from survpipe.core.result import Result
from survpipe.reports.blocks import Block, Table, tabulate
from survpipe.reports.sections.common import TEST_COLUMNS
from survpipe.reports.sections.fitted import name_of_test
from survpipe.reports.sections.regression.effects import (
    coefficient_table,
    effect_findings,
    formula_text,
    term_cell,
)
from survpipe.reports.wording import capitalised


def second_formula_text(result: Result, name: str) -> str:
    return formula_text(_as_first(result, name))


def second_findings(result: Result, name: str, source: str, measure: str) -> list[str]:
    effects = result.tables.get(source)
    return [] if effects is None else effect_findings(_as_first(result, name), effects[1:], measure)


def second_blocks(result: Result, name: str, source: str, measure: str, of: str) -> list[Block | None]:
    """`of` is what the coefficients add to."""
    if len(effects := result.tables.get(source, ())) < 2:
        return []
    table = coefficient_table(_as_first(result, name), effects, capitalised(measure), "Coefficient")
    return [
        table and replace(table, caption=f"Coefficients of {of}.", source=source, in_full=None),
        _tests(result, name, of),
    ]


def _tests(result: Result, name: str, of: str) -> Table | None:
    tests = result.tables[f"{name}_tests"].dropna(subset="statistic").drop_duplicates("term")
    labels = {"Term": term_cell, "Test": name_of_test}
    return tabulate(f"Test of each term of {of}.", tests, labels, TEST_COLUMNS, source=f"{name}_tests")


def _as_first(result: Result, name: str) -> Result:
    """The wording of effects reads the formula and the reference levels of a result."""
    return Result(
        summary={"references": result.summary[f"{name}_references"]},
        options=result.options | {"formula": result.options[f"{name}_formula"]},
        warnings=[warning for warning in result.warnings if warning.about is None],
        roles=result.roles,
        unit=result.unit,
    )
