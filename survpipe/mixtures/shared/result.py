"""The result of `pla` or `lvpla`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.core.result import NewRows, Numbers
from survpipe.fits.result import FitResult, rows_to_predict
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.tables import curve_table, profiles_of


@dataclass(repr=False, eq=False, kw_only=True)
class MixtureResult(FitResult[MixtureModel]):
    def predict(self, times: Numbers, rows: NewRows | None = None) -> pd.DataFrame:
        """At `times`: each population's survival, its probability given survival, and the mixture's.

        With covariates, `rows` is a DataFrame, a list of mappings or one mapping. By default it is the
        option `predict`, or else the mean of each column of the formulas.
        """
        model, at = self.model, np.atleast_1d(np.asarray(times, dtype=np.float64))
        if not model.has_estimate:
            raise InputError("This mixture has no estimate, so it cannot predict. See its warnings.")
        frame = profiles_of(model) if rows is None else rows_to_predict(rows)
        if frame is not None:
            model.covariates.require_complete(frame)
        mixed = np.repeat(model.at(at, frame)[2], len(model.names), axis=0)
        return curve_table(model, at, frame).assign(mixture_survival=mixed.ravel())
