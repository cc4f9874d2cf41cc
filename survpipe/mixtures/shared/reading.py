"""From observations and options to a mixture problem, refusing what the methods cannot use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, counted, did_you_mean, listing, name_lines
from survpipe.core.options import Probability
from survpipe.core.result import ResultWarning
from survpipe.families import Family, FamilyName, get_family
from survpipe.formulas.columns import measure_columns
from survpipe.likelihood.sample import Sample, sample_of
from survpipe.mixtures.shared.covariates import Covariates
from survpipe.mixtures.shared.problem import (
    Problem,
    covariates_of,
    distinct_exact_values,
    membership_of,
    with_covariates,
)
from survpipe.observations.data import Observations
from survpipe.observations.labels import label_text
from survpipe.observations.record import Options

Value = TypeVar("Value")

NEEDS = {
    "population": "needs the column role `population`, which labels the rows that are not censored. "
    "For a single population, use `parametric`."
}
MAX_POPULATIONS = 100
_PROPORTIONS_ROUNDED = 2e-3


def keys_as_labels(value: Any) -> Any:
    return {label_text(key): item for key, item in value.items()} if isinstance(value, Mapping) else value


Families = Annotated[
    FamilyName | dict[str, FamilyName],
    BeforeValidator(keys_as_labels),
    Field(description="The family of every population, or a mapping from each population to its own."),
]
Proportions = Annotated[
    Literal["estimated"] | dict[str, Probability] | list[Probability] | None,
    BeforeValidator(keys_as_labels),
    Field(
        description="Adds each row's log proportion to the objective: known values, by population or in "
        "sorted order, or `estimated` by PLA. Left out, the objective is as published."
    ),
]
Details = Annotated[
    bool, Field(description="Whether to make the tables behind the figures, and for `lvpla` to fit PLA too.")
]


@dataclass(frozen=True, eq=False)
class Mixture:
    """A problem, and what ties it to the data."""

    data: Observations
    names: list[str]
    problem: Problem
    unlabelled: IntArray
    """The positions in `data` of the rows of unknown population."""
    windows: Sample | None
    covariates: Covariates

    def summary(self) -> dict[str, Any]:
        families = {name: family.name for name, family in zip(self.names, self.problem.families, strict=True)}
        regions = self.problem.regions
        events = int(self.problem.weight[regions.lower == regions.upper].sum())
        counts = {"n": self.data.subjects, "unlabelled": self.problem.unlabelled}
        return {
            "families": families,
            **counts,
            **({"unlabelled_exact": events} if events else {}),
            **self.covariates.summary(),
        }

    def warnings(self) -> list[ResultWarning]:
        """Of the rows that were dropped, and of the formulas."""
        return [*self.data.warnings, *self.covariates.warnings()]

    def undetermined_warnings(self) -> list[ResultWarning]:
        warnings = []
        for i in np.flatnonzero(self.problem.undetermined):
            name, family, rows = self.names[i], self.problem.families[i], self.problem.labelled[i]
            values = distinct_exact_values(rows)
            cause = (
                f"has {counted(values, 'distinct exact value')}, too few for the {family.name} family, so "
                "its likelihood has no bounded maximum"
                if values < family.size
                else f"has no finite {family.name} estimate from its own rows"
            )
            advice = (
                "Merge it with another population, exclude it, or give it a family with fewer parameters."
            )
            if self.covariates.location and self.problem.slopes and values >= family.size:
                cause, advice = _regression_fault(rows, self.covariates.location.kept)
            message = f"The population {name!r} {cause}, and the mixture has no estimate. {advice}"
            warnings.append(ResultWarning("no_finite_estimate", message, name))
        return warnings


def _regression_fault(rows: Sample, columns: Sequence[str]) -> tuple[str, str]:
    """Why a population's own rows do not determine its regression, and what to do."""
    failed = rows.upper < np.inf
    lost = measure_columns(covariates_of(rows)[failed]).collinear
    if lost.any() and failed.sum() > len(columns) + 1:
        names = listing([name for name, gone in zip(columns, lost, strict=True) if gone])
        cause = f"has no events that show the effect of {names}, as when a level has none"
        return cause, "Merge that level with another, or take the term out of `formula`."
    cause = f"has no finite estimate of {counted(len(columns), 'slope')} and a law from its own rows"
    return cause, "Use fewer terms in `formula`, or merge it with another population."


