"""A fitted Fine-Gray model. Its subdistribution hazard has the form of a Cox model's, and is kept as one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import Unavailable
from survpipe.core.numerics import quietly
from survpipe.core.state import stored_as
from survpipe.fits.rows import Split
from survpipe.formulas.design import Design
from survpipe.formulas.recipe import Recipe
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.models.competing.fine_gray.likelihood import Part, SubdistributionLikelihood
from survpipe.models.competing.fine_gray.sweeps import Risks
from survpipe.models.competing.incidence import IncidenceModel
from survpipe.models.cox.fit import CoxFit
from survpipe.models.cox.model import CoxModel, Steps, running_sums, unknown_directions
from survpipe.nonparametric.curves.influence import sum_squares
from survpipe.nonparametric.limits import incidence_limits


@stored_as("fine_gray")
@dataclass(frozen=True, eq=False)
class FineGrayModel(IncidenceModel):
    subdistribution: CoxModel

    @classmethod
    @quietly
    def of(
        cls, fit: CoxFit, inference: Inference, units: Units, design: Design, strata: Split, conf_type: str
    ) -> Self:
        assert isinstance(fit.likelihood, SubdistributionLikelihood)
        parts, unknown, covariance = fit.likelihood.parts, unknown_directions(fit), inference.covariance[0]
        moves = fit.likelihood.row_scores(fit.beta[None])[0] @ fit.covariance
        if units.cluster is not None:
            totals = np.array([units.cluster_totals(column) for column in moves.T])
            moves = totals.reshape(len(fit.beta), units.size).T[units.cluster]
        elif units.weight is not None:
            moves *= units.weight[:, None]
        known = null_space(unknown.T) if unknown.size else np.eye(len(fit.beta))
        precision = known @ np.linalg.pinv(known.T @ np.nan_to_num(covariance) @ known) @ known.T
        found = [_steps(part, fit.beta, units, moves[part.rows], precision) for part in parts]
        time, level, hazard, variance, weighted_mean = map(np.concatenate, zip(*found, strict=True))
        steps = Steps(time, level, hazard, variance, weighted_mean, fit.sets.layout.time_edges)
        beta = np.where(fit.unsettled.any() or not len(time), np.nan, fit.beta)
        last_exit = np.array([part.weights.times[-1] for part in parts])
        recipe, columns, centre = design.recipe, design.columns, fit.sets.centre
        return cls(
            CoxModel(
                recipe,
                columns,
                strata,
                centre,
                fit.scale,
                beta,
                inference.with_wald(),
                unknown,
                steps,
                last_exit,
                conf_type,
            )
        )

    @property
    def recipe(self) -> Recipe:
        return self.subdistribution.recipe

    @property
    def strata(self) -> Split:
        return self.subdistribution.strata

    def covariance(self) -> pd.DataFrame:
        return self.subdistribution.covariance()

    def incidence(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        model = self.subdistribution
        table = model.curves(rows, [times] * len(model.last_exit)).rename(columns={"survival": "incidence"})
        hazard, limits = table.pop("cumulative_hazard"), model.inference.limits
        incidence = -np.expm1(-hazard)
        lower, upper = limits.keep(
            *incidence_limits(incidence.to_numpy(), table["std_error"].to_numpy(), limits.z, model.conf_type)
        )
        return table.assign(incidence=incidence, lower=lower, upper=upper)

    def survival(self, rows: pd.DataFrame, times: FloatArray) -> pd.DataFrame:
        raise Unavailable(
            "A fine_gray fit has an incidence and no survival, since it does not model the other causes. Use "
            "`incidence(rows, times)`, or fit `absolute_risk`, which has both."
        )

    def risk_score(self, rows: pd.DataFrame) -> FloatArray:
        return self.subdistribution.risk_score(rows)

    def cumulative_hazard(self, rows: pd.DataFrame, times: FloatArray) -> FloatArray:
        return self.subdistribution.cumulative_hazard(rows, times)

    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Between different times, the covariance takes the baseline's steps as independent."""
        return self.subdistribution.survival_sums(rows, times, weights)


