"""The effect of the first term within subgroups, as a forest plot shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, counted
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.models.cox.fit import CoxFit, fit_cox
from survpipe.models.cox.risk_sets import Rows, arrange
from survpipe.models.cox.tables import hazard_ratios, wald_tests
from survpipe.observations.labels import as_labels

_MOST_LEVELS = 50


@dataclass(frozen=True)
class Subgroups:
    """Refits of one model to parts of its rows."""

    design: Design
    rows: Rows
    cluster: IntArray | None
    ties: str
    robust: bool
    limits: Limits

    def table(self, names: Sequence[str], warnings: list[ResultWarning]) -> pd.DataFrame:
        if not self.design.terms:
            raise InputError("`subgroups` shows the effect of the formula's first term, but it has none.")
        return pd.concat([self._by(name, warnings) for name in dict.fromkeys(names)], ignore_index=True)

    @property
    def _effect(self) -> list[int]:
        return next(iter(self.design.terms.values()))

    def _by(self, name: str, warnings: list[ResultWarning]) -> pd.DataFrame:
        labels = as_labels(self.design.data.source_column(name))
        if not 0 < len(labels.categories) <= _MOST_LEVELS:
            raise InputError(
                f"subgroups: {name!r} has {counted(len(labels.categories), 'distinct value')}, where 1 to "
                f"{_MOST_LEVELS} are needed. Name a column of categories, such as age bands."
            )
        if missing := (labels.codes < 0).sum():
            message = f"{counted(missing, 'row')} left out of the subgroups of {name}, because it is missing."
            warnings.append(ResultWarning("rows_dropped", message, name))
        levels = [
            self._within(name, level, np.flatnonzero(labels.codes == code), warnings)
            for code, level in enumerate(labels.categories)
        ]
        return pd.concat(levels).assign(interaction_p_value=self._interaction(labels.codes))

    def _within(self, name: str, level: str, chosen: IntArray, warnings: list[ResultWarning]) -> pd.DataFrame:
        fit, inference = self._refit(self.rows.take(chosen), chosen)
        for column in self._effect:
            if not fit.determined[column]:
                code, cause = _trouble(fit, column)
                message = (
                    f"Where {name} is {level}, {self.design.columns[column]} has no estimate: {cause}. "
                    "Merge that subgroup with another."
                )
                warnings.append(ResultWarning(code, message, f"{name}={level}"))
        table = {
            "subgroup": name,
            "level": level,
            "term": self.design.columns,
            "n": self.design.data.subjects_among(chosen),
            "events": int(fit.sets.layout.tied.sum()),
            **hazard_ratios(fit, inference, self.design.columns),
        }
        return pd.DataFrame(table).iloc[self._effect]

    def _interaction(self, codes: np.ndarray) -> float:
        """The Wald test of the effect times the levels, in the model that has the levels too."""
        known = np.flatnonzero(codes >= 0)
        rows = self.rows.take(known)
        levels = codes[known, None] == np.arange(1, codes.max() + 1)
        products = [levels * rows.x[:, [column]] for column in self._effect]
        x = np.hstack([rows.x, levels, *products])
        fit, inference = self._refit(rows._replace(x=x), known)
        tested = range(rows.x.shape[1] + levels.shape[1], x.shape[1])
        return wald_tests(fit, inference, np.zeros(x.shape[1]), [tested])[0].p_value

    def _refit(self, rows: Rows, chosen: IntArray) -> tuple[CoxFit, Inference]:
        fit = fit_cox(arrange(rows), self.ties)
        units = fit.units(None if self.cluster is None else self.cluster[chosen])
        return fit, fit.inference(self.limits, units if self.robust else None)


def _trouble(fit: CoxFit, column: int) -> tuple[str, str]:
    if not len(fit.sets.layout.events):
        return "no_finite_estimate", "there are no events"
    if fit.aliased[column]:
        return "collinear", "it does not vary among those at risk"
    if fit.unsettled[column]:
        return "not_converged", "the fit did not converge"
    return "no_finite_estimate", "it separates those who fail from the rest"