def check_populations(data: Observations, options: Options) -> None:
    """The `check` of both methods' records."""
    names = data.labels("population")[1]
    if len(names) < 2:
        raise InputError(
            f"a mixture needs two or more populations, and found {listing(names) or 'none'} in "
            f"{data.account.source}. For a single population, use `parametric`."
        )
    if len(names) > MAX_POPULATIONS:
        raise InputError(
            f"a mixture may have {MAX_POPULATIONS} populations, and found {len(names):,} in "
            f"{data.account.source}. Check the column of the role `population`, or merge some with `recode`."
        )
    if data.has("cluster"):
        raise InputError(
            f"A mixture has no robust errors. If the rows are independent, set `{data.without_robust}`."
        )
    families_of(options["family"], names)
    if isinstance(options.get("proportions"), dict | list):
        known_proportions(options["proportions"], names)


def families_of(family: str | Mapping[str, str], names: Sequence[str]) -> list[Family]:
    chosen = [family] * len(names) if isinstance(family, str) else in_order("family", family, names)
    if edged := sorted(name for name in chosen if get_family(name).has_threshold):
        raise InputError(
            f"A mixture cannot use the {edged[0]} family, whose lifetimes start at one of its parameters. "
            "Choose another, such as weibull or loglogistic."
        )
    return [get_family(name) for name in chosen]


def read_mixture(
    data: Observations,
    family: str | Mapping[str, str],
    formula: str | None = None,
    membership_formula: str | None = None,
    predict: Sequence[Mapping[str, Any]] = (),
    *,
    nameless_events: bool = False,
) -> Mixture:
    """`nameless_events` says whether an exact row may lack its population."""
    covariates, data = Covariates.read(data, formula, membership_formula, predict)
    if covariates:
        # Dropping the rows that lack a covariate may have taken a whole population.
        check_populations(data, {"family": family})
    codes, names = data.labels("population")
    families = families_of(family, names)
    if (nameless := data.exact & (codes < 0)).any():
        alike = len({each.discrete for each in families}) == 1
        if not (nameless_events and alike):
            other = ", or use `pla`" if alike else ", since a discrete and a continuous law cannot share it"
            raise InputError(
                f"{data.account.source}: a row with an exact time must show its population "
                f"({name_lines(data.line[nameless].tolist())}). Fill it in, or exclude the row{other}."
            )
    sample = _checked_sample(data, families, codes)
    if covariates:
        sample = with_covariates(sample, *covariates.matrices(data.source.reset_index(drop=True)))
    sample, windows = _inside_windows(sample)
    problem = Problem.of(families, sample, codes)
    return Mixture(data, names, problem, np.flatnonzero(codes < 0), windows, covariates)


def in_order(option: str, values: Mapping[str, Value], names: Sequence[str]) -> list[Value]:
    """The value of an option for each population."""
    for name in values:
        if name not in names:
            raise InputError(
                f"`{option}` names {name!r}, which is not a population. {did_you_mean(name, names)}"
            )
    if missing := [repr(name) for name in names if name not in values]:
        raise InputError(f"`{option}` must name every population, and lacks {listing(missing)}.")
    return [values[name] for name in names]


def known_proportions(given: Mapping[str, float] | Sequence[float], names: Sequence[str]) -> FloatArray:
    values = np.array(in_order("proportions", given, names) if isinstance(given, Mapping) else given)
    if len(values) != len(names):
        raise InputError(
            f"`proportions` needs one value for each of {listing(names)}, and has {len(values)}."
        )
    if abs(values.sum() - 1) > _PROPORTIONS_ROUNDED:
        raise InputError(f"`proportions` must add up to 1, not {values.sum():.6g}.")
    return values / values.sum()


def _checked_sample(data: Observations, families: list[Family], codes: IntArray) -> Sample:
    """An unlabelled row must be possible in every population, and a labelled row in its own."""
    if len(set(families)) == 1:
        return sample_of(data, families[0])
    for i, family in enumerate(families):
        sample_of(data.take((codes == i) | (codes < 0)), family)
    return sample_of(data)


def _inside_windows(sample: Sample) -> tuple[Sample, Sample | None]:
    """The rows cut to their truncation windows, and the distinct windows with their counts."""
    if not sample.truncated:
        return sample, None
    size = len(sample.lower)
    start = np.full(size, -np.inf) if sample.entry is None else sample.entry
    end = np.full(size, np.inf) if sample.truncated_after is None else sample.truncated_after
    columns = covariates_of(sample), membership_of(sample)
    keys = np.column_stack([start, end, *columns])
    _, first, position = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    windows = Sample(start[first], end[first], np.bincount(position, sample.weight).astype(np.float64))
    windows = with_covariates(windows, *(each[first] for each in columns))
    return replace(
        sample, lower=np.maximum(sample.lower, start), upper=np.minimum(sample.upper, end)
    ), windows
