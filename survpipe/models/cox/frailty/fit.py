"""The maximum of the marginal likelihood, and the limits of the frailty's variance."""

from dataclasses import dataclass, replace

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.inference.hypotheses import ChiSquare, likelihood_ratio_test
from survpipe.inference.inference import Inference
from survpipe.inference.profile import profile_points
from survpipe.inference.wald import Estimates, Limits
from survpipe.likelihood.newton import invert_information, maximise
from survpipe.likelihood.solve import Fit, Reason
from survpipe.models.cox.fit import CoxFit, fit_cox, maximise_along
from survpipe.models.cox.frailty.likelihood import LEAST_VARIANCE, MarginalLikelihood, Point
from survpipe.models.cox.risk_sets import RiskSets

_FIRST_SPREAD = 0.6
# A smaller gain over independent rows is rounding error.
_LEAST_GAIN = 1e-8
# In standard errors. Any nearer, and the likelihood is too skewed for Wald limits.
_CLEAR_OF_ZERO = 6.0


@dataclass(frozen=True)
class FrailtyFit:
    independent: CoxFit
    """The fit without frailties."""
    conditional: CoxFit
    """The fit with the log frailties as an offset. Its coefficients are the estimates; its errors are not."""
    joint: Fit[MarginalLikelihood]
    point: Point | None
    """None if there is no fit."""
    basis: FloatArray
    """The directions in which the likelihood is curved. The last is the frailty's."""

    @property
    def variance(self) -> float:
        return float(self.joint.estimate[0, -1] ** 2)

    @property
    def loglik(self) -> float:
        return float(self.joint.loglik[0])

    def inference(self, limits: Limits) -> Inference:
        own = self.conditional.inference(limits)
        point = np.append(own.point, self.joint.estimate[:, -1:], axis=1)
        flat = None if own.flat is None else np.pad(own.flat, ((0, 1), (0, 0)))
        return Inference(limits, point, self.joint.covariance, self.joint.likelihood.unit, flat, self.joint)

    def errors_at_fixed_variance(self) -> FloatArray:
        if self.point is None:
            return self.conditional.std_error
        basis = self.basis[:, :-1]
        covariance = (
            basis @ invert_information(basis.T @ self.point.derivatives.information @ basis) @ basis.T
        )
        variances = np.where(self.conditional.determined, np.diagonal(covariance)[:-1], np.nan)
        return np.sqrt(variances) / self.conditional.scale

    def loglik_at(self, beta: FloatArray) -> float:
        """With the coefficients held, and the variance free."""
        if self.point is None:
            return np.nan
        sets, start = self.independent.sets, np.array([[self.point.parameters[-1] or _FIRST_SPREAD]])
        held = sets.with_columns(sets.layout.x[:, :0]).with_offset(sets.layout.x @ beta)
        likelihood = MarginalLikelihood(
            held, self.independent.likelihood.ties, self.point.information.cluster
        )
        top = maximise(likelihood.standard, start)
        at_zero = self.independent.likelihood.at(beta).loglik
        return float(np.maximum(top.loglik[0], at_zero)) if top.converged[0] else np.nan

    def explained(self, trend: FloatArray, crossed: FloatArray) -> FloatArray:
        """The information about trends in time that the frailties and the parameters take up."""
        assert self.point is not None
        within, conditional = self.point.information, self.conditional
        sweep, x = conditional.likelihood.sweep(conditional.beta), conditional.sets.layout.x
        weighted = replace(
            within.curvature,
            expected=conditional.likelihood.over_time_at_risk(
                conditional.beta, sweep.hazard * trend, sweep.spared * trend
            ),
            squares=within.curvature.squares * np.append(trend, 0.0),
        )
        frailties = weighted.times(x.T, np.arange(len(x)), within.cluster, len(within.prior))
        parameters = np.pad(crossed, ((0, 0), (0, 1))) + frailties @ self.point.drift.T
        return frailties @ within.solve(frailties).T + parameters @ self.joint.covariance[0] @ parameters.T

    def variance_test(self) -> ChiSquare:
        """Under the hypothesis of no frailty, half of all estimates are zero (Self and Liang 1987)."""
        test = likelihood_ratio_test(self.loglik, self.independent.loglik, 1)
        return test._replace(p_value=1.0 if self.variance == 0 else test.p_value / 2)

    def variance_estimates(self, limits: Limits) -> Estimates:
        """The squares of Wald limits for the standard deviation, or profile limits if it is near zero."""
        spread, error = self.joint.estimate[0, -1], np.sqrt(self.joint.covariance[0, -1, -1])
        lower, upper = spread - limits.z * error, spread + limits.z * error
        near_zero = not spread > max(_CLEAR_OF_ZERO, limits.z) * error
        if self.point is not None and (limits.interval == "profile" or near_zero):
            last, root = np.eye(len(self.basis))[-1:], np.array([limits.z])
            upper, lower = profile_points(self.joint, last, root).item(), 0.0
            if self.variance_test().statistic > limits.z**2:
                # The square cannot mistake the mirror image of the upper limit for the lower.
                lower = np.sqrt(profile_points(self.joint, lambda u: u[..., -1:] ** 2, -root).item())
        found = (spread**2, 2 * spread * error if spread else np.nan, *limits.keep(lower**2, upper**2))
        return Estimates(*np.array(found))


