"""Options and estimates that the regressions share."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from survpipe.core.estimates import QUANTILE_TABLE, Points, Reader, main_terms

LogLocationScale = Literal["weibull", "exponential", "lognormal", "loglogistic"]
Diagnostics = Annotated[
    bool | None,
    Field(
        description="Residuals, and the likelihood-ratio and score tests, which need refits. Default: yes "
        "up to 50,000 rows, with tests per term up to 20 terms."
    ),
]

AT_STATED_COVARIATES: list[Reader] = [
    main_terms,
    replace(QUANTILE_TABLE, option="predict"),
    Points("survival", option="predict"),
]
"""A regression's estimates. Typical covariates differ between data sets, so they give none."""
