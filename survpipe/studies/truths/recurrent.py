"""True values of recurrent events. They are known where the rate depends on total time alone."""

import re
from functools import cached_property
from typing import Any

import numpy as np

from survpipe.core.estimates import split_term
from survpipe.studies.design.frailty import LOG_FRAILTY
from survpipe.studies.design.recurrent import EPISODE, ID
from survpipe.studies.truths.coefficients import cox_truths
from survpipe.studies.truths.marginals import Marginal, marginal
from survpipe.studies.truths.values import DesignTruths

_LIKELIHOODS = ("distribution", "location_effects", "hazard_effects")


class RecurrentTruths(DesignTruths):
    def __call__(self, population: str, term: str) -> float | None:
        design, (measure, time) = self.simulator.design, split_term(term)
        memoryless = all(law.weibull_scale == 1 for law in self.simulator.source.laws)
        if design.recurrent and design.recurrent.clock == "gap" and not memoryless:
            return None
        if self.estimand == "hazard_ratios":
            return self._rate_ratios.get(term)
        if measure == "mean_difference":
            sides = [self._mean(side, time) for side in population.split(" vs ")]
            return sides[0] - sides[-1]
        if self.estimand == "poisson_process":
            return self._of_power_law(population, term)
        if measure in ("mean", "cumulative_hazard") and self.estimand in ("mean_count", "curve"):
            return self._mean(population, time)
        # With late entry, the likelihood of a lifetime is that of a Poisson process.
        return (
            self.of_lifetime(population, term)
            if self.estimand in _LIKELIHOODS and np.isnan(time) and not self._by_episode
            else None
        )

    def _mean(self, label: str, time: float) -> float:
        """The expected number of events by then."""
        if np.isnan(time) or self.options.get("cost") or (law := self._marginal(label)) is None:
            return np.nan
        source, frailty = self.simulator.source, self.simulator.design.frailty
        hazards = [
            source.cumulative_hazard(each, np.array(time), law.predictors) for each in law.laws.values()
        ]
        mean = float((law.weights * hazards).sum())
        return mean * np.exp(frailty.variance / 2) if frailty and frailty.family == "lognormal" else mean

    def _law_given(self, values: dict[str, Any]) -> Marginal | None:
        """A mean needs only the frailty's own, which is known exactly."""
        return marginal(
            self.simulator if self.estimand in _LIKELIHOODS else self.simulator.given_frailty(), values
        )

    def _of_power_law(self, population: str, term: str) -> float | None:
        law = self._marginal(population)
        scales = [each.weibull_scale or np.nan for each in law.laws.values()] if law else [np.nan]
        if not np.allclose(scales, scales[0], rtol=1e-12):
            return None
        shape, (measure, time) = 1 / scales[0], split_term(term)
        mean = self._mean(population, time)
        truths = {"shape": shape, "characteristic_time": self._mean(population, 1.0) ** (-1 / shape)}
        return truths.get(term, {"mean": mean, "mtbf": np.divide(time, shape * mean)}.get(measure))

    @property
    def _by_episode(self) -> bool:
        named = (*re.findall(r"\w+", self.options.get("formula") or ""), *self.analysis.columns("strata"))
        return EPISODE in named or ID in named

    @cached_property
    def _rate_ratios(self) -> dict[str, float]:
        """Unlike a ratio of hazards, one of rates is the same with the frailty as averaged over it."""
        formula, strata = self.options.get("formula") or "1", self.analysis.columns("strata")
        frailty, without_episode = self.simulator.design.frailty, [name for name in strata if name != EPISODE]
        if ID in strata or re.search(rf"\b({ID}|{EPISODE})\b", formula):
            return {}
        if self.options.get("frailty"):
            return self._within_clusters(formula, without_episode)
        if frailty and (EPISODE in strata or LOG_FRAILTY in formula):
            return cox_truths(self.simulator, formula, without_episode)
        return cox_truths(self.simulator.given_frailty(), formula, without_episode)
