"""The tables that both methods give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.inference.profile import profile_heights
from survpipe.inference.wald import Estimates
from survpipe.likelihood.solve import Fit
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.parameters import PROPORTION, Parameters
from survpipe.mixtures.shared.problem import pieces_of, weight_of
from survpipe.mixtures.shared.reading import Mixture
from survpipe.nonparametric.curves.estimators import survival_curve
from survpipe.nonparametric.lifetimes import Lifetimes
from survpipe.nonparametric.npmle.estimate import fit_npmle
from survpipe.observations.data import REGION, RIGHT

_CURVE_POINTS = 101
_LABELLED_SHOWN = 2000
_REACH = 3.0
# With many rows the profile is near a parabola, and each point is dear.
_MANY_ROWS = 5000
_POINTS, _POINTS_OF_MANY = 25, 9
_MOST_PROFILED = 8
"""Populations. Every point of a profile refits them all."""
_TEXT = pd.StringDtype(na_value=np.nan)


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
    return frame(**term_columns(mixture, Parameters(mixture.problem.families).terms), **values._asdict())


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


def curve_table(model: MixtureModel, times: FloatArray) -> pd.DataFrame:
    survival, probability, _ = model.at(times)
    return frame(
        population=labels(model.names, np.repeat(np.arange(len(model.names)), len(times))),
        time=np.tile(times, len(model.names)),
        survival=survival.ravel(),
        probability=probability.ravel(),
    )


def covariance_table(mixture: Mixture, model: MixtureModel, apart: bool = False) -> pd.DataFrame:
    """Of populations that were fitted `apart`, only pairs of one's own terms are listed."""
    terms = [term for term in model.parameters.defining_terms if not (apart and term[1] == PROPORTION)]
    population, position = np.array([(term[0], model.parameters.terms.index(term)) for term in terms]).T
    first, second = np.nonzero((population[:, None] == population) | (not apart))
    others = {f"other_{name}": column for name, column in term_columns(mixture, terms, second).items()}
    covariance = model.covariance().to_numpy()[position[first], position[second]]
    return frame(**term_columns(mixture, terms, first), **others, covariance=covariance)


def profile_table(mixture: Mixture, fit: Fit) -> pd.DataFrame:
    """Each population's working parameters: the profile likelihood beside its normal approximation."""
    families = mixture.problem.families
    terms = [(i, name) for i, family in enumerate(families[:_MOST_PROFILED]) for name in family.parameters]
    dear = len(mixture.data) > _MANY_ROWS or len(families) > _MOST_PROFILED
    steps = np.linspace(-_REACH, _REACH, _POINTS_OF_MANY if dear else _POINTS)
    value, height = profile_heights(fit, np.arange(len(terms)), steps)
    return frame(
        **term_columns(mixture, terms, np.repeat(np.arange(len(terms)), len(steps))),
        value=value.ravel(),
        relative_likelihood=height.ravel(),
        normal_approximation=np.tile(np.exp(-(steps**2) / 2), len(terms)),
    )


def figure_tables(mixture: Mixture, model: MixtureModel, **beside: MixtureModel) -> dict[str, pd.DataFrame]:
    """`beside` names other fits whose mixture curve is to be given too."""
    times = _time_grid(mixture)
    others = {name: other.at(times)[2] for name, other in beside.items()}
    return {
        "fitted": curve_table(model, times),
        "mixture": frame(time=times, survival=model.at(times)[2], **others),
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
