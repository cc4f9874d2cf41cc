"""Prentice's linear rank tests for an accelerated failure time model, and their inversion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import InputError, Unavailable, did_you_mean, name_lines
from survpipe.core.options import Finite, Formula, Level
from survpipe.core.positions import evenly_spaced
from survpipe.core.result import Result, ResultWarning
from survpipe.formulas.columns import dependent_columns, measure_columns
from survpipe.formulas.design import build_design
from survpipe.inference.wald import normal_point
from survpipe.nonparametric.lifetimes import cluster_ignored
from survpipe.nonparametric.rank_tests.rank_inversion import Inversion
from survpipe.nonparametric.rank_tests.rank_scores import RankScore
from survpipe.nonparametric.tables import Tables
from survpipe.observations.analysis import analysis
from survpipe.observations.cautions.few_events import behind_coefficients
from survpipe.observations.data import Observations
from survpipe.observations.record import Accepts, Options

MAX_TERMS = 200

# A 95% interval spans about four standard deviations of the score, so a jump of one can set a limit.
_LARGE_JUMP = 1.0
_PROFILE_POINTS = 15
_PLOTTED_ROWS = 5000

Scores = Annotated[
    Literal["logrank", "wilcoxon", "normal"],
    Field(description="Best for extreme-value, logistic and normal errors in turn, and valid for any."),
]
Hypothesis = Annotated[
    dict[str, Finite] | None, Field(description="The coefficients to test, by term. Those left out are 0.")
]
Variance = Annotated[
    Literal["hypergeometric", "permutation", "information"],
    Field(
        description="`permutation` holds only if censoring is unrelated to the covariates. "
        "`information` is the observed information in the ranks, for log-rank and Wilcoxon scores."
    ),
]
LogTime = Annotated[bool, Field(description="Model the logarithm of time; `false` models the time itself.")]


@dataclass(repr=False, eq=False, kw_only=True)
class RankRegression(Result):
    score: RankScore | None = None
    scales: dict[str, float] = field(default_factory=dict)
    """The unit of each estimable term's covariate in `score`."""

    def test(self, coefficients: Mapping[str, float]) -> dict[str, float]:
        """The test that the coefficients have these values, and 0 for terms left out."""
        if self.score is None:
            raise Unavailable("A stored result has no rows to rank. Run rank_regression with a `hypothesis`.")
        for term in coefficients.keys() - self.scales.keys():
            raise InputError(
                f"rank_regression has no term {term!r} to test. {did_you_mean(term, self.scales)}"
            )
        point = np.array([coefficients.get(term, 0.0) * scale for term, scale in self.scales.items()])
        return self.score.test(point)._asdict()


def _check(data: Observations, options: Options) -> None:
    if (options["scores"], options["variance"]) == ("normal", "information"):
        raise InputError(
            "rank_regression: the information of normal scores has no closed form. Choose `scores: wilcoxon` "
            "or `logrank`, or leave `variance` out."
        )


@analysis(
    accepts=[Accepts(("exact", "right"), late_entry=False)],
    instead="Use `aft`, which takes them.",
    uses=("strata",),
    check=_check,
    evidence=behind_coefficients,
    estimand="rank_effects",
    section="nonparametric.rank_regression",
)
def rank_regression(
    data: Observations,
    *,
    formula: Formula,
    scores: Scores = "logrank",
    hypothesis: Hypothesis = None,
    variance: Variance = "hypergeometric",
    log_time: LogTime = True,
    level: Level = 0.95,
) -> RankRegression:
    """Tests of effects on log time that assume no distribution (Prentice 1978), with estimates and limits."""
    design = build_design(_with_logarithms(data) if log_time else data, formula)
    data, columns = design.data, list(design.columns)
    if not columns:
        raise InputError("rank_regression: the formula has no covariate. Name at least one.")
    if len(columns) > MAX_TERMS:
        raise InputError(
            f"{data.account.source}: {formula!r} has {len(columns):,} terms, and rank_regression takes "
            f"{MAX_TERMS}. Make a factor of many levels the `strata`, or use `aft`."
        )
    if not data.exact.any():
        raise InputError(f"{data.account.source}: rank_regression needs events, and every row is censored.")
    response = np.log(data.lower) if log_time else data.lower
    shifted = response if design.offset is None else response - design.offset
    strata = data.labels("strata")[0] if data.has("strata") else None
    scaling = measure_columns(design.matrix, data.count)
    kept, matrix = np.flatnonzero(~scaling.collinear), scaling.standardise(design.matrix)
    warnings = [*data.warnings, *scaling.warnings(columns), *cluster_ignored(data, "The rank test", "aft")]
    if strata is not None and (absorbed := _absorbed(matrix, strata)).any():
        for term in (columns[column] for column in kept[absorbed]):
            message = f"{term} adds nothing to the other terms within strata, so it has no estimate."
            warnings.append(ResultWarning("collinear", message, term))
        kept, matrix = kept[~absorbed], matrix[:, ~absorbed]
    if not len(kept):
        raise InputError(
            f"{data.account.source}: no covariate of {formula!r} varies. Choose others, or drop `strata`."
        )

    score = RankScore(shifted, data.exact, data.count, np.ascontiguousarray(matrix), strata, scores, variance)
    scales = {columns[column]: float(scaling.scale[column]) for column in kept}
    result = RankRegression(score=score, scales=scales, warnings=warnings)
    result.summary = {
        **result.test(hypothesis or {}),
        "n": data.subjects,
        "events": int(data.count[data.exact].sum()),
        "scores": scores,
        "variance": variance,
        "log_time": log_time,
        "references": design.references,
    }
    inversion = Inversion(score)
    result.summary["interval"] = "profile" if inversion.profiled else "wald"
    _add_estimates(result, inversion, columns, hypothesis or {}, normal_point(level))
    rows = evenly_spaced(len(data), _PLOTTED_ROWS)
    uncentred = matrix[rows] + scaling.centre[kept] / scaling.scale[kept]
    fitted = uncentred @ inversion.estimate + (response - shifted)[rows]
    points = {
        "line": data.line[rows],
        "fitted": fitted,
        "response": response[rows],
        "event": data.exact[rows],
    }
    result.tables["points"] = pd.DataFrame(points)
    return result


