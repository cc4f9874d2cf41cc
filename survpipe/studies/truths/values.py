"""The true value of each estimate, where the design defines it. Censoring never moves one."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from survpipe.core.estimates import Term, split_term
from survpipe.families import FAMILIES, Family, get_family
from survpipe.formulas.design import build_design
from survpipe.observations.analysis import formulas_among
from survpipe.studies.design.frailty import CLUSTER, LOG_FRAILTY
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.design.subjects import POPULATION
from survpipe.studies.running.analyses import Analysis
from survpipe.studies.truths.coefficients import aft_truths, cox_truths, ph_truths, rank_truths
from survpipe.studies.truths.marginals import Marginal, groups_of, marginal
from survpipe.studies.truths.mixtures import mixture_truths

_ASSUMED = ("shape", "scale", "threshold")
_CONTRASTS = {"difference": np.subtract, "ratio": np.divide}


class DesignTruths:
    """The truths of one analysis, where each subject has one lifetime from its population's law."""

    def __init__(self, analysis: Analysis, simulator: Simulator) -> None:
        self.analysis, self.simulator = analysis, simulator
        self.method, self.options = analysis.settings.method, analysis.checked
        # A user's function is taken to mean by `survival_3` or `quantile_0.5` what a curve does.
        self.estimand = analysis.record.estimand if self.method else "curve"
        self._marginals: dict[str, Marginal | None] = {}

    def __call__(self, population: str, term: str) -> float | None:
        if self.estimand == "incidence":
            return self._incidence(population, term)
        if self.estimand == "incidence_ratios":
            return self._without_effect(term, self.simulator.source.effects)
        if self.method and self.options.get("cause") is not None:
            return None
        return self.of_lifetime(population, term)

    def of_lifetime(self, population: str, term: str) -> float | None:
        """Whatever the analysis's `cause`."""
        if self.estimand == "mixture":
            return self._in_mixture(population, term)
        if self.estimand == "distribution":
            return self._in_family(self._fitted_family(), population, term)
        if self.estimand == "distributions":
            group, _, family = population.rpartition(", ")
            if family not in FAMILIES:
                return None
            return self._in_family(get_family(family), group or self.simulator.everyone, term)
        if self.estimand == "curve":
            return self._on_curve(population, term)
        return self._coefficients.get(term)

    @cached_property
    def _groups(self) -> dict[str, dict[str, Any]]:
        """What the subjects behind each `population` label have in common."""
        source = self.simulator.source
        everyone: dict[str, dict[str, Any]] = {self.simulator.everyone: {}}
        if self.estimand == "mixture" or self.method is None:
            return everyone | groups_of(source, [POPULATION])
        return groups_of(source, columns) if (columns := self.analysis.columns("group")) else everyone

    def _marginal(self, label: str) -> Marginal | None:
        if label not in self._marginals:
            law = self._law_given(self._groups[label]) if label in self._groups else None
            self._marginals[label] = law and law.outliving(self._start)
        return self._marginals[label]

    def _law_given(self, values: dict[str, Any]) -> Marginal | None:
        return marginal(self.simulator, values)

    @cached_property
    def _start(self) -> float:
        """A nonparametric curve is conditional on reaching `start_time`, and the earliest possible entry."""
        if self.method is None or self.estimand not in ("curve", "incidence"):
            return -np.inf
        entry, start = self.simulator.source.entry_law, self.options.get("start_time")
        earliest = -np.inf if entry is None else float(entry.outlived_by(np.array(1.0)))
        return earliest if start is None else max(earliest, np.nextafter(start, -np.inf))

    def _on_curve(self, population: str, term: str) -> float | None:
        measure, point = split_term(term)
        if self.simulator.source.balanced and self.options.get("start_time") is None:
            # Every group then has the same mix of strata, so allowing for them changes no true value.
            measure = measure.removeprefix("stratified_")
        base, _, contrast = measure.rpartition("_")
        if contrast in _CONTRASTS and " vs " in population:
            group, _, reference = population.partition(" vs ")
            sides = [self._on_curve(side, f"{base}_{point!r}") for side in (group, reference)]
            return None if None in sides else _CONTRASTS[contrast](*np.array(sides))
        if np.isnan(point) or (law := self._marginal(population)) is None:
            return None
        options = self.options if self.method else {}
        match measure:
            case "survival" | "survival_events_only":
                # An interval that is closed on the left ends just before its break.
                return law.survival(
                    np.nextafter(point, -np.inf) if options.get("closed") == "left" else point
                )
            case "cumulative_hazard":
                return law.cumulative_hazard(point)
            case "hazard":
                return law.hazard(point)
            case "quantile":
                return law.quantile(point)
            case "restricted_mean":
                return law.restricted_mean(point) - (options.get("start_time") or 0.0)
        return None

    def _fitted_family(self) -> Family:
        family = get_family(self.options["family"])
        if self.options.get("threshold", False) is not False and family.with_threshold:
            return get_family(family.with_threshold)
        return family

    def _in_family(self, family: Family, population: str, term: str) -> float | None:
        law = self._marginal(population)
        if law is None or (theta := law.theta_in(family)) is None:
            return None
        assumed = {name: self.options[name] for name in _ASSUMED if isinstance(self.options.get(name), float)}
        matrix, values = family.constraints(assumed)
        if not np.allclose(matrix @ theta, values, rtol=1e-9, atol=1e-9):
            return None
        reported = dict(zip((each.name for each in family.terms), family.report(theta), strict=True))
        return reported[term] if term in reported else self._on_curve(population, term)

    def _in_mixture(self, population: str, term: str) -> float | None:
        """One wrong family biases the other populations too, so then none has a truth."""
        if formulas_among(self.options):
            return self._mixed_regressions.get((population, term))
        names, families = self.simulator.source.names, self._mixed_families
        for name, family in families.items():
            if (law := self._marginal(name)) is None or law.theta_in(family) is None:
                return None
        if population not in names:
            return None
        if term == "proportion":
            return self.simulator.shares[names.index(population)].sum()
        return self._in_family(families[population], population, term)

    @cached_property
    def _mixed_families(self) -> dict[str, Family]:
        names, chosen = self.simulator.source.names, self.options["family"]
        return {name: get_family(chosen[name] if isinstance(chosen, dict) else chosen) for name in names}

    @cached_property
    def _mixed_regressions(self) -> dict[Term, float]:
        formulas = map(self.options.get, ("formula", "membership_formula"))
        return mixture_truths(self.simulator, list(self._mixed_families.values()), *formulas)

    def _incidence(self, label: str, term: str) -> float | None:
        """The cause follows the group in the label. Without `causes`, each population is one."""
        measure, time = split_term(term)
        causes = self.simulator.design.causes or self.simulator.source.names
        for cause in causes if measure == "incidence" else ():
            group = self.simulator.everyone if label == cause else label.removesuffix(f", {cause}")
            if (label == cause or group != label) and (law := self._marginal(group)):
                return law.incidence(cause, time)
        return None

    def _without_effect(self, term: str, effects: Iterable[str]) -> float | None:
        """Covariates that change nothing have a coefficient of 0 in any model."""
        formula = self.options.get("formula") or "1"
        if any(re.search(rf"\b{name}\b", formula) for name in (POPULATION, *effects)):
            return None
        return 0.0 if term in build_design(self.simulator.probe, formula).columns else None

    def _within_clusters(self, formula: str, strata: list[str]) -> dict[str, float]:
        frailty, simulator = self.simulator.design.frailty, self.simulator.given_frailty()
        within = self.analysis.columns("cluster")
        # With no cluster, the frailty is fitted by `id`.
        if frailty and (
            frailty.family != self.options["frailty"]
            or (within != [CLUSTER] and (frailty.cluster_size > 1 or within not in ([], ["id"])))
        ):
            return {}
        truths = cox_truths(simulator, formula, strata) if LOG_FRAILTY not in formula else {}
        return truths and truths | {"frailty_variance": frailty.variance if frailty else 0.0}

    @cached_property
    def _coefficients(self) -> dict[str, float]:
        formula, strata = self.options.get("formula") or "1", self.analysis.columns("strata")
        if self.estimand == "hazard_ratios" and self.options.get("frailty"):
            return self._within_clusters(formula, strata)
        if self.estimand == "hazard_ratios" and CLUSTER in strata and LOG_FRAILTY not in formula:
            return cox_truths(
                self.simulator.given_frailty(), formula, [name for name in strata if name != CLUSTER]
            )
        if self.estimand == "hazard_ratios":
            return cox_truths(self.simulator, formula, strata)
        if self.estimand == "location_effects":
            return aft_truths(self.simulator, formula, self._fitted_family())
        if self.estimand == "hazard_effects":
            return ph_truths(self.simulator, formula, self._fitted_family())
        if self.estimand == "rank_effects":
            return rank_truths(self.simulator, formula, strata, self.options["log_time"])
        return {}
