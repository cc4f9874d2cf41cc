"""True values where competing causes have hazards of their own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from survpipe.core.arrays import FloatArray
from survpipe.families import Family, get_family
from survpipe.observations.labels import label_text
from survpipe.studies.design.causes import CompetingSource
from survpipe.studies.design.settings import Censoring
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.streams import FINE_LATTICE, Lattice
from survpipe.studies.truths.coefficients import cox_truths
from survpipe.studies.truths.marginals import Marginal
from survpipe.studies.truths.values import DesignTruths

_STEPS = 200


@dataclass(frozen=True)
class FirstOfCauses(Marginal):
    """The time to any event. `predictors` has a row for each cause, and `weights` only one."""

    def incidence(self, population: str, t: float) -> float:
        """In each short step, the causes share those who fail as they share the hazard."""
        start, cause = max(self.start, 0.0), list(self.laws).index(population)
        if t <= start:
            return 0.0
        # Beyond this nobody is left. The steps are shortest at first, where hazards may be infinite.
        end = np.fmin(t, self._first_time(1 - 1e-6))
        before, total = self._hazards(start), 0.0
        for time in start + (end - start) * np.linspace(0, 1, _STEPS + 1)[1:] ** 3:
            after = self._hazards(time)
            failing, steps = np.exp(-before.sum(axis=0)) - np.exp(-after.sum(axis=0)), after - before
            total += self.weights[0] @ np.nan_to_num(failing * steps[cause] / steps.sum(axis=0))
            before = after
        return float(total / self._at_start.sum())

    def theta_in(self, family: Family) -> None:
        return None

    def _hazards(self, t: float) -> FloatArray:
        pairs = zip(self.laws.values(), self.predictors, strict=True)
        return np.array([self.source.cumulative_hazard(law, np.array(t), own) for law, own in pairs]).clip(
            max=1e300
        )

    def _surviving(self, t: float) -> FloatArray:
        return self.weights @ np.exp(-self._hazards(max(t, self.start)).sum(axis=0))


@dataclass(frozen=True)
class WithLeadingCause(Marginal):
    """Fine and Gray's design. `laws` and `predictors` are the leading cause's."""

    others: FirstOfCauses | None = None
    """Its weights are the chances of being spared by the leading cause."""

    def incidence(self, population: str, t: float) -> float:
        assert self.others
        if population in self.laws:
            failed = Marginal._surviving(self, self.start) - Marginal._surviving(self, t)
        else:
            others = self.others.outliving(self.start)
            failed = others.incidence(population, t) * others._at_start
        return float(failed.sum() / self._at_start.sum())

    def theta_in(self, family: Family) -> None:
        return None

    def _surviving(self, t: float) -> FloatArray:
        assert self.others
        return super()._surviving(t) - self.others.weights.sum() + self.others._surviving(max(t, self.start))


class _CauseAlone(DesignTruths):
    def _law_given(self, values: dict[str, Any]) -> Marginal | None:
        """Where subjects differ, the other causes select among them, and that changes this one's hazard."""
        law = super()._law_given(values)
        return law if law and len(law.predictors) == 1 else None


class CauseTruths(DesignTruths):
    def __call__(self, population: str, term: str) -> float | None:
        cause, sources = self.options.get("cause") if self.method else None, self._source.alone.values()
        leading = self._source.leading
        if self.estimand == "incidence_ratios" and leading and label_text(cause) == leading:
            return cox_truths(
                self._alone[leading].simulator, self.options["formula"], self.analysis.columns("strata")
            ).get(term)
        if self.estimand == "incidence_ratios":
            return self._without_effect(term, {name for source in sources for name in source.effects})
        if self.method is None and term.startswith("incidence_"):
            return self._incidence(population, term)
        if self.estimand == "incidence" or (self.estimand == "curve" and cause is None):
            return super().__call__(population, term)
        if leading:
            return None
        if self.estimand == "modes":
            return self._of_modes(population, term)
        if cause is not None:
            alone = self._alone.get(label_text(cause))
            return alone.of_lifetime(population, term) if alone else None
        shared = all(source.effects == self.simulator.source.effects for source in sources)
        if self.estimand == "hazard_ratios" and shared and self.simulator.source.design.model != "aft":
            return self.of_lifetime(population, term)
        return None

    @property
    def _source(self) -> CompetingSource:
        assert isinstance(self.simulator.source, CompetingSource)
        return self.simulator.source

    @cached_property
    def _alone(self) -> dict[str, DesignTruths]:
        # A cause alone may never come, so something must end the follow-up.
        designs = {
            name: source.design.model_copy(update={"censoring": Censoring(time=1)})
            for name, source in self._source.alone.items()
        }
        return {name: _CauseAlone(self.analysis, Simulator(design)) for name, design in designs.items()}

    def _of_modes(self, population: str, term: str) -> float | None:
        """A mode's parameters need its own family to be right. The system's life needs them all."""
        chosen, everyone = self.options["family"], self.simulator.everyone
        by_mode = (
            {label_text(k): v for k, v in chosen.items()}
            if isinstance(chosen, dict)
            else dict.fromkeys(self._alone, chosen)
        )
        families = {name: get_family(family) for name, family in by_mode.items()}
        if population in families:
            return self._alone[population]._in_family(families[population], everyone, term)
        laws = {name: truths._marginal(everyone) for name, truths in self._alone.items()}
        right = all(
            law and name in families and law.theta_in(families[name]) is not None
            for name, law in laws.items()
        )
        return self._on_curve(population, term) if right else None

    def _law_given(self, values: dict[str, Any]) -> Marginal | None:
        source = self.simulator.source
        if not source.balanced and values.keys() & self.simulator.places.values.keys():
            return None
        covariates = source.draw_covariates(Lattice(FINE_LATTICE), FINE_LATTICE, source.covariates) | values
        effects = [own.predictor(covariates) + np.zeros(FINE_LATTICE) for own in self._source.alone.values()]
        predictors, counts = np.unique(effects, axis=1, return_counts=True)
        laws = {name: own.laws[0] for name, own in self._source.alone.items()}
        weights, leading = counts[None] / FINE_LATTICE, self._source.leading
        if leading is None:
            return FirstOfCauses(source, laws, predictors, weights)
        row, law = list(laws).index(leading), laws.pop(leading)
        spared = weights * np.exp(-source.cumulative_hazard(law, np.array(np.inf), predictors[row]))
        others = FirstOfCauses(source, laws, np.delete(predictors, row, axis=0), spared)
        return WithLeadingCause(source, {leading: law}, predictors[row], weights, others=others)
