"""The partial likelihood deviance of each strength, on rows that its fit has not seen.

A fold's part is the deviance of all rows less that of the others (Verweij and van Houwelingen 1993), since a
fold alone would have risk sets too small to compare.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammaln

from survpipe.core.arrays import BoolArray, FloatArray, IntArray
from survpipe.core.errors import InputError, counted, name_lines
from survpipe.models.cox.likelihood import PredictorLikelihood
from survpipe.models.cox.options import MOST_FOLDS, ElasticNet
from survpipe.models.cox.parts import independent_units
from survpipe.models.cox.penalised.net import Net
from survpipe.models.cox.risk_sets import RiskSets, Rows, arrange
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels

_FEWEST_FOLDS = 3


def deviance(sets: RiskSets, ties: str, loglik: FloatArray | float) -> FloatArray:
    """Against a model in which those who fail outweigh all others at risk."""
    events, tied = sets.layout.events, sets.layout.tied
    steps = gammaln(tied + 1) / tied - np.log(tied) if ties == "efron" else 0.0
    return -2 * (np.asarray(loglik) + events @ (np.log(events) + steps))


def held_out(data: Observations, penalty: ElasticNet) -> Iterator[FloatArray]:
    """For each fold, how many of each row's count it has. Subjects and clusters stay whole."""
    unit = independent_units(data, clustered=True)
    if unit is None and data.links_rows:
        unit = pd.factorize(data.codes("id"))[0]
    if isinstance(penalty.folds, str):
        fold = _stated_folds(data, penalty.folds, unit)
        yield from (data.count * (fold == k) for k in range(fold.max() + 1))
        return
    # Units are dealt out in turn, those with events first. A counted row is that many units.
    size = data.count if unit is None else np.ones(unit.max() + 1)
    failed = data.exact if unit is None else np.bincount(unit, data.exact) > 0
    if (with_events := int(size @ failed)) < penalty.folds:
        raise InputError(
            f"{data.account.source}: {penalty.folds} folds need as many independent events, and there "
            f"{'is' if with_events == 1 else 'are'} {with_events}. Give fewer `folds`, or a `strength`."
        )
    order = np.lexsort((np.random.default_rng(penalty.seed).random(len(size)), ~failed))
    end = np.cumsum(size[order])[np.argsort(order)]
    for k in range(penalty.folds):
        dealt = (end + k) // penalty.folds - (end - size + k) // penalty.folds
        yield dealt if unit is None else dealt[unit] * data.count


def _stated_folds(data: Observations, name: str, unit: IntArray | None) -> IntArray:
    fold, place = as_labels(data.source_column(name)).codes, f"{data.account.source}: penalty.folds: {name}"
    if (fold < 0).any():
        raise InputError(f"{place} is empty at {name_lines(data.line[fold < 0].tolist(), limit=3)}.")
    labels, fold = np.unique(fold, return_inverse=True)
    if not _FEWEST_FOLDS <= len(labels) <= MOST_FOLDS:
        raise InputError(
            f"{place} has {counted(len(labels), 'value')}, where {_FEWEST_FOLDS} to {MOST_FOLDS} are needed."
        )
    if unit is not None and (apart := pd.Series(fold).groupby(unit).transform("first") != fold).any():
        lines = name_lines(data.line[apart.to_numpy()].tolist(), limit=3)
        raise InputError(
            f"{place} parts the rows of one subject or cluster ({lines}). Keep each in one fold."
        )
    return fold


def cross_validate(
    rows: Rows,
    ties: str,
    l1_ratio: float,
    penalised: BoolArray,
    strengths: FloatArray,
    folds: Iterator[FloatArray],
) -> tuple[FloatArray, FloatArray, int]:
    """The deviance per row, its standard error, and the number of folds. NaN where a fold has no fit."""
    whole = arrange(rows._replace(x=rows.x[:, :0]))
    partial = PredictorLikelihood(whole, ties)
    count = np.ones(len(rows.x)) if rows.count is None else rows.count
    parts, sizes = [], []
    for held in folds:
        kept = np.flatnonzero(held < count)
        net = Net(rows._replace(count=count - held).take(kept), ties, l1_ratio, penalised)
        path = np.full((len(strengths), len(penalised)), np.nan)
        for position, coefficients in enumerate(net.path(strengths)):
            path[position] = coefficients
        own = PredictorLikelihood(net.sets, ties)
        logliks = [
            (partial.at(predictor[whole.order])[0], own.at(predictor[kept[net.sets.order]])[0])
            for predictor in path @ (rows.x - rows.x[0]).T
        ]
        of_all, of_others = np.where(np.isfinite(logliks), logliks, np.nan).T
        sizes.append(whole.layout.count.sum() - net.mass)
        parts.append((deviance(whole, ties, of_all) - deviance(net.sets, ties, of_others)) / sizes[-1])
    mean = np.average(parts, axis=0, weights=sizes)
    spread = np.average((np.array(parts) - mean) ** 2, axis=0, weights=sizes)
    return mean, np.sqrt(spread / (len(parts) - 1)), len(parts)
