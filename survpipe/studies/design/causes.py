"""Competing causes with cause-specific hazards: each cause draws a time, and the first one counts."""

from dataclasses import replace

import numpy as np

from survpipe.core.arrays import FloatArray, IntArray
from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.estimates import EVERYONE
from survpipe.core.numerics import quietly
from survpipe.studies.design.laws import Law, make_law
from survpipe.studies.design.settings import Design, Population
from survpipe.studies.design.subjects import Source, Subjects, Uniforms, label_order


class _Subdistribution(Law):
    """A law that only a share of the subjects follow. The others never fail of it."""

    def __init__(self, law: Law, share: float) -> None:
        self._law, self._share = law, share

    def cumulative_hazard(self, t: FloatArray) -> FloatArray:
        return -np.log1p(self._share * np.expm1(-self._law.cumulative_hazard(t)))

    def outlived_by(self, share: FloatArray) -> FloatArray:
        return self.time_at(-np.log(share))

    @quietly
    def time_at(self, cumulative_hazard: FloatArray) -> FloatArray:
        failed = -np.expm1(-cumulative_hazard) / self._share
        return np.where(failed < 1, self._law.time_at(-np.log1p(-np.where(failed < 1, failed, 0.5))), np.inf)


class CompetingSource(Source):
    """One population. The laws and effects that it inherits are those of a cause that is sure to come."""

    def __init__(self, design: Design) -> None:
        if design.populations:
            raise InputError("populations: `causes` takes their place. For arms, use a covariate.")
        if design.censoring.entry:
            raise InputError("censoring.entry: it cannot be combined with `causes`. Remove one of them.")
        if len(design.causes) < 2:
            raise InputError("causes: name at least two. For one, use `populations`.")
        self.alone = {name: Source(_alone(design, name)) for name in sorted(design.causes, key=label_order)}
        """Each cause as if it were the only one."""
        self.leading = _leading(design)
        """The cause with an `incidence`. The others share the subjects whom it spares."""
        if self.leading:
            laws = self.alone[self.leading].laws
            laws[0] = _Subdistribution(laws[0], design.causes[self.leading].incidence or 1.0)
        others = [name for name in self.alone if name != self.leading]
        self._first = min(others, key=lambda name: self.alone[name].laws[0].may_never_end)
        super().__init__(self.alone[self._first].design)
        # The censoring that is solved for is kept by design.
        self.design = design.model_copy(update={"model": self.design.model})

    def draw(self, uniforms: Uniforms, population: IntArray | None = None) -> Subjects:
        subjects, times = super().draw(uniforms, population), []
        for name, source in self.alone.items():
            if name == self._first:
                times.append(subjects.lifetime)
                continue
            time = source.lifetimes(
                source.laws[0], uniforms(f"cause {name}"), source.predictor(subjects.covariates)
            )
            times.append(np.broadcast_to(time, subjects.lifetime.shape))
        if self.leading:
            own = times[list(self.alone).index(self.leading)]
            times = [time if time is own else np.where(own < np.inf, np.inf, time) for time in times]
        return replace(
            subjects, lifetime=np.min(times, axis=0), cause=np.argmin(times, axis=0), causes=tuple(self.alone)
        )


def _leading(design: Design) -> str | None:
    names = [name for name, cause in design.causes.items() if cause.incidence]
    if len(names) > 1:
        raise InputError(
            f"causes.{names[1]}.incidence: only one cause can have it. The others take the rest."
        )
    if names and design.model == "aft":
        raise InputError("model: with an `incidence`, covariates act on a hazard, so the model must be `ph`.")
    return next(iter(names), None)


def _alone(design: Design, name: str) -> Design:
    cause, place = design.causes[name], f"causes.{name}"
    law = make_law(cause, place)
    if law.discrete or not law.positive:
        raise InputError(f"{place}: a cause needs a continuous law with no negative times.")
    covariates = dict(design.covariates)
    for column, coefficient in cause.coefficients.items():
        if column not in covariates:
            advice = did_you_mean(column, covariates)
            raise InputError(f"{place}.coefficients.{column}: there is no such covariate. {advice}")
        covariates[column] = covariates[column].model_copy(update={"coefficient": coefficient})
    populations = {EVERYONE: Population(**cause.model_dump(exclude={"coefficients", "incidence"}))}
    return design.model_copy(update={"causes": {}, "populations": populations, "covariates": covariates})
