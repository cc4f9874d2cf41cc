"""Calibrated limits for PLA: how its data sets are drawn, and how they are fitted as a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.estimates import NUMBERS
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.families import Family
from survpipe.fits.model import Draws
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.likelihood.fit import Fit
from survpipe.likelihood.sample import Sample
from survpipe.likelihood.several_starts import highest_peak
from survpipe.mixtures.pla.likelihood import maximise_mixture
from survpipe.mixtures.pla.objective import MixtureObjective, Rows
from survpipe.mixtures.shared.batched import problem_of
from survpipe.mixtures.shared.model import MixtureModel, draw_mixture
from survpipe.mixtures.shared.parameters import Parameters
from survpipe.observations.data import Observations
from survpipe.observations.replicates import Fitted, Replicates
from survpipe.resampling.calibrated import Batch, Redrawn, calibrated, merged
from survpipe.resampling.replicates import calibrated_replicates


@stored_as("redrawn_mixture")
@dataclass(frozen=True, eq=False)
class RedrawnMixture(Redrawn):
    fit: Fit[MixtureObjective]
    covariates: FloatArray
    membership: FloatArray
    """Like `covariates`, the standardised columns of each row."""

    def lifetimes(self, problem: int, rng: np.random.Generator, size: int) -> Draws:
        censoring, point = self.censoring[problem], self.fit.stopped_at[problem]
        columns = self.covariates[censoring.rows], self.membership[censoring.rows]
        return draw_mixture(self.fit.likelihood.parameters, point, *columns, censoring.window, rng, size)

    @quietly
    def refit(self, batch: Batch) -> Fit[MixtureObjective]:
        """From the truth, and from each population's having all the unlabelled rows."""
        parameters, truth = self.fit.likelihood.parameters, self.fit.stopped_at[batch.parent]
        labelled, shared, windows = _split(parameters, batch, self.covariates, self.membership)
        unit = self.fit.likelihood.unit[batch.parent]
        objective = MixtureObjective(parameters, labelled, shared.joined(*windows), truth, unit)
        starts = [truth, *objective.other_starts(truth)]
        return highest_peak(objective, np.where(objective.determined[:, None], starts, np.nan))


def with_calibration(
    model: MixtureModel, data: Observations, censoring_time: float | str | None
) -> MixtureModel:
    if model.inference.limits.interval != "calibrated":
        return model
    x, membership = model.covariates.matrices(data.source)
    kind = partial(RedrawnMixture, covariates=x, membership=membership)
    return replace(model, inference=calibrated(model.inference, data, censoring_time, kind, (x, membership)))


def calibrate_replicates(
    names: Sequence[str], families: Sequence[Family], limits: Limits, replicates: Replicates, part: slice
) -> Fitted:
    """Each replicate is fitted as the method would fit it. Their draws and limits are found together."""
    parameters, positions = Parameters(families), range(len(replicates))[part]
    starts, unit = (
        np.full((1, len(positions), parameters.width), np.nan),
        np.ones((len(positions), parameters.width)),
    )
    lower_peaks: list[FloatArray] = []
    for row, position in enumerate(positions):
        if (problem := problem_of(families, replicates, position)) and not problem.undetermined.any():
            full = maximise_mixture(problem)
            starts[0, row], unit[row] = full.fit.estimate[0], full.likelihood.unit[0]
            for rank, peak in enumerate(full.likelihood.lower_peaks):
                if rank == len(lower_peaks):
                    lower_peaks.append(np.full(unit.shape, np.nan))
                lower_peaks[rank][row] = peak[0]
    if np.isnan(starts).all():
        return np.empty((len(positions), len(parameters.terms), len(NUMBERS))), np.zeros(len(positions), bool)
    assert replicates.population is not None
    lower, upper, rows = replicates.lower[part], replicates.upper[part], np.arange(replicates.lower.shape[1])
    shown = np.where(lower == upper, replicates.population[part], -1)
    none = np.zeros((len(rows), 0))
    batch = merged(Batch(np.arange(len(lower)), Sample(lower, upper), rows[None], shown), 0 * rows)
    labelled, shared, _ = _split(parameters, batch, none, none)
    fit = highest_peak(MixtureObjective(parameters, labelled, shared, starts[0], unit, lower_peaks), starts)
    kind = partial(RedrawnMixture, covariates=none, membership=none)
    inference = calibrated_replicates(Inference.of(fit, limits), replicates, part, kind)
    found = MixtureModel(names, families, inference).estimates_by_problem()
    return found.numbers(), found.complete(limits)


def _split(
    parameters: Parameters, batch: Batch, covariates: FloatArray, membership: FloatArray
) -> tuple[list[Rows], Rows, list[Rows]]:
    """Each population's rows, the unlabelled rows, and any truncation windows, whose weights are negative."""
    sample, shape, population = batch.sample, batch.sample.shape, batch.population
    assert population is not None
    weight = np.ones(shape) if sample.weight is None else sample.weight
    start = np.broadcast_to(-np.inf if sample.entry is None else sample.entry, shape)
    end = np.broadcast_to(np.inf if sample.truncated_after is None else sample.truncated_after, shape)

    def packed(chosen: BoolArray, lower: FloatArray, upper: FloatArray, weight: FloatArray) -> Rows:
        """Rows of no weight, which say nothing, pad the data sets to one length."""
        chosen = chosen & (weight != 0)
        order = np.argsort(~chosen, axis=1, kind="stable")[:, : max(chosen.sum(axis=1).max(), 1)]
        real, row = (
            np.take_along_axis(np.broadcast_to(each, shape), order, 1) for each in (chosen, batch.row)
        )
        columns = (
            np.where(real, np.take_along_axis(values, order, axis=1), padding)
            for values, padding in ((lower, -np.inf), (upper, np.inf), (weight, 0.0))
        )
        return Rows(Sample(*columns), covariates[row], membership[row])

    inside = np.maximum(sample.lower, start), np.minimum(sample.upper, end), weight
    shared, *labelled = (packed(population == i, *inside) for i in range(-1, len(parameters.families)))
    return labelled, shared, [packed(weight > 0, start, end, -weight)] if sample.truncated else []
