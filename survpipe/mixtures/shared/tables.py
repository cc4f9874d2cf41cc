"""The tables that both methods give, and the fitted mixture that predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError
from survpipe.core.result import Result
from survpipe.families import Family
from survpipe.families.base import quietly
from survpipe.likelihood.terms import term_weights
from survpipe.likelihood.wald import Estimates
from survpipe.mixtures.estimates import terms_of
from survpipe.mixtures.shared.problem import pieces_of, weight_of
from survpipe.mixtures.shared.reading import Mixture
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.npmle.estimate import fit_npmle
from survpipe.observations.data import REGION, RIGHT

_CURVE_POINTS = 101
_LABELLED_SHOWN = 2000
_TEXT = pd.StringDtype(na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Curves:
    """The fitted populations and their shares."""

    names: list[str]
    families: Sequence[Family]
    theta: FloatArray
    log_proportions: FloatArray

    @quietly
    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each population's survival and its probability among survivors (k, t); the mixture's survival."""
        own = np.array(
            [f.log_survival(times, at[: f.size]) for f, at in zip(self.families, self.theta, strict=True)]
        )
        joint = own + self.log_proportions[:, None]
        mixed = np.logaddexp.reduce(joint, axis=0)
        return np.exp(own), np.exp(joint - mixed), np.exp(mixed)

    def table(self, times: FloatArray) -> pd.DataFrame:
        survival, probability, _ = self.at(times)
        return frame(
            population=labels(self.names, np.repeat(np.arange(len(self.names)), len(times))),
            time=np.tile(times, len(self.names)),
            survival=survival.ravel(),
            probability=probability.ravel(),
        )


@dataclass(repr=False, eq=False, kw_only=True)
class MixtureResult(Result):
    """The result of `pla` or `lvpla`."""

    curves: Curves | None = field(default=None)

    def predict(self, times: float | Sequence[float]) -> pd.DataFrame:
        """At `times`: each population's survival, its probability given survival, and the mixture's."""
        if self.curves is None:
            raise InputError("This mixture has no estimate, so it cannot predict. See its warnings.")
        at = np.atleast_1d(np.asarray(times, dtype=np.float64))
        return self.curves.table(at).assign(
            mixture_survival=np.tile(self.curves.at(at)[2], len(self.curves.names))
        )


def frame(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns, copy=False)


def labels(names: Sequence[str], codes: IntArray | Sequence[int]) -> Any:
    return pd.array(list(names), dtype=_TEXT).take(np.asarray(codes, dtype=np.int64))


def term_columns(
    mixture: Mixture, terms: Sequence[tuple[int, str]], which: IntArray | None = None
) -> dict[str, Any]:
    """The columns `population` and `term`, for all of `terms` or for those at the positions `which`."""
    which = np.arange(len(terms)) if which is None else which
    populations, names = zip(*terms, strict=True)
    return {"population": labels(mixture.names, np.array(populations)[which]), "term": labels(names, which)}


def parameter_table(mixture: Mixture, values: Estimates) -> pd.DataFrame:
    return frame(**term_columns(mixture, terms_of(mixture.problem.families)), **values._asdict())


def row_table(mixture: Mixture, rows: IntArray, populations: IntArray, **columns: np.ndarray) -> pd.DataFrame:
    """A table about the unlabelled rows; `rows` are positions among them."""
    data, rows = mixture.data, mixture.unlabelled[rows]
    population = labels(mixture.names, populations)
    return frame(
        line=data.line[rows], population=population, **columns, lower=data.lower[rows], upper=data.upper[rows]
    )


def membership_table(mixture: Mixture, membership: FloatArray) -> pd.DataFrame:
    """From the membership (k, g) of each region."""
    by_row = membership[:, mixture.problem.region_of].T
    rows, populations = np.indices(by_row.shape).reshape(2, -1)
    return row_table(mixture, rows, populations, probability=by_row.ravel())


def term_slopes(family: Family, theta: FloatArray) -> FloatArray:
    """The derivatives, in the working parameters, of the terms that determine the distribution."""
    growth = np.where([term.log for term in family.terms], family.report(theta[: family.size]), 1.0)
    return (growth[:, None] * term_weights(family))[: family.size]


def covariance_table(mixture: Mixture, terms: list[tuple[int, str]], covariance: FloatArray) -> pd.DataFrame:
    """The pairs whose covariance is NaN are left out."""
    first, second = np.nonzero(~np.isnan(covariance))
    others = {f"other_{name}": column for name, column in term_columns(mixture, terms, second).items()}
    return frame(**term_columns(mixture, terms, first), **others, covariance=covariance[first, second])


def defining_terms(families: Sequence[Family]) -> list[tuple[int, str]]:
    return [(i, term.name) for i, family in enumerate(families) for term in family.terms[: family.size]]


def figure_tables(mixture: Mixture, curves: Curves, **beside: Curves) -> dict[str, pd.DataFrame]:
    """`beside` names other fits whose mixture curve is to be given too."""
    times = _time_grid(mixture)
    others = {name: other.at(times)[2] for name, other in beside.items()}
    return {
        "fitted": curves.table(times),
        "mixture": frame(time=times, survival=curves.at(times)[2], **others),
        "nonparametric": _nonparametric(mixture),
        "labelled": _labelled(mixture),
    }


def _time_grid(mixture: Mixture) -> FloatArray:
    problem = mixture.problem
    ends = np.concatenate(
        [end for rows in (*problem.labelled, problem.regions) for end in pieces_of(rows)[:2]]
    )
    first, last = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.05 * (last - first)
    times = np.linspace(
        first - margin if first < 0 else max(first - margin, 0.0), last + margin, _CURVE_POINTS
    )
    return np.unique(np.floor(times)) if all(family.discrete for family in problem.families) else times


def _nonparametric(mixture: Mixture) -> pd.DataFrame:
    """The curve of all rows together, which needs no labels. Neither estimator takes unions of intervals."""
    data = mixture.data
    if (data.kind == REGION).any():
        return frame(time=np.zeros(0), survival=np.zeros(0))
    if data.kind.max() <= RIGHT and data.truncated_after is None:
        curve = survival_curve(Lifetimes.of(data))
        return frame(time=curve.risk.time, survival=curve.estimate)
    fit = fit_npmle(data.lower, data.upper, data.count, data.entry, data.truncated_after)
    return frame(time=fit.right[fit.right < np.inf], survival=fit.survival[fit.right < np.inf])


def _labelled(mixture: Mixture) -> pd.DataFrame:
    columns = []
    for i, rows in enumerate(mixture.problem.labelled):
        order = np.argsort(rows.lower, kind="stable")[:: -(-len(rows.lower) // _LABELLED_SHOWN)]
        columns.append([np.full(len(order), i), rows.lower[order], rows.upper[order], weight_of(rows)[order]])
    population, lower, upper, count = np.concatenate(columns, axis=1)
    return frame(
        population=labels(mixture.names, population), lower=lower, upper=upper, count=count.astype(np.int64)
    )
