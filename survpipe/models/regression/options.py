"""Options and estimates that the regressions share."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.estimates import (
    EVERYONE,
    NUMBERS,
    QUANTILE_TABLE,
    Found,
    Points,
    Reader,
    main_terms,
    table_rows,
)
from survpipe.core.options import Positive
from survpipe.core.result import Result

LogLocationScale = Literal["weibull", "exponential", "lognormal", "loglogistic"]
Diagnostics = Annotated[
    bool | None,
    Field(
        description="Residuals, and the likelihood-ratio and score tests, which need refits. Default: yes "
        "up to 50,000 rows, with tests per term up to 20 terms."
    ),
]
Horizon = Annotated[
    Positive | None,
    Field(description="A time, often beyond the data, up to which curves are drawn and the mean is taken."),
]

AT_STATED_COVARIATES: list[Reader] = [
    main_terms,
    replace(QUANTILE_TABLE, option="predict"),
    Points("survival", option="predict"),
]
"""A regression's estimates. Typical covariates differ between data sets, so they give none."""
RESTRICTED_MEAN = Points("restricted_mean", "restricted_mean", "horizon", NUMBERS)


def at_fixed_covariates(*readers: Reader) -> Reader:
    """Reads predictions only at covariates that were stated, or where there are none."""

    def read(result: Result, everyone: str) -> Found:
        if result.options["predict"] or (result.tables["fitted"]["profile"] == EVERYONE).all():
            for reader in readers:
                for (population, term), numbers in reader(result, everyone):
                    yield (everyone if population == EVERYONE else population, term), numbers

    return read


def second_terms(name: str, parameter: str) -> Reader:
    """Reads the coefficients of `<name>_formula`, under their names in the covariance."""

    def read(result: Result, everyone: str) -> Found:
        if (table := result.tables.get(f"{name}_coefficients")) is not None:
            names = [parameter, *(f"{parameter}[{term}]" for term in table["term"][1:])]
            listed = int(parameter in result.tables["coefficients"]["term"].tolist())
            yield from table_rows(table[listed:], names[listed:], everyone)

    return read
