"""Types of options that several analyses share. Their descriptions become the config reference."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

Probability = Annotated[float, Field(gt=0, lt=1)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]

Level = Annotated[Probability, Field(description="Confidence level of every interval.")]
Probabilities = Annotated[
    Sequence[Probability], Field(description="Shares failed at which quantiles are given; 0.1 is B10.")
]
Times = Annotated[Sequence[Finite], Field(description="Landmark times at which estimates are given.")]
Interval = Annotated[
    Literal["wald", "profile"],
    Field(description="`wald` uses the observed information; `profile` inverts the likelihood ratio."),
]
ParametricInterval = Annotated[
    Literal["wald", "profile", "calibrated"],
    Field(
        description="`wald` uses the observed information; `profile` inverts the likelihood ratio; "
        "`calibrated` simulates that ratio's critical value, and suits few events."
    ),
]
PROFILED = ("profile", "calibrated")
"""The intervals that invert the likelihood ratio."""
DrawCount = Annotated[
    int, Field(ge=19, le=100_000, description="How many data sets are drawn for simulated limits.")
]
Seed = Annotated[
    int, Field(ge=0, description="The seed of the draws. In a study each replicate adds its own.")
]
CensoringTime = Annotated[
    Finite | str | None,
    Field(description="For calibrated limits: when each unit's observation was to end; a time or a column."),
]
Sides = Annotated[
    Literal["two", "lower", "upper"],
    Field(description="`lower` or `upper` gives that limit alone, with all of 1 - level beyond it."),
]
NullCoefficients = Annotated[
    dict[str, Finite] | None,
    Field(description="Coefficients under the hypothesis of the tables of tests. Those left out are 0."),
]
Predict = Annotated[
    Sequence[dict[str, bool | int | Finite | str]],
    Field(description="Covariate values to predict at, such as `[{age: 60, arm: b}]`."),
]
Formula = Annotated[str, Field(description="Covariates, such as `age + C(stage) + log(dose)`.")]

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
# With the data themselves that makes 2,000, so the usual levels fall on whole ranks.
DRAWS = 1999


def increasing_breaks(most: int) -> AfterValidator:
    def check(breaks: Sequence[float] | None) -> Sequence[float] | None:
        if breaks is None:
            return None
        if not 1 <= len(breaks) <= most:
            raise ValueError(f"give from 1 to {most:,} breaks, not {len(breaks):,}.")
        if not all(first < second for first, second in pairwise([-math.inf, *breaks])):
            raise ValueError("breaks must be numbers in increasing order.")
        return breaks

    return AfterValidator(check)
