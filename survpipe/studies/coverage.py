"""`check_coverage`: a small study of one fit's own limits, on data like its own."""

from collections.abc import Iterator
from typing import Annotated, Any, get_args

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError
from survpipe.core.estimates import EVERYONE, Found, table_rows, term_in
from survpipe.core.registry import get_method
from survpipe.core.result import Result, ResultWarning
from survpipe.fits.result import Fit, FitResult
from survpipe.observations.analysis import analysis, options_model
from survpipe.observations.data import Observations
from survpipe.resampling.parametric import draw_like, refit
from survpipe.studies.performance.measures import Cell, has_interval, has_only_limits

_LIFETIMES_AT_ONCE, _MOST_LIFETIMES = 500_000, 500_000_000
# Coverage is poor if it is, beyond reasonable doubt, more than a point short of the level.
_SLACK, _DOUBT = 0.01, 0.025
_SHARE_WITHOUT_LIMITS = 0.05
_MEASURES = (
    "truth",
    "coverage",
    "coverage_mcse",
    "bias",
    "bias_mcse",
    "empirical_se",
    "model_se",
    "intervals",
)


def _coverages(result: Result, everyone: str) -> Found:
    table = result.tables["coverage"].replace({"population": {EVERYONE: everyone}})
    return table_rows(table, "coverage of " + table["term"], everyone, ("coverage", "coverage_mcse"))


@analysis(weighted=True, separates_causes=True, estimates=[_coverages], section="assessment.coverage")
def check_coverage(
    data: Observations,
    *,
    model: Fit,
    replicates: Annotated[
        int, Field(ge=20, le=1_000_000, description="How many data sets are drawn.")
    ] = 1000,
    seed: Annotated[int, Field(ge=0, description="The seed of the draws.")] = 0,
) -> Result:
    """How often a fit's limits cover, in data drawn from it with these rows' covariates and censoring."""
    terms, level = model.estimates(), model.options.get("level", 0.95)
    checked = (np.isfinite(terms["estimate"]) & has_interval(terms["lower"], terms["upper"])).to_numpy()
    numbers, censored = _refits(model, data, replicates, seed)
    rows = [
        {"population": term.population, "term": term.term, **_measures(own, term.estimate, level)}
        for term, own in zip(terms[checked].itertuples(), numbers[:, checked].transpose(1, 2, 0), strict=True)
    ]
    if not any(row["intervals"] for row in rows):
        raise InputError(
            f"The {model.method} fit has no limits that refits repeat, so there is no coverage to check."
        )
    table, instead = pd.DataFrame(rows).query("intervals > 0").reset_index(drop=True), _better_interval(model)
    short = special.bdtr(np.rint(table["coverage"] * table["intervals"]), table["intervals"], level - _SLACK)
    table["poor"] = short < _DOUBT
    return Result(
        summary={
            "model": model.method,
            "interval": model.options.get("interval") or "wald",
            "level": level,
            "replicates": replicates,
            "censored_share": censored,
            "poor": int(table["poor"].sum()),
            "use_instead": instead if table["poor"].any() else None,
        },
        tables={"coverage": table},
        warnings=list(_warnings(table, level, replicates, instead)),
    )


def _refits(fit: FitResult, data: Observations, replicates: int, seed: int) -> tuple[FloatArray, float]:
    """And the share of the drawn rows that were censored."""
    if data.subjects * replicates > _MOST_LIFETIMES:
        raise InputError(
            f"`replicates`: {replicates:,} data sets of {data.subjects:,} subjects are more than "
            f"{_MOST_LIFETIMES:,} lifetimes. Ask for fewer."
        )
    rng, together = np.random.default_rng(seed), max(_LIFETIMES_AT_ONCE // data.subjects, 1)
    parts, censored = [], 0.0
    for first in range(0, replicates, together):
        drawn = draw_like(fit, data, rng, min(together, replicates - first))
        parts.append(refit(fit, drawn))
        censored += (drawn.lower < drawn.upper).mean(axis=1).sum()
    return np.concatenate(parts), censored / replicates


def _measures(numbers: FloatArray, truth: float, level: float) -> dict[str, Any]:
    """As a study has them, and the side on which the misses fall."""
    estimate, _, lower, upper, _ = numbers
    cell, fitted, bounded = Cell(truth, level), np.isfinite(estimate), has_only_limits(estimate, lower, upper)
    cell.add(list(numbers[:, fitted]), np.zeros(0, dtype=bool))
    cell.add_limits(lower[bounded], upper[bounded])
    row, given = cell.row(len(estimate)), max(cell.intervals, 1)
    sides = {"too_low": (upper < truth).sum() / given, "too_high": (lower > truth).sum() / given}
    return {name: row[name] for name in _MEASURES} | sides


def _better_interval(fit: FitResult) -> str | None:
    """The best that its method has, unless the fit has that already."""
    kinds = get_args(options_model(get_method(fit.method)).model_fields["interval"].annotation)
    best = next((kind for kind in ("calibrated", "profile") if kind in kinds), "bootstrap")
    return None if best == fit.options.get("interval") else best


def _warnings(
    table: pd.DataFrame, level: float, replicates: int, instead: str | None
) -> Iterator[ResultWarning]:
    for row in table[table["poor"]].itertuples():
        if instead is None:
            advice = (
                "This method has no better interval. Use a simpler model, or read the limits as too narrow."
            )
        elif instead != "calibrated" and abs(row.bias) > row.empirical_se / 2:
            advice = "The estimate is biased, which no `interval` of this method mends. Use another method."
        else:
            advice = f"Use `interval: {instead}`."
        name = term_in(row.population, row.term)
        yield ResultWarning(
            "poor_coverage",
            f"The {100 * level:g}% limits of {name} hold the true value in {row.coverage:.0%} of data sets "
            f"like this one, if the fitted model is true. {advice}",
            name,
        )
    if (missing := replicates - table["intervals"].min()) > _SHARE_WITHOUT_LIMITS * replicates:
        yield ResultWarning(
            "draws_failed",
            f"Up to {missing:,} of the {replicates:,} data sets gave a term no limits. Coverage is among the "
            "others. With data like these, the fit itself often fails.",
        )
