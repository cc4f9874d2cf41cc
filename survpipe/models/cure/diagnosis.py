"""Whether the data show a plateau, without which a cure model's share means little."""

from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import listing
from survpipe.core.numerics import quietly
from survpipe.core.result import ResultWarning
from survpipe.families.cured import Cured
from survpipe.inference.hypotheses import likelihood_ratio_test
from survpipe.likelihood.cure import without_cure
from survpipe.likelihood.solve import Reason
from survpipe.models.cure.tables import CURED, Words
from survpipe.models.regression.diagnosis import level_advice, one_sided_factors
from survpipe.models.regression.fit import Regression
from survpipe.observations.data import Observations

# With more of the uncured than this still to fail when observation ends, the share rests on the family.
_MOST_TO_COME = 0.1
# The log odds below which the solver has found nobody cured.
_NOBODY = -15.0


def plateau_summary(model: Regression, tested: bool) -> dict[str, Any]:
    """The test of no cure needs a constant share, as covariates of a share of 0 have no meaning."""
    assert isinstance(model.family, Cured)
    summary = {"still_to_fail": still_to_fail(model.family, model.own_theta(model.point), model.data)}
    if tested and not model.data.robust:
        summary["no_cure_loglik"] = float(without_cure(model.fit.likelihood).loglik[0])
        if not model.point[model.second_slopes].size:
            test = likelihood_ratio_test(model.loglik, summary["no_cure_loglik"], 1)
            # A share of 0 is at the edge of its range, which halves the p-value (Maller and Zhou 1996).
            summary["no_cure_p_value"] = 1.0 if test.statistic < 1e-6 else test.p_value / 2
    return summary


@quietly
def still_to_fail(family: Cured, theta: FloatArray, data: Observations) -> float:
    """The share of the uncured who outlive the last time at which anyone was seen alive."""
    uncured = data.mass / (1 + np.exp(theta[..., -1]))
    alive = np.exp(family.uncured.log_survival(data.lower.max(), theta[..., :-1]))
    return float((uncured * alive).sum() / uncured.sum())


def short_follow_up(
    to_come: float, words: Words = CURED, fit: str = "the fit", about: str | None = None
) -> list[ResultWarning]:
    if not to_come > _MOST_TO_COME:
        return []
    message = (
        f"By {fit}, {to_come:.0%} of the {words.failing} have yet to fail when observation ends, so the data "
        f"do not reach the plateau. The {words.share} share rests on the family's tail, and its limits do "
        "not allow for that doubt. See whether another family agrees."
    )
    return [ResultWarning("extrapolated", message, about)]


def cure_warnings(model: Regression, words: Words, to_come: float) -> list[ResultWarning]:
    assert model.second is not None and model.second_design is not None
    names, estimated = model.second_names, model.estimated[-len(model.second_names) :]
    values = model.inference.values(model.terms)[0, -estimated.sum() :]
    loose = np.array(names)[estimated][np.isnan(values)].tolist()
    if model.fit.reason[0] != Reason.SEPARATION or not loose:
        return short_follow_up(to_come, words)
    after, design = model.data.truncated_after, model.second_design
    if after is not None and np.isfinite(after).all():
        cause = "Every row was seen only because it failed, so the data say nothing of those who never do."
    elif (model.own_theta(model.point)[:, -1] < _NOBODY).all():
        cause = "The data show no plateau: the likelihood is highest where everyone fails in the end."
    else:
        levels = " ".join(level_advice(design, factor) for factor in one_sided_factors(design))
        message = (
            f"There is no finite estimate of {listing(loose)}: at some values of the covariates the "
            f"{words.share} share runs to 0 or 1, as the rows there show no plateau, or no events. "
            f"{levels or 'Use fewer terms in `cure_formula`.'} The other terms hold."
        )
        return [ResultWarning("no_finite_estimate", message, loose[0])]
    message = (
        f"The {words.share} share has no estimate. {cause} The other terms are those of `aft`, which needs "
        "no such share."
    )
    return [ResultWarning("no_finite_estimate", message, names[0])]
