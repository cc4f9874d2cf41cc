"""Wald, likelihood-ratio and score tests of some or all of a regression's coefficients."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.inference.hypotheses import ChiSquare, likelihood_ratio_test, null_coefficients, three_tests
from survpipe.inference.quantities import select
from survpipe.inference.restricted import restricted_maximum
from survpipe.inference.tables import chi_square_table
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.lifetimes import Likelihood
from survpipe.likelihood.newton import Derivatives
from survpipe.models.regression.fit import Regression


class CoefficientTests:
    """Tests that the coefficients of the columns that are not collinear are 0, or as stated."""

    def __init__(self, model: Regression, null_values: Mapping[str, float] | None) -> None:
        self.model = model
        self.null = null_coefficients([model.columns[position] for position in model.kept], null_values)
        self.coefficients = select(model.terms, 1 + np.arange(len(self.null)))

    def overall(self, refit: bool) -> tuple[pd.DataFrame, float]:
        """The tests of all coefficients at once, and the log-likelihood under their hypothesis."""
        tested = np.arange(len(self.null))
        if not tested.size:
            return chi_square_table(["test"], []), self.model.loglik
        (wald,) = self.model.inference.wald_tests(self.coefficients, self.null, [tested])
        restricted = self._restricted(tested) if refit else None
        null_loglik = np.nan if restricted is None else float(restricted.loglik)
        return chi_square_table(["test"], self._tests(wald, restricted).items()), null_loglik

    def by_term(self, refit: bool) -> pd.DataFrame:
        model = self.model
        involved = {
            term: np.isin(model.kept, model.design.columns_involving(term)) for term in model.design.terms
        }
        subsets = {term: np.flatnonzero(own) for term, own in involved.items() if own.any()}
        walds, rows = model.inference.wald_tests(self.coefficients, self.null, subsets.values()), []
        for (term, tested), wald in zip(subsets.items(), walds, strict=True):
            restricted = self._restricted(tested) if refit and not model.data.robust else None
            rows += [(term, name, test) for name, test in self._tests(wald, restricted).items()]
        return chi_square_table(["term", "test"], rows)

    def _tests(self, wald: ChiSquare, restricted: Derivatives | None) -> dict[str, ChiSquare]:
        if restricted is None or self.model.data.robust:
            return {"wald": wald}
        return three_tests(wald, self.model.loglik, [restricted])

    def _restricted(self, tested: IntArray) -> Derivatives:
        """The full model's derivatives at the maximum under the hypothesis."""
        model, positions, null = self.model, tested + 1, self.null[tested]
        if model.per_location is None and null.any():
            point = restricted_maximum(model.fit, select(self.coefficients, tested), null)
            per_scale = point[positions]
        else:
            slopes = null * model.scaling.scale[model.kept[tested]] / (model.per_location or 1.0)
            point, per_scale = self._refit(tested, slopes), np.zeros(len(tested))
        at = model.fit.likelihood.derivatives(point[None]).only()
        if model.family.has_scale:
            # With the coefficients in units of the scale, the information stays positive definite however far
            # the hypothesis is from the data. That change of parameters adds these terms alone.
            scale = model.slopes.stop
            at.information[positions, scale] -= at.score[positions]
            at.information[scale, positions] -= at.score[positions]
            at.information[scale, scale] += at.score[positions] @ per_scale
        return at

    def _refit(self, tested: IntArray, slopes: FloatArray) -> FloatArray:
        """Stated slopes are an offset, which leaves a smaller model with its own diagnosis."""
        model, offset = self.model, self.model.offset
        if not isinstance(model.fit.likelihood, Likelihood):
            return restricted_maximum(model.fit, np.eye(len(model.point))[tested + 1], slopes)
        if slopes.any():
            offset = model.covariates[:, tested] @ slopes + (0 if offset is None else offset)
        covariates, more = np.delete(model.covariates, tested, axis=1), model.fit.likelihood.other_covariates
        fit = fit_batch(model.family, model.sample, covariates, offset, other_covariates=more)
        point = np.empty_like(model.point)
        point[tested + 1] = slopes
        point[np.delete(np.arange(len(point)), tested + 1)] = fit.stopped_at[0]
        return np.where(np.isfinite(fit.loglik[0]), point, np.nan)


def second_term_tests(model: Regression, refit: bool) -> pd.DataFrame:
    """That each term of the second formula has no effect."""
    second, design, more, rows = model.second, model.second_design, model.more, []
    assert second is not None and design is not None and more is not None
    kept, slopes = np.flatnonzero(~second.scaling.collinear), np.eye(len(model.point))[model.second_slopes]
    for term in design.terms:
        if (tested := np.flatnonzero(np.isin(kept, design.columns_involving(term)))).size:
            if refit and not model.data.robust:
                rest = {second.position: np.delete(more, tested, axis=1)}
                null = fit_batch(
                    model.family, model.sample, model.covariates, model.offset, other_covariates=rest
                )
                rows.append(
                    (
                        term,
                        "likelihood_ratio",
                        likelihood_ratio_test(model.loglik, null.loglik[0], len(tested)),
                    )
                )
            (wald,) = model.inference.wald_tests(slopes, np.zeros(len(kept)), [tested])
            rows.append((term, "wald", wald))
    return chi_square_table(["term", "test"], rows)
