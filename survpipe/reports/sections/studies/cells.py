"""A measure with its Monte Carlo error, as a cell of a table."""

from survpipe.reports import numbers
from survpipe.reports.blocks import Cell, Row
from survpipe.reports.cells import composite

MOST_ROWS = 600
MCSE_NOTE = "Monte Carlo standard errors are in brackets."

Labels = dict[str, str | Cell]


def with_mcse(name: str, factor: float = 1.0, digits: int = 1) -> Cell:
    def cell(row: Row) -> str:
        if not numbers.exists(row[name]):
            return numbers.MISSING
        value, error = numbers.with_error(factor * row[name], factor * row[f"{name}_mcse"], digits)
        return composite("{value} ({MCSE})", value=value, MCSE=error)

    return cell


def percent_with_mcse(name: str) -> Cell:
    def cell(row: Row) -> str:
        if not numbers.exists(row[name]):
            return numbers.MISSING
        share, error = numbers.percents(row[name], row[f"{name}_mcse"])
        return composite("{value}% ({MCSE})", value=share, MCSE=error)

    return cell
