"""The tables that both methods give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.fits.rows import describe_rows
from survpipe.formulas.recipe import as_frame
from survpipe.inference.profile import profile_heights
from survpipe.inference.tables import coefficient_table
from survpipe.inference.wald import Estimates
from survpipe.likelihood.solve import Fit
from survpipe.mixtures.shared.coefficients import location_coefficients, membership_coefficients
from survpipe.mixtures.shared.effects import effect_tables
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
_AVERAGED_ROWS = 1000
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


def coefficient_tables(mixture: Mixture, model: MixtureModel) -> dict[str, pd.DataFrame]:
    """Those that a fit with covariates has."""
    parameters, covariates, made = model.parameters, model.covariates, {}
    if covariates:
        on_log_time = all(family.location_shifts == "log_time" for family in model.families)
        found = location_coefficients(parameters, covariates)
        made["coefficients"] = found, covariates.location, "time_ratio" if on_log_time else None
    if covariates.membership:
        found = membership_coefficients(parameters, covariates)
        made["membership_coefficients"] = found, covariates.membership, "odds_ratio"
    tables = {}
    for name, (found, predictor, ratio) in made.items():
        terms = [term for _, term in found.terms]
        is_slope = np.isin(terms, predictor.columns if predictor else [])
        tables[name] = coefficient_table(terms, found.estimates(model.inference), ratio, is_slope)
        tables[name].insert(0, "population", term_columns(mixture, found.terms)["population"])
    return tables


def profiles_of(model: MixtureModel) -> pd.DataFrame | None:
    """The rows of the option `predict`."""
    return as_frame(model.covariates.profiles) if model.covariates.profiles else None


def curve_table(model: MixtureModel, times: FloatArray, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """At `rows`, or by default at the option `predict`, or else at the mean of any covariates."""
    rows = profiles_of(model) if rows is None else rows
    survival, probability, _ = model.at(times, rows)
    row, population, time = np.indices(survival.shape).reshape(3, -1)
    names = None if rows is None else describe_rows(rows[model.covariates.variables])
    return frame(
        **({} if names is None else {"row": row + 1, "profile": labels(names, row)}),
        population=labels(model.names, population),
        time=times[time],
        survival=survival.ravel(),
        probability=probability.ravel(),
    )


def landmark_table(model: MixtureModel, times: Sequence[float]) -> pd.DataFrame:
    """With limits, unless there are covariates and no option `predict` says for whom."""
    points, rows = np.array(times, dtype=np.float64), profiles_of(model)
    table = curve_table(model, points)
    if rows is None and model.covariates:
        return table
    limits = model.survival(pd.DataFrame(index=[0]) if rows is None else rows, points)
    # The bootstrap takes limits to be those of the estimate just before them.
    probability = table.pop("probability")
    return table.join(limits[["std_error", "lower", "upper"]]).assign(
        probability=probability, probability_std_error=model.probability_errors(points, rows).ravel()
    )


def covariance_table(mixture: Mixture, model: MixtureModel, apart: bool = False) -> pd.DataFrame:
    """Of populations that were fitted `apart`, only pairs of one's own terms are listed."""
    terms = [term for term in model.parameters.defining_terms if not (apart and term[1] == PROPORTION)]
    population, position = np.array([(term[0], model.parameters.terms.index(term)) for term in terms]).T
    first, second = np.nonzero((population[:, None] == population) | (not apart))
    others = {f"other_{name}": column for name, column in term_columns(mixture, terms, second).items()}
    covariance = model.term_covariance().to_numpy()[position[first], position[second]]
    return frame(**term_columns(mixture, terms, first), **others, covariance=covariance)


def profile_table(mixture: Mixture, fit: Fit) -> pd.DataFrame:
    """Each population's working parameters: the profile likelihood beside its normal approximation."""
    families = mixture.problem.families
    terms = [(i, name) for i, family in enumerate(families[:_MOST_PROFILED]) for name in family.parameters]
    dear = len(mixture.data) > _MANY_ROWS or len(families) > _MOST_PROFILED
    steps = np.linspace(-_REACH, _REACH, _POINTS_OF_MANY if dear else _POINTS)
    parameters = Parameters.of(mixture.problem)
    each = [parameters.split(np.arange(parameters.width, dtype=float), i)[0] for i in range(len(families))]
    positions = np.concatenate(each[:_MOST_PROFILED]).astype(np.int64)
    value, height = profile_heights(fit, positions, steps)
    return frame(
        **term_columns(mixture, terms, np.repeat(np.arange(len(terms)), len(steps))),
        value=value.ravel(),
        relative_likelihood=height.ravel(),
        normal_approximation=np.tile(np.exp(-(steps**2) / 2), len(terms)),
    )


def figure_tables(mixture: Mixture, model: MixtureModel, **beside: MixtureModel) -> dict[str, pd.DataFrame]:
    """`beside` names other fits whose mixture curve is to be given too."""
    times = _time_grid(mixture)
    others = {name: _mixture_curve(mixture, other, times) for name, other in beside.items()}
    return {
        "fitted": curve_table(model, times),
        "mixture": frame(time=times, survival=_mixture_curve(mixture, model, times), **others),
        "nonparametric": _nonparametric(mixture),
        "labelled": _labelled(mixture),
        **(effect_tables(mixture, model) if model.covariates else {}),
    }


def _mixture_curve(mixture: Mixture, model: MixtureModel, times: FloatArray) -> FloatArray:
    """With covariates, the mean over the subjects, or over evenly spaced ones among many."""
    if not model.covariates:
        return model.at(times)[2][0]
    data = mixture.data
    rows, weights = np.arange(len(data)), data.count
    if len(data) > _AVERAGED_ROWS:
        order = np.argsort(model.risk_score(data.source), kind="stable")
        total, spaced = np.cumsum(data.count[order]), (np.arange(_AVERAGED_ROWS) + 0.5) / _AVERAGED_ROWS
        rows, weights = order[np.searchsorted(total, spaced * total[-1])], np.ones(_AVERAGED_ROWS)
    return np.average(model.at(times, data.source.iloc[rows].reset_index(drop=True))[2], 0, weights)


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
