"""Where `estimates()` finds a mixture's rows."""

import pandas as pd

from survpipe.core.estimates import Found, Points, Reader, main_terms, table_rows
from survpipe.core.result import Result
from survpipe.mixtures.shared.coefficients import MEMBERSHIP
from survpipe.mixtures.shared.parameters import PROPORTION


def _shares(result: Result, everyone: str) -> Found:
    """Beside the coefficients: those of the membership, or else the proportions."""
    if (table := result.tables.get("membership_coefficients")) is not None:
        yield from table_rows(table, MEMBERSHIP + table["term"], everyone)
    elif "coefficients" in result.tables:
        table = result.tables.get("parameters", pd.DataFrame({"term": []}))
        table = table[table["term"] == PROPORTION]
        yield from table_rows(table, table["term"], everyone)


def _landmarks(result: Result, everyone: str) -> Found:
    """The mean covariates differ between data sets, so they give none."""
    return Points("landmarks", option="predict" if "coefficients" in result.tables else None)(
        result, everyone
    )


ESTIMATES: list[Reader] = [main_terms, _shares, _landmarks]