def _with_logarithms(data: Observations) -> Observations:
    if (unfit := (data.lower < 0) | (data.exact & (data.lower == 0))).any():
        raise InputError(
            f"{data.account.source}: rank_regression takes the logarithm of time, which must be above 0 "
            f"({name_lines(data.line[unfit].tolist(), limit=3)}). Set `log_time: false`, or the "
            "dataset's `zero_time`."
        )
    return data.without(data.lower == 0, "a time censored at 0 has no logarithm, and says nothing")


def _absorbed(matrix: FloatArray, strata: np.ndarray) -> np.ndarray:
    """Which columns are constant, or combinations of earlier ones, within every stratum."""
    within = matrix - matrix[np.unique(strata, return_index=True)[1]][strata]
    return dependent_columns(within.T @ within)


def _add_estimates(
    result: RankRegression,
    inversion: Inversion,
    columns: Sequence[str],
    hypothesis: Mapping[str, float],
    z: float,
) -> None:
    profiles, rows, jumps = Tables(), {}, inversion.score.jumps_at_ties()
    for position, (term, scale) in enumerate(result.scales.items()):
        centre = inversion.estimate[position]
        lower, upper = (inversion.limit(position, side, z) for side in (-1, 1))
        open_sides = [side for side, limit in ((-1, lower), (1, upper)) if np.isnan(limit)]
        estimate = np.nan if any(inversion.is_flat(position, side) for side in open_sides) else centre
        rows[term] = np.array([estimate, (upper - lower) / (2 * z), lower, upper]) / scale
        if np.isnan(rows[term]).any():
            what = "estimate" if np.isnan(estimate) else "confidence interval"
            message = (
                f"{term} has no finite {what}: effects of any size in one direction fit the ranks. There "
                "are too few events, or none at some of its values."
            )
            result.warnings.append(ResultWarning("no_finite_estimate", message, term))
        if jumps[position] > _LARGE_JUMP:
            result.warnings.append(_heavy_ties(term))
            # Limits that sit on the same jump say nothing of the error.
            if upper - lower < inversion.rough_error / 20:
                rows[term][1:] = np.nan
        if not inversion.profiled:
            continue
        width = 1.5 * np.nanmax([centre - lower, upper - centre, inversion.scale[position]])
        values = centre + np.linspace(-width, width, _PROFILE_POINTS)
        statistics = [inversion.profile(position, value) for value in values]
        profiles.add("profile", {"value": values / scale, "statistic": statistics}, term=term)
    table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "std_error", "lower", "upper"])
    table = table.assign(null=[float(hypothesis.get(term, 0)) for term in rows]).reindex(columns)
    result.tables = {"coefficients": table.reset_index(names="term"), **profiles.frames()}
    if not inversion.profiled:
        message = (
            f"With {len(rows)} terms, inverting the test would take too long. The limits are Wald's, from "
            "the slope of the score, and there is no profile. To invert it, use fewer terms."
        )
        result.warnings.append(ResultWarning("too_large", message))
    if inversion.statistic > z**2 / 8:
        message = (
            f"The score does not come close to zero: its least statistic is {inversion.statistic:.3g}, so "
            "estimates and limits are rough. The test is unaffected. Ties or few events cause this; "
            "try `aft`."
        )
        result.warnings.append(ResultWarning("not_converged", message))


def _heavy_ties(term: str) -> ResultWarning:
    message = (
        f"So many times are tied that the estimate of {term} is drawn to a few values, such as 0, and its "
        "limits can be far too narrow. The test that every effect is 0 still holds. If times are rounded, "
        "give each as an interval, in `lower` and `upper`, and use `aft`."
    )
    return ResultWarning("heavy_ties", message, term)
