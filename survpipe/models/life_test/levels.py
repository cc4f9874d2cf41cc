"""The levels of a life test: a fit of each on its own, and what those fits say of the law."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import counted
from survpipe.core.result import ResultWarning
from survpipe.fits.rows import describe_rows
from survpipe.formulas.design import build_design
from survpipe.formulas.recipe import as_frame
from survpipe.inference.hypotheses import chi_square, likelihood_ratio_test
from survpipe.inference.tables import chi_square_table
from survpipe.likelihood.fit import fit_batch
from survpipe.likelihood.sample import sample_of
from survpipe.models.regression.fit import Regression, fit_regression
from survpipe.models.regression.predictions import quantiles_at
from survpipe.observations.data import RIGHT

MOST_LEVELS = 50
_REJECTED = 0.01
_MISFITS = {
    "law": "The levels' lives do not follow the life-stress law",
    "common_shape": "The levels do not share one shape, as when the failure mode changes with stress",
}


@dataclass(frozen=True)
class Levels:
    """Each combination of stresses that was tested."""

    stresses: pd.DataFrame
    labels: list[str]
    codes: IntArray
    fits: list[Regression]

    @classmethod
    def of(cls, model: Regression) -> Self | None:
        """None where the stress varies from unit to unit, and not by level."""
        data = model.data
        groups = data.source[model.design.variables].astype(np.float64).groupby(model.design.variables)
        if groups.ngroups > MOST_LEVELS:
            return None
        stresses, codes = groups.size().index.to_frame(index=False), groups.ngroup().to_numpy()
        # A level may lie within one cluster, so its own fit has the model's errors.
        data = data.with_roles({"cluster": None})
        fits = [
            fit_regression(build_design(data.take(codes == k), "1"), model.family, model.inference.limits)
            for k in range(len(stresses))
        ]
        return cls(stresses, describe_rows(stresses), codes, fits)

    @property
    def fitted(self) -> BoolArray:
        return np.array([fit.usable for fit in self.fits])

    def table(self, model: Regression) -> pd.DataFrame:
        data = model.data
        own = pd.concat([quantiles_at(fit, as_frame(None), [0.5]) for fit in self.fits])
        points = np.array([fit.point for fit in self.fits])
        return pd.DataFrame(
            {
                "level": self.labels,
                **{f"stress_{k}": self.stresses[name] for k, name in enumerate(self.stresses, start=1)},
                "n": [fit.data.subjects for fit in self.fits],
                "events": np.bincount(self.codes, data.count * (data.kind != RIGHT)).astype(np.int64),
                "location": points[:, 0],
                "scale": np.exp(points[:, 1]) if model.family.size > 1 else 1.0,
                "loglik": [fit.loglik for fit in self.fits],
                **{name: own[name].to_numpy() for name in ("time", "lower", "upper")},
                "law_median": quantiles_at(model, self.stresses, [0.5])["time"],
            }
        ).rename(columns={"time": "median"})

    def lack_of_fit(self, model: Regression) -> pd.DataFrame:
        """Likelihood-ratio tests (Meeker and Escobar 1998), wherever there is something to test."""
        tests, fitted = {}, self.fitted
        if model.family.size > 1 and fitted.sum() > 1:
            separate = sum(fit.loglik for fit in self.fits if fit.usable)
            common = self._common_shape(model, fitted)
            tests["common_shape"] = likelihood_ratio_test(separate, common, int(fitted.sum()) - 1)
        if (df := len(fitted) - 1 - len(model.kept)) > 0:
            tests["law"] = likelihood_ratio_test(
                self._common_shape(model, np.ones_like(fitted)), model.loglik, df
            )
        if tests:
            parts = tests.values()
            tests["overall"] = chi_square(
                sum(test.statistic for test in parts), sum(test.df for test in parts)
            )
        return chi_square_table(["test"], tests.items())

    def _common_shape(self, model: Regression, chosen: BoolArray) -> float:
        """The log-likelihood of some levels with a location each and one scale."""
        rows = chosen[self.codes]
        indicators = (self.codes[rows, None] == np.flatnonzero(chosen)[1:]).astype(np.float64)
        return float(
            fit_batch(model.family, sample_of(model.data.take(rows), model.family), indicators).loglik[0]
        )

    def warnings(self, table: pd.DataFrame) -> list[ResultWarning]:
        return [
            ResultWarning(
                "level_not_fitted",
                f"The level {label} has {counted(events, 'failure')}, which cannot determine a fit of its "
                "own. Its rows count in the law all the same.",
                label,
            )
            for label, events in zip(table["level"][~self.fitted], table["events"][~self.fitted], strict=True)
        ]


def misfit_warnings(tests: pd.DataFrame) -> list[ResultWarning]:
    return [
        ResultWarning(
            "lack_of_fit",
            f"{_MISFITS[test]} (p = {p_value:.2g}), so life in use may be far from its estimate. Look at the "
            "probability plots, then try another law or family, or leave out the level that differs.",
            test,
        )
        for test, p_value in zip(tests["test"], tests["p_value"], strict=True)
        if test in _MISFITS and p_value < _REJECTED
    ]
