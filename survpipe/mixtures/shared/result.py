"""The result of `pla` or `lvpla`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError
from survpipe.core.result import Numbers
from survpipe.fits.result import FitResult
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.tables import curve_table


@dataclass(repr=False, eq=False, kw_only=True)
class MixtureResult(FitResult[MixtureModel]):
    def predict(self, times: Numbers) -> pd.DataFrame:
        """At `times`: each population's survival, its probability given survival, and the mixture's."""
        model, at = self.model, np.atleast_1d(np.asarray(times, dtype=np.float64))
        if not model.has_estimate:
            raise InputError("This mixture has no estimate, so it cannot predict. See its warnings.")
        return curve_table(model, at).assign(mixture_survival=np.tile(model.at(at)[2], len(model.names)))
