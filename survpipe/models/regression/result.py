"""The result of any parametric regression."""

from dataclasses import dataclass

import pandas as pd

from survpipe.core.result import NewRows, Numbers
from survpipe.fits.result import FitResult, points_to_predict
from survpipe.formulas.recipe import as_frame
from survpipe.models.regression.fit import Regression
from survpipe.models.regression.model import RegressionModel
from survpipe.models.regression.predictions import quantiles_at, survival_at
from survpipe.models.regression.residuals import Residuals


@dataclass(repr=False, eq=False, kw_only=True)
class RegressionResult(FitResult[RegressionModel]):
    def predict(
        self,
        rows: NewRows | None = None,
        times: Numbers | None = None,
        *,
        probabilities: Numbers | None = None,
    ) -> pd.DataFrame:
        """Quantiles of life, or with `times` survival, with limits. `row` counts `rows` from 1.

        `rows` is a DataFrame, a list of mappings or one mapping; by default, the covariates of the tables.
        """
        model, points = self.model, points_to_predict(times, probabilities)
        frame = as_frame(model.profiles if rows is None else rows)
        for recipe in model.recipes:
            recipe.require_complete(frame)
        return (quantiles_at if times is None else survival_at)(model, frame, points)

    def residuals(self) -> pd.DataFrame:
        """One row per fitted row, however many there are."""
        if not isinstance(self.model, Regression):
            raise self._needs_rows("residuals")
        return Residuals(self.model).table()
