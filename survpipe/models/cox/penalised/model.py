"""A fitted elastic net, which predicts without errors or limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import FloatArray
from survpipe.core.errors import Unavailable
from survpipe.core.state import stored_as
from survpipe.models.cox.model import CoxModel

NO_ERRORS = (
    "The coefficients are shrunk towards zero on purpose, so they have no standard errors, limits or "
    "p-values. Those of an ordinary refit of the chosen terms to the same rows would be too small."
)


@stored_as("cox_net")
@dataclass(frozen=True, eq=False, kw_only=True)
class NetModel(CoxModel):
    """A Cox model whose one column is the linear predictor. Its coefficient is 1, with an error of NaN."""

    coefficients: FloatArray

    def covariance(self) -> pd.DataFrame:
        raise Unavailable(f"An elastic net has no covariance matrix. {NO_ERRORS}")

    def survival_sums(
        self, rows: pd.DataFrame, times: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Where every coefficient is 0, the delta method would take the effects as known exactly."""
        sums = (weights * np.exp(-self.cumulative_hazard(rows, times))).sum(axis=1)
        return sums, np.full((len(sums), len(sums)), np.nan)

    def _covariates(self, rows: pd.DataFrame) -> tuple[FloatArray, FloatArray | None]:
        matrix, offset = self.recipe.for_new(rows)
        return (matrix * self.coefficients).sum(axis=1, keepdims=True), offset
