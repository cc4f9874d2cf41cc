"""The effect of one term within subgroups, as a forest plot shows it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, counted
from survpipe.core.result import ResultWarning
from survpipe.formulas.design import Design, check_formula
from survpipe.formulas.syntax import name_of_term
from survpipe.formulas.terms import find_term
from survpipe.inference.inference import Inference
from survpipe.inference.wald import Limits
from survpipe.models.cox.fit import CoxFit
from survpipe.models.cox.risk_sets import RiskSets, Rows, arrange
from survpipe.models.cox.tables import hazard_ratios, wald_tests
from survpipe.observations.labels import as_labels

_MOST_LEVELS = 50


def term_to_follow(formula: str, wanted: str | None) -> str:
    """The term of the formula that `wanted` names, also by its column alone; or else the first."""
    if not (terms := check_formula(formula).terms):
        raise InputError("`subgroups` shows the effect of a term of the formula, but it has none.")
    first = name_of_term(terms[0])
    return first if wanted is None else find_term(formula, wanted, "subgroup_term")


@dataclass(frozen=True)
class Subgroups:
    """Refits of one model to parts of its rows."""

    design: Design
    rows: Rows
    cluster: IntArray | None
    estimator: Callable[[RiskSets], CoxFit]
    robust: bool
    limits: Limits
    term: str

    def tables(self, names: Sequence[str], warnings: list[ResultWarning]) -> dict[str, pd.DataFrame]:
        columns = {name: as_labels(self.design.data.source_column(name)) for name in names}
        parts = [self._by(name, labels, warnings) for name, labels in columns.items()]
        tables = {"subgroups": pd.concat(parts, ignore_index=True)}
        if arms := self._arms():
            tables["subgroup_arms"] = self._counts(columns, *arms)
        return tables

    @property
    def _effect(self) -> list[int]:
        return self.design.terms[self.term]

    def _arms(self) -> tuple[IntArray, list[str]] | None:
        """Each row's arm, and their names, if the term is a category or a number with two values."""
        if self.term in self.design.factors:
            return self.design.factors[self.term]
        if self.term not in self.design.variables:
            return None
        labels = as_labels(self.design.data.source_column(self.term))
        return (labels.codes, labels.categories.tolist()) if len(labels.categories) == 2 else None

    def _counts(self, columns: dict[str, pd.Categorical], arm: IntArray, arms: list[str]) -> pd.DataFrame:
        """Subjects and events by arm. Everyone comes first, under an empty subgroup and level."""
        data = self.design.data
        members = {("", ""): np.arange(len(data))} | {
            (name, level): np.flatnonzero(labels.codes == code)
            for name, labels in columns.items()
            for code, level in enumerate(labels.categories)
        }
        lines = []
        for (name, level), rows in members.items():
            for code, label in enumerate(arms):
                chosen = rows[arm[rows] == code]
                events = int(data.count[chosen] @ data.exact[chosen])
                lines.append((name, level, label, data.subjects_among(chosen), events))
        return pd.DataFrame(lines, columns=["subgroup", "level", "arm", "n", "events"])

    def _by(self, name: str, labels: pd.Categorical, warnings: list[ResultWarning]) -> pd.DataFrame:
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
        fit = self.estimator(arrange(rows))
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