def fit_frailty(sets: RiskSets, ties: str, cluster: IntArray) -> FrailtyFit:
    """`cluster` has a code for each sorted row. A coefficient that is infinite without frailties stays so."""
    independent, likelihood = fit_cox(sets, ties), MarginalLikelihood(sets, ties, cluster)
    free = np.append(~independent.aliased, True)
    basis = np.eye(len(free))[:, free]
    if independent.flat.size:
        curved = np.linalg.svd(independent.flat[free[:-1]])[0][:, independent.flat.shape[1] :]
        basis = np.column_stack([basis[:, :-1] @ curved, basis[:, -1]])
    point, iterations = _maximum(likelihood, independent, basis)
    covariance = np.full((len(free), len(free)), np.nan)
    if point is not None:
        # A variance of zero is at its boundary, and so is held there.
        moving = basis if point.parameters[-1] else basis[:, :-1]
        covariance = moving @ invert_information(moving.T @ point.derivatives.information @ moving) @ moving.T
    if point is None or np.isnan(covariance).any():
        point, estimate, loglik = None, np.full(len(free), np.nan), np.nan
        unsettled = ~(independent.aliased | independent.diverging)
        conditional = replace(independent, unsettled=unsettled, iterations=iterations)
    elif (estimate := point.parameters)[-1]:
        conditional = fit_cox(sets.with_offset(point.log_frailty[cluster]), ties)
        loglik = float(point.derivatives.loglik)
    else:
        conditional, loglik = independent, independent.loglik
    reason = Reason.STALLED if point is None else Reason.SEPARATION if independent.flat.size else Reason.NONE
    joint = Fit(
        likelihood,
        estimate[None],
        covariance[None],
        np.array([loglik]),
        np.array([reason]),
        np.array([iterations]),
        estimate[None],
        free,
    )
    return FrailtyFit(independent, conditional, joint, point, basis)


def _maximum(
    likelihood: MarginalLikelihood, independent: CoxFit, basis: FloatArray
) -> tuple[Point | None, int]:
    if independent.unsettled.any() or not likelihood.events.any():
        return None, independent.iterations
    start = np.append(independent.beta, _FIRST_SPREAD)
    top = maximise_along(likelihood, basis, start)
    found, iterations = start + basis @ top.estimate[0], int(top.iterations[0])
    gain = top.loglik[0] - independent.loglik
    if not top.converged[0] and not abs(gain) < _LEAST_GAIN:
        return None, iterations
    if gain < _LEAST_GAIN or found[-1] ** 2 < LEAST_VARIANCE:
        return likelihood.point(np.append(independent.beta, 0.0)), iterations
    return likelihood.point(np.append(found[:-1], abs(found[-1]))), iterations
