"""The subjects of a design before censoring: their populations, covariates, lifetimes and entry times."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, counted
from survpipe.core.numerics import quietly
from survpipe.studies.design.frailty import CLUSTER, LOG_FRAILTY, check_frailty, log_frailty_law
from survpipe.studies.design.laws import Law, law_parameters, make_law
from survpipe.studies.design.settings import MAX_SIZE, MAX_VALUES, Covariate, Design
from survpipe.studies.design.streams import FINE_LATTICE, Lattice

Uniforms = Callable[[str], FloatArray]
"""Gives one uniform value per subject for each purpose, with shape (replicates, subjects) or (subjects,)."""

POPULATION = "population"
"""The source column with every subject's true population."""

_RESERVED = {POPULATION, "line", "lower", "upper", "kind", "entry", "cause", "region", "Intercept"}
_RESERVED |= {"count", "group", "strata", "cluster", "truncated_after", "log_scale"}


@dataclass(frozen=True)
class Subjects:
    """Arrays of shape (replicates, subjects)."""

    population: IntArray
    covariates: dict[str, FloatArray]
    lifetime: FloatArray
    entry: FloatArray | None
    cause: IntArray | None = None
    """A position in `causes`. Without those, a subject's population is its cause."""
    causes: tuple[str, ...] = ()

    def picked(self, pick: Callable[[np.ndarray], np.ndarray]) -> "Subjects":
        """With `pick` applied to every array."""
        covariates = {name: pick(values) for name, values in self.covariates.items()}
        entry, cause = (None if values is None else pick(values) for values in (self.entry, self.cause))
        return Subjects(pick(self.population), covariates, pick(self.lifetime), entry, cause, self.causes)


