"""A scenario's analyses, checked and ready to run on its replicates."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.registry import get_method
from survpipe.core.result import Result
from survpipe.core.user_function import import_function
from survpipe.observations.analysis import (
    batched_fit,
    check_options,
    find_record,
    gives_fit,
    options_model,
    record_of,
    takes_fit,
)
from survpipe.observations.data import Observations
from survpipe.observations.given_fit import MODEL
from survpipe.observations.record import Record
from survpipe.observations.replicates import BatchedFit, draws_its_limits
from survpipe.studies.design.sampler import Sampler
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.settings import StudyAnalysis
from survpipe.studies.design.streams import Streams
from survpipe.studies.design.subjects import POPULATION
from survpipe.studies.running.one_sided import ALTERNATIVES
from survpipe.studies.running.program import Program
from survpipe.studies.running.readout import as_result
from survpipe.studies.running.requirements import check_fit_to_design, role_columns
from survpipe.studies.trials.schedule import Schedule, schedule_for
from survpipe.studies.trials.spending import Boundary

if TYPE_CHECKING:
    from survpipe.studies.design.scenarios import Scenario


@dataclass(frozen=True)
class Analysis:
    name: str
    settings: StudyAnalysis
    call: Callable[..., Any] | Program
    options: dict[str, Any]
    """As they are passed to `call`."""
    checked: dict[str, Any]
    """With a method's defaults filled in."""
    sampler: Sampler
    batched: BatchedFit | None
    schedule: Schedule | None = None
    """Of a trial."""
    given: "Analysis | None" = None
    """The analysis whose fit to each replicate is this one's `model`."""

    @property
    def record(self) -> Record:
        return find_record(self.settings.method)

    @property
    def level(self) -> float:
        level = self.checked.get("level")
        return level if isinstance(level, float) else 0.95

    @property
    def alternative(self) -> str:
        given = self.settings.options.get("alternative")
        return given if given in ALTERNATIVES else ALTERNATIVES[0]

    @property
    def halves_p_values(self) -> bool:
        """Whether the study makes the tests one-sided, since the method does not."""
        return self.alternative != ALTERNATIVES[0] and "alternative" not in self.options

    @property
    def boundary(self) -> Boundary:
        assert self.schedule
        return self.schedule.boundary(1 - self.level, 2 if self.alternative == ALTERNATIVES[0] else 1)

    @property
    def seconds(self) -> float:
        sampler, record = self.sampler, self.record
        fixed, each = record.batched.cost if self.batched and record.batched else record.cost
        effort: float = 5 if self.checked.get("interval") == "profile" else 1
        if self.settings.method and draws_its_limits(self.checked):
            effort *= self.checked["draws"]
        effort *= len(self.schedule.cutoffs) if self.schedule else 1
        return effort * (fixed + each * sampler.size * (1 + sampler.covariates / 8))

    @property
    def rows(self) -> int:
        """Roughly how many estimates a replicate gives."""
        return len(self.batched.terms) if self.batched else 10 * len(self.sampler.populations)

    def columns(self, role: str) -> list[str]:
        """The columns that the options give to `group`, `strata` or `cluster`."""
        return role_columns(self.checked, role)

    def run(self, data: Observations, seed: int, replicate: int) -> Result:
        assert not isinstance(self.call, Program)
        options = self.options
        if self.settings.function and "rng" in inspect.signature(self.call).parameters:
            options = {**options, "rng": Streams(seed, self.sampler.design).generator(replicate)}
        if self.settings.method and draws_its_limits(self.checked):
            own = Streams(seed, self.sampler.design).seeds(replicate, replicate + 1)
            options = {**options, "seed": self.checked["seed"] + int(own[0])}
        if self.given:
            options = {**options, MODEL: self.given.run(data, seed, replicate)}
        return as_result(self.call(data, **options), self.level)


def prepare(scenario: "Scenario") -> list[Analysis]:
    """Check the design and each analysis. The message of an InputError starts with the key at fault."""
    sampler = sampler_for(scenario.design)
    schedule = schedule_for(sampler, scenario.looks)
    analyses = {
        name: replace(_prepare(name, settings, sampler), schedule=schedule)
        for name, settings in scenario.analyses.items()
    }
    return [
        _with_fit(each, analyses) if takes_fit(each.settings.method) else each for each in analyses.values()
    ]


def _with_fit(analysis: Analysis, analyses: dict[str, Analysis]) -> Analysis:
    fits = [
        name
        for name, each in analyses.items()
        if each.settings.function or gives_fit(each.settings.method or "")
    ]
    if (name := analysis.checked[MODEL]) not in fits:
        raise InputError(
            f"analyses.{analysis.name}.{MODEL}: no analysis {name!r} of this study fits a model. "
            f"{did_you_mean(name, fits)}"
        )
    return replace(analysis, given=analyses[name])


def _prepare(name: str, settings: StudyAnalysis, sampler: Sampler) -> Analysis:
    place, options = f"analyses.{name}", settings.options
    if settings.command is not None and not (settings.function or settings.method):
        return Analysis(name, settings, Program(settings, sampler, place), options, options, sampler, None)
    if (settings.method is None) == (settings.function is None) or (settings.method and settings.command):
        raise InputError(f"{place}: give either a `method` or a `function`, or else a `command`.")
    if settings.function:
        function = import_function(settings.function, options, place, offered=["rng"])
        return Analysis(name, settings, function, options, options, sampler, None)
    try:
        method = get_method(settings.method or "")
    except InputError as error:
        raise InputError(f"{place}.method: {error}") from None
    options = _defaults(record_of(method), sampler) | options
    if (
        "alternative" not in options_model(method).model_fields
        and options.pop("alternative", ALTERNATIVES[0]) not in ALTERNATIVES
    ):
        raise InputError(f"{place}.alternative: should be 'two-sided', 'less' or 'greater'.")
    checked = dict(check_options(method, options, place))
    check_fit_to_design(method, checked, sampler.pattern, place)
    if record_of(method).estimand == "group_test":
        # It would warn that it has no use for a level, but the study has.
        options.pop("level", None)
    try:
        batched = batched_fit(method, sampler.pattern, dict(check_options(method, options, place)))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return Analysis(name, settings, method, options, checked, sampler, batched)


def _defaults(record: Record, sampler: Sampler) -> dict[str, Any]:
    """Where a study's defaults differ from the method's own."""
    defaults = dict(record.lean)
    if "group" in record.needs and len(sampler.populations) > 1 and not sampler.pattern.probe.has("group"):
        defaults["group"] = POPULATION
    if record.landmarks:
        lifetimes = sampler.pattern.probe.lower
        quartiles = np.quantile(lifetimes[np.isfinite(lifetimes)], [0.25, 0.5, 0.75])
        times = {float(f"{time:.2g}") for time in quartiles}
        defaults[record.landmarks] = sorted(times | {0.0} if record.landmarks == "breaks" else times)
    return defaults
