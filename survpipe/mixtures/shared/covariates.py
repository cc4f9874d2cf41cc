"""A mixture's formulas: what they learnt from the data, and the standardised columns of any rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.result import ResultWarning
from survpipe.core.state import stored_as
from survpipe.fits.rows import describe_rows, extrapolation_warnings
from survpipe.formulas.columns import Scaling, measure_columns
from survpipe.formulas.design import Design, build_design, check_formula
from survpipe.formulas.recipe import Recipe, as_frame
from survpipe.observations.analysis import formulas_among
from survpipe.observations.data import Observations
from survpipe.observations.record import Options

LocationFormula = Annotated[
    str | None,
    Field(description="Covariates of the location, with coefficients of their own in each population."),
]
MembershipFormula = Annotated[
    str | None, Field(description="Covariates of the proportions, which then follow a multinomial logit.")
]

_TAKEN = {"Intercept", "proportion", "log_scale", "log_shape"}


def formula_columns(options: Options) -> list[str]:
    """The `covariates` of both methods' records."""
    return [name for text in formulas_among(options).values() for name in check_formula(text).columns]


@stored_as("mixture_predictor")
@dataclass(frozen=True, eq=False)
class Predictor:
    """One formula. Its slopes are per standard deviation of each column that is not collinear."""

    recipe: Recipe
    columns: list[str]
    scaling: Scaling
    references: dict[str, str]
    typical: dict[str, Any]

    @property
    def kept(self) -> list[str]:
        return [name for name, lost in zip(self.columns, self.scaling.collinear, strict=True) if not lost]

    @property
    def spread(self) -> FloatArray:
        return self.scaling.scale[~self.scaling.collinear]

    @property
    def origin(self) -> FloatArray:
        """The standardised row in which every column is 0."""
        return -self.scaling.centre[~self.scaling.collinear] / self.spread

    def matrix(self, rows: pd.DataFrame) -> FloatArray:
        """NaN in a row that lacks a value, or that collinearity leaves open."""
        return self.scaling.for_new(self.recipe.for_new(rows)[0])


@stored_as("mixture_covariates")
@dataclass(frozen=True, eq=False)
class Covariates:
    location: Predictor | None = None
    membership: Predictor | None = None
    profiles: list[dict[str, Any]] = field(default_factory=list)
    """The option `predict`."""

    def __bool__(self) -> bool:
        return bool(self.predictors)

    @property
    def predictors(self) -> list[Predictor]:
        return [each for each in (self.location, self.membership) if each]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.predictors for name in each.recipe.variables))

    @property
    def slopes(self) -> tuple[int, int]:
        """How many the location has, and how many the membership."""
        location, membership = (len(each.kept) if each else 0 for each in (self.location, self.membership))
        return location, membership

    def matrices(self, rows: pd.DataFrame | None) -> tuple[FloatArray, FloatArray]:
        """Of the location and the membership. With no `rows`, one row at the mean of every column."""
        location, membership = (
            each.matrix(rows)
            if each and rows is not None
            else np.zeros((1 if rows is None else len(rows), size))
            for each, size in zip((self.location, self.membership), self.slopes, strict=True)
        )
        return location, membership

    def summary(self) -> dict[str, Any]:
        references = {name: level for each in self.predictors for name, level in each.references.items()}
        return {"slopes": self.slopes[0], "references": references} if self else {}

    def require_complete(self, rows: pd.DataFrame) -> None:
        for each in self.predictors:
            each.recipe.require_complete(rows)

    def warnings(self) -> list[ResultWarning]:
        rows, found = as_frame(self.profiles), []
        for each in self.predictors:
            found += each.scaling.warnings(each.columns)
            found += extrapolation_warnings(each.recipe, rows, describe_rows(rows)) if self.profiles else []
        return found

    @classmethod
    def read(
        cls,
        data: Observations,
        formula: str | None,
        membership_formula: str | None,
        predict: Sequence[Mapping[str, Any]],
    ) -> tuple[Self, Observations]:
        """With the rows that have every covariate."""
        formulas = formula, membership_formula
        named = {name for text in formulas if text is not None for name in check_formula(text).columns}
        if labels := [name for name in data.columns_of("population") if name in named]:
            raise InputError(
                f"{labels[0]} labels the populations, so it cannot be a covariate too. Take it out of the "
                "formula: each population already has coefficients of its own."
            )
        # Each formula must learn its levels and knots from the rows that both can use.
        for _ in range(2):
            before, designs = len(data), []
            for text in formulas:
                designs.append(None if text is None else build_design(data, text))
                data = data if designs[-1] is None else designs[-1].data
            if len(data) == before:
                break
        location, membership = map(_predictor, designs)
        covariates = cls(location, membership, [dict(row) for row in predict])
        covariates._check(data)
        return covariates, data

    def _check(self, data: Observations) -> None:
        known = self.variables
        if unknown := [name for row in self.profiles for name in row if name not in known]:
            advice = did_you_mean(unknown[0], known) if known else "Give a `formula`, or leave `predict` out."
            raise InputError(f"predict: no formula has the column {unknown[0]!r}. {advice}")
        if self.profiles:
            self.require_complete(as_frame(self.profiles))
        if known and data.subjects < data.count.sum():
            raise InputError(
                f"{data.account.source}: a mixture's covariates must stay the same while a subject is "
                f"followed, and some subjects have several rows that differ in {listing(known)}, or "
                "that leave a gap. Keep one row for each subject, with the values at the start."
            )


def _predictor(design: Design | None) -> Predictor | None:
    if design is None:
        return None
    if design.offset is not None:
        raise InputError(
            "A mixture's formula cannot have an offset. Make it an ordinary term, or leave it out."
        )
    if taken := [name for name in design.columns if name in _TAKEN]:
        raise InputError(f"A mixture has a term {taken[0]} of its own. Write I({taken[0]}) in the formula.")
    scaling = measure_columns(design.matrix, design.data.count)
    return Predictor(design.recipe, design.columns, scaling, design.references, design.typical())