def _steps(
    part: Part, beta: FloatArray, units: Units, moves: FloatArray, precision: FloatArray
) -> tuple[FloatArray, ...]:
    """One stratum's part of `Steps`. `moves` has the influence of each row's unit on the coefficients.

    The baseline's error is correlated with theirs. Its regression on them goes with the means, and what is
    left is the variance.
    """
    risks, events = part.risks(beta), part.steps
    variance, covariance = _baseline_errors(part, risks, units, moves)
    slope = covariance[events] @ precision
    left = variance[events] - np.vecdot(slope, covariance[events])
    level, hazard = risks.level[1:], risks.hazard[1:]
    mean = risks.sums[1:, :-1] / risks.sums[1:, -1:]
    weighted_mean = hazard[:, None] * mean - np.diff(slope, axis=0, prepend=0) * np.exp(level)[:, None]
    return (
        part.weights.times[events],
        level,
        hazard,
        np.diff(left, prepend=0) * np.exp(2 * level),
        weighted_mean,
    )


def _baseline_errors(
    part: Part, risks: Risks, units: Units, moves: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """At each exit time, the variance of the baseline for fixed coefficients, and its covariance with them.

    Between its own entry, exit and jumps, a row's influence is a fixed combination of four shared series:
    1, and the running sums `at_risk`, `carried` and `weighted` below.
    """
    stratum, weights, mass = part.stratum, part.weights, part.stratum.mass
    first, last, everyone = weights.first, weights.last, np.arange(len(mass))
    total, per_risk = np.ones(len(weights.times)), np.zeros(len(weights.times))
    total[part.steps] = risks.sums[1:, -1] * np.exp(risks.level[1:])
    per_risk[part.steps] = stratum.events[1:] / total[part.steps] ** 2
    risk = np.exp(risks.predictor) / mass
    kept = risk * stratum.competing / stratum.observed_at_exit
    departed = running_sums(np.bincount(last, kept * mass).astype(np.float64))[:-1]
    at_risk, carried = running_sums(per_risk), running_sums(per_risk * weights.observed)
    drift, lag = running_sums(weights.drift * departed), running_sums(weights.drift * departed * carried[:-1])
    weighted = carried * drift - lag

    def joining(at: np.ndarray) -> FloatArray:
        return np.column_stack([risk * at_risk[at] - lag[at], -risk, drift[at], -np.ones(len(at))])

    def carrying(size: FloatArray, at: np.ndarray) -> FloatArray:
        return size[:, None] * np.column_stack([carried[at], 0 * at, -np.ones(len(at)), 0 * at])

    leaving = -joining(last + 1) + carrying(kept, last + 1)
    leaving[:, 0] += stratum.event / total[last]
    jumping, at, size = weights.jumping, weights.jump_at, weights.jump
    row, step = np.concatenate([everyone, everyone, jumping]), np.concatenate([first, last, at])
    changes = np.concatenate([joining(first), leaving, carrying(size * departed[at], at)])
    series = np.column_stack([np.ones(len(at_risk)), at_risk, carried, weighted])[1:]

    products = np.zeros((len(series), moves.shape[1]))
    for column, change in zip(series.T, changes.T, strict=True):
        for j, move in enumerate(moves.T):
            products[:, j] += column * np.cumsum(np.bincount(step, change * (mass * move)[row], len(series)))
    if units.cluster is None:
        unit, copies = row, units.count[part.rows][row]
    else:
        unit, copies = np.unique(units.cluster[part.rows], return_inverse=True)[1][row], np.ones(len(row))
    changes *= (mass[row] / copies)[:, None]
    order = np.argsort(step, kind="stable")
    return sum_squares(order, step, unit, copies.astype(np.int64), changes, series), products