class Source:
    """The population that a design samples from."""

    def __init__(self, design: Design) -> None:
        if not design.populations:
            raise InputError("populations: name at least one, such as `a: {family: weibull, ...}`.")
        self.design = design
        self.names = sorted(design.populations, key=label_order)
        self.laws = [make_law(design.populations[name], f"populations.{name}") for name in self.names]
        self.size, self.proportions, self.sizes = _allocate(design, self.names)
        self.covariates = dict(sorted(design.covariates.items()))
        self._covariate_laws = {name: _covariate_law(name, c) for name, c in self.covariates.items()}
        if design.model is None and any(covariate.coefficient for covariate in self.covariates.values()):
            raise InputError("model: say whether the coefficients act on time (`aft`) or the hazard (`ph`).")
        check_frailty(design, [self.size] if self.sizes is None else self.sizes.tolist())
        if design.frailty:
            self.covariates[LOG_FRAILTY] = Covariate(coefficient=1, per_cluster=True)
            self._covariate_laws[LOG_FRAILTY] = log_frailty_law(design.frailty)
            self.design = design = design.model_copy(update={"model": "ph"})
        self.effects = {name: c.coefficient for name, c in self.covariates.items() if c.coefficient}
        entry = design.censoring.entry
        self.entry_law = None if entry is None else make_law(entry, "censoring.entry")
        if self.size * len(self.covariates) > MAX_VALUES:
            raise InputError(f"covariates: a replicate may hold {MAX_VALUES:,} values. Lower the size.")
        if design.model == "aft" and self.effects and len({law.positive for law in self.laws}) > 1:
            raise InputError("model: `aft` needs the populations' lifetimes to be all positive, or none.")

    @cached_property
    def positive(self) -> bool:
        return all(law.positive for law in self.laws)

    @cached_property
    def rotation(self) -> int:
        """After this many subjects, the covariates that have `values` repeat themselves."""
        return prod(len(covariate.values) for covariate in self.covariates.values() if covariate.values)

    @property
    def balanced(self) -> bool:
        """Whether each population has all combinations of the fixed covariate values equally often."""
        blocks = [self.size] if self.sizes is None else self.sizes.tolist()
        return self.entry_law is None and not any(block % self.rotation for block in blocks)

    def levels(self, name: str) -> list[float]:
        """The values of a covariate that has few; otherwise none."""
        covariate = self.covariates.get(name, Covariate())
        return covariate.values or ([0.0, 1.0] if covariate.probability else [])

    def draw(self, uniforms: Uniforms, population: IntArray | None = None) -> Subjects:
        """Subjects, including those who fail before they would enter."""
        chance = uniforms("lifetime")
        blocks = None
        if population is None:
            population = self._draw_populations(uniforms, chance.shape)
            blocks = None if self.sizes is None else np.append(0, np.cumsum(self.sizes))
        covariates = self.draw_covariates(uniforms, chance.shape[-1], self.covariates)
        if frailty := self.design.frailty:
            covariates[CLUSTER] = (np.arange(chance.shape[-1]) // frailty.cluster_size + 1).astype(float)
        shaped = partial(np.broadcast_to, shape=population.shape)
        chance, predictor = shaped(chance), shaped(self.predictor(covariates))
        if len(self.laws) == 1:
            lifetime = self.lifetimes(self.laws[0], chance, predictor)
        else:
            lifetime = np.empty(chance.shape)
            for position, law in enumerate(self.laws):
                # Slices are several times faster than masks.
                own = (
                    population == position
                    if blocks is None
                    else np.s_[:, blocks[position] : blocks[position + 1]]
                )
                lifetime[own] = self.lifetimes(law, chance[own], predictor[own])
        entry = None if self.entry_law is None else shaped(self.entry_law.outlived_by(uniforms("entry")))
        return Subjects(
            population, {name: shaped(each) for name, each in covariates.items()}, lifetime, entry
        )

    def predictor(self, covariates: dict[str, FloatArray]) -> FloatArray:
        """The joint effect of these covariates."""
        effects = (effect * covariates[name] for name, effect in self.effects.items() if name in covariates)
        return sum(effects, np.zeros(()))

    @quietly
    def cumulative_hazard(self, law: Law, t: FloatArray, predictor: FloatArray) -> FloatArray:
        if self.design.model == "ph":
            return law.cumulative_hazard(t) * np.exp(predictor)
        return law.cumulative_hazard(t * np.exp(-predictor) if self.positive else t - predictor)

    @quietly
    def time_at(self, law: Law, hazard: FloatArray, predictor: FloatArray) -> FloatArray:
        """The inverse of `cumulative_hazard`, for positive lifetimes."""
        if self.design.model == "ph":
            return law.time_at(hazard * np.exp(-predictor))
        return law.time_at(hazard) * np.exp(predictor)

    def spread(self, size: int = FINE_LATTICE) -> tuple[Subjects, Lattice]:
        """One row of evenly spread subjects per population, and the lattice for their censoring."""
        lattice = Lattice(size)
        population = np.broadcast_to(np.arange(len(self.laws))[:, None], (len(self.laws), size))
        return self.draw(lattice, population), lattice

    def fixed_values(self, subjects: int) -> dict[str, FloatArray]:
        """The covariates that have `values`, for the first subjects of a replicate, and then over again."""
        fixed, turn = {}, np.arange(subjects) % min(self.rotation, self.size)
        for name, covariate in self.covariates.items():
            if covariate.values:
                turn, level = np.divmod(turn, len(covariate.values))
                fixed[name] = np.array(covariate.values)[level]
        return fixed

    def draw_covariates(
        self, uniforms: Uniforms, subjects: int, names: Iterable[str]
    ) -> dict[str, FloatArray]:
        drawn, fixed, frailty = {}, self.fixed_values(subjects), self.design.frailty
        for name in names:
            if name in fixed:
                drawn[name] = fixed[name]
                continue
            chance, covariate, law = (
                uniforms(f"covariate {name}"),
                self.covariates[name],
                self._covariate_laws[name],
            )
            # Evenly spread subjects have one axis. They stand for the population, and share nothing.
            copies = frailty.cluster_size if frailty and covariate.per_cluster and chance.ndim > 1 else 1
            chance = chance[..., ::copies]
            values = law.outlived_by(chance) if law else (chance < (covariate.probability or 0)).astype(float)
            drawn[name] = values if copies == 1 else np.repeat(values, copies, axis=-1)
        return drawn

    def _draw_populations(self, uniforms: Uniforms, shape: tuple[int, ...]) -> IntArray:
        if self.sizes is not None:
            return np.broadcast_to(np.repeat(np.arange(len(self.sizes)), self.sizes), shape)
        return np.searchsorted(np.cumsum(self.proportions)[:-1], uniforms("population"))

    @quietly
    def lifetimes(self, law: Law, chance: FloatArray, predictor: FloatArray) -> FloatArray:
        if not self.effects:
            return law.outlived_by(chance)
        if self.design.model == "ph":
            hazard = -np.log(chance) * np.exp(-predictor)
            times = law.time_at(hazard)
            # A frailty near 0 takes a lifetime beyond what can be computed, and so beyond any follow-up.
            return np.where(np.isnan(times) & (hazard > 1), np.inf, times) if self.design.frailty else times
        baseline = law.outlived_by(chance)
        return baseline * np.exp(predictor) if self.positive else baseline + predictor


def label_order(name: str) -> tuple[float, str]:
    """Whole numbers sort as numbers, as they do in a file."""
    return (int(name) if name.isdecimal() else np.inf, name)


def _allocate(design: Design, names: list[str]) -> tuple[int, FloatArray, IntArray | None]:
    """The size of a replicate, the populations' proportions, and their sizes unless those are random."""
    populations = [design.populations[name] for name in names]
    if any(population.size for population in populations):
        for name, population in zip(names, populations, strict=True):
            if population.size is None or population.proportion or design.size:
                raise InputError(
                    f"populations.{name}: either give every population a `size`, or give the study a `size` "
                    "and the populations a `proportion`, but not both."
                )
        sizes = np.array([population.size for population in populations])
        if sizes.sum() > MAX_SIZE:
            raise InputError(f"populations: a replicate may have {MAX_SIZE:,} subjects, not {sizes.sum():,}.")
        return int(sizes.sum()), sizes / sizes.sum(), sizes
    if design.size is None:
        raise InputError("size: give the number of subjects, here or in every population.")
    proportions = np.array([population.proportion or 0.0 for population in populations])
    unstated, rest = proportions == 0, 1 - proportions.sum()
    if (rest < 1e-9) if unstated.any() else (abs(rest) > 1e-6):
        needed = "leave a share for those without one" if unstated.any() else "add up to 1"
        raise InputError(f"populations: the proportions must {needed}, but add up to {1 - rest:g}.")
    proportions[unstated] = rest / max(unstated.sum(), 1)
    if design.allocation == "random" and len(names) > 1:
        return design.size, proportions / proportions.sum(), None
    sizes = np.diff(np.rint(np.cumsum(proportions) / proportions.sum() * design.size), prepend=0).astype(int)
    if not sizes.all():
        subjects = counted(design.size, "subject")
        raise InputError(f"size: of {subjects}, none is left for population {names[sizes.argmin()]!r}.")
    return design.size, sizes / design.size, sizes


def _covariate_law(name: str, covariate: Covariate) -> Law | None:
    place = f"covariates.{name}"
    if name in _RESERVED:
        raise InputError(f"{place}: the observations use this name themselves. Choose another.")
    from_law = bool(covariate.family or law_parameters(covariate))
    if from_law + (covariate.probability is not None) + (covariate.values is not None) != 1:
        raise InputError(f"{place}: give one of a `family` with its parameters, `probability` or `values`.")
    law = make_law(covariate, place) if from_law else None
    if law and law.may_never_end:
        raise InputError(f"{place}: this law gives infinite values. Choose other parameters.")
    return law
