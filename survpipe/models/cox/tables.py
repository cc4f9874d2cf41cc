"""The coefficients of a Cox fit, and the tests of the whole model and of each term."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.inference.hypotheses import ChiSquare, likelihood_ratio_test, score_test, three_tests
from survpipe.inference.inference import Inference
from survpipe.inference.sandwich import Units
from survpipe.inference.tables import chi_square_table, coefficient_table
from survpipe.inference.wald import Limits
from survpipe.likelihood.newton import Derivatives
from survpipe.models.cox.fit import CoxFit, maximise_along


def hazard_ratios(fit: CoxFit, inference: Inference, columns: Sequence[str]) -> pd.DataFrame:
    found = inference.estimates(fit.coefficients).blank(fit.eclipsed)
    table = coefficient_table(columns, found, "hazard_ratio")
    profiled = fit.penalised is not None and inference.limits.interval == "profile"
    return _with_ratio_tests(fit, table) if profiled else table


def _with_ratio_tests(fit: CoxFit, coefficients: pd.DataFrame) -> pd.DataFrame:
    """In place of Wald's z, which separation spoils, the signed root of the penalised likelihood ratio."""
    held = np.full(len(fit.beta), np.nan)
    for column in np.flatnonzero(fit.determined):
        others = np.arange(len(held)) != column
        top = maximise_along(fit.objective, np.eye(len(held))[:, others & fit.determined], fit.beta * others)
        held[column] = top.loglik[0] if top.converged[0] else np.nan
    test = likelihood_ratio_test(fit.loglik, held, 1)
    return coefficients.assign(statistic=np.sign(fit.beta) * np.sqrt(test.statistic), p_value=test.p_value)


def wald_tests(
    fit: CoxFit, inference: Inference, null: FloatArray, subsets: Iterable[Iterable[int]]
) -> list[ChiSquare]:
    """Aliased columns are left out of each subset. One with an infinite coefficient gives NaN."""
    tested = ([column for column in subset if not fit.aliased[column]] for subset in subsets)
    return inference.wald_tests(fit.coefficients, null, tested)


def global_tests(
    fit: CoxFit, inference: Inference, null: FloatArray, robust: Units | None
) -> tuple[pd.DataFrame, float]:
    """Tests that the coefficients are `null`, and the log-likelihood there."""
    free, beta = np.flatnonzero(~fit.aliased), null * fit.scale
    block, at = np.ix_(free, free), fit.likelihood.at(beta) if beta.any() else fit.null
    restricted = Derivatives(at.loglik, at.score[free], at.information[block])
    (wald,) = wald_tests(fit, fit.inference(Limits()), null, [free])
    tests = three_tests(wald, np.nan if fit.unsettled.any() else fit.loglik, [restricted])
    if fit.penalised is not None:
        held = np.nan if fit.unsettled.any() else fit.penalised.derivatives(beta[None]).loglik[0]
        del tests["likelihood_ratio"]
        tests = {"penalised_likelihood_ratio": likelihood_ratio_test(fit.loglik, held, len(free)), **tests}
    if robust is not None:
        (tests["robust_wald"],) = wald_tests(fit, inference, null, [free])
        variance = robust.products(fit.likelihood.row_scores(beta[None])[0])
        tests["robust_score"] = score_test(restricted.score, variance[block], len(free))
        if robust.weight is not None:
            # The model's own statistics grow with the unit of the weights.
            tests = {name: test for name, test in tests.items() if name.startswith("robust")}
    return chi_square_table(["test"], tests.items()), float(at.loglik)
