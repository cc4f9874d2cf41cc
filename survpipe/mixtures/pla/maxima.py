"""PLA's lower maxima, and whether the data can rule them out."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from survpipe.core.arrays import BoolArray, FloatArray
from survpipe.core.errors import listing
from survpipe.core.numerics import quietly
from survpipe.core.result import ResultWarning
from survpipe.inference.wald import normal_point
from survpipe.mixtures.pla.likelihood import Peaks
from survpipe.mixtures.shared.coefficients import all_coefficients
from survpipe.mixtures.shared.model import MixtureModel
from survpipe.mixtures.shared.parameters import PROPORTION
from survpipe.mixtures.shared.tables import frame, labels

_MOST_LISTED = 10
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Maxima:
    """The peaks of a likelihood, the highest of which is `model`."""

    model: MixtureModel
    peaks: Peaks

    @cached_property
    def rivals(self) -> BoolArray:
        """The peaks inside the joint likelihood-ratio region that have a term outside its Wald limits."""
        loglik, level = self.peaks.loglik, self.model.inference.limits.level
        if len(loglik) == 1:
            return np.zeros(1, dtype=bool)
        plausible = 2 * (loglik[0] - loglik) <= special.chdtri(self.model.parameters.width, 1 - level)
        return plausible & (np.abs(self._compared[2]) > normal_point(level)).any(axis=1)

    def table(self) -> pd.DataFrame:
        """The highest few, and every rival."""
        terms, values, difference = self._compared
        listed = np.flatnonzero((np.arange(len(values)) < _MOST_LISTED) | self.rivals)
        peak, term = np.repeat(listed, len(terms)), np.tile(np.arange(len(terms)), len(listed))
        populations, names = zip(*terms, strict=True)
        return frame(
            rank=peak + 1,
            loglik=self.peaks.loglik[peak],
            rival=self.rivals[peak],
            population=labels(self.model.names, np.array(populations)[term]),
            term=labels(names, term),
            estimate=values[peak, term],
            difference=difference[peak, term],
        )

    def warnings(self) -> list[ResultWarning]:
        if not self.rivals.any():
            return []
        (terms, values, difference), peak = self._compared, self.rivals.argmax()
        far = np.abs(difference[peak]) > normal_point(self.model.inference.limits.level)
        apart = [
            f"the {terms[n][1]} of {self.model.names[terms[n][0]]!r} is {values[peak, n]:.4g} and not "
            f"{values[0, n]:.4g}"
            for n in np.argsort(-np.abs(difference[peak]), kind="stable")
            if far[n]
        ]
        more = f" The table lists {self.rivals.sum()} such maxima." if self.rivals.sum() > 1 else ""
        message = (
            f"The likelihood has a second maximum, only {self.peaks.loglik[0] - self.peaks.loglik[peak]:.2g} "
            f"lower in log-likelihood, at which {listing(apart[:_MOST_NAMED])}. "
            "The data do not rule it out, and Wald limits describe the highest maximum alone. Compare them "
            f"in the table `maxima`, and decide by what else is known of the populations.{more}"
        )
        return [ResultWarning("second_maximum", message)]

    @cached_property
    @quietly
    def _compared(self) -> tuple[list[tuple[int, str]], FloatArray, FloatArray]:
        """The terms; each peak's values; and their distances from the highest's, in its standard errors."""
        model, points = self.model, self.peaks.estimate
        parameters, inference = model.parameters, model.inference
        unbounded = parameters.unbounded_terms(points)
        terms, values = parameters.terms, model.bounded(unbounded)[0]
        errors = inference.linearise(parameters.unbounded_terms).std_error()
        difference = (unbounded - unbounded[0]) / errors
        if not model.covariates:
            return terms, values, difference
        found = all_coefficients(parameters, model.covariates)
        matrix, shares = found.matrix[found.estimated], [name == PROPORTION for _, name in terms]
        linear = points @ matrix.T
        return (
            [*compress(found.terms, found.estimated), *compress(terms, shares)],
            np.hstack([linear, values[:, shares]]),
            np.hstack(
                [(linear - linear[0]) / inference.linearise(matrix).std_error(), difference[:, shares]]
            ),
        )
