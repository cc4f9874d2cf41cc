"""The result of `parametric`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.errors import InputError, listing
from survpipe.core.result import NO_ESTIMATE_CODES, Numbers
from survpipe.families.distribution import Distribution
from survpipe.fits.result import FitResult, points_to_predict
from survpipe.models.parametric.model import DistributionModel
from survpipe.nonparametric.tables import Tables
from survpipe.observations.labels import label_text


@dataclass(repr=False, eq=False, kw_only=True)
class ParametricResult(FitResult[DistributionModel]):
    def predict(self, times: Numbers | None = None, probabilities: Numbers | None = None) -> pd.DataFrame:
        """The `survival` table for `times`, or else the `quantiles` table for `probabilities`."""
        points, tables = points_to_predict(times, probabilities), Tables()
        for group, law in zip(self._groups, self.model.laws, strict=True):
            tables.add("", law.quantiles(points) if times is None else law.survival(points), group=group)
        return tables.frames()[""]

    def distribution(self, group: object = None) -> Distribution:
        """The fitted law of one group, with its hazard, moments, mean residual life and random draws."""
        groups, label = self._groups, None if group is None else label_text(group)
        if label not in groups:
            advice = "These data have no groups." if None in groups else f"Choose from: {listing(groups)}."
            raise InputError(f"parametric: there is no fit for the group {group!r}. {advice}")
        theta = self.model.thetas[groups.index(label)]
        if np.isnan(theta).any():
            failures = (w for w in self.warnings if w.about == label and w.code in NO_ESTIMATE_CODES)
            raise InputError(next(failures).message)
        return Distribution(self.model.family, theta)

    @property
    def _groups(self) -> list[str | None]:
        return list(self.model.groups.labels) or [None]
