"""A scenario's analyses, checked and ready to run on its replicates."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from survpipe.core.errors import InputError
from survpipe.core.registry import get_method
from survpipe.core.result import Result
from survpipe.core.user_function import import_function
from survpipe.observations.analysis import check_options, options_model
from survpipe.observations.data import Observations
from survpipe.studies.design.settings import StudyAnalysis
from survpipe.studies.design.simulator import Simulator, simulator_for
from survpipe.studies.design.streams import Streams
from survpipe.studies.design.subjects import POPULATION
from survpipe.studies.running.readout import as_result
from survpipe.studies.running.requirements import check_fit_to_design, role_columns
from survpipe.studies.running.tuned import Tuned, tuned_fit

if TYPE_CHECKING:
    from survpipe.studies.design.scenarios import Scenario

# These add tables that a study does not read.
_EXTRAS = {"details": False, "diagnostics": False, "runners_up": 0}
# Without landmarks these would have nothing to compare between replicates.
_READ_AT_TIMES = ("nelson_aalen", "aalen_johansen", "ecdf", "hazard")
# Rough seconds per replicate and per subject, which only size the batches.
_MIXTURE_COST = {"pla": (5e-3, 3e-6), "lvpla": (7e-3, 1.2e-5)}
_CURVE_COST = dict.fromkeys(["kaplan_meier", "logrank", "life_table", *_READ_AT_TIMES], (2e-3, 1e-7))
_PUBLIC_COST = {**_MIXTURE_COST, **_CURVE_COST, "compare_families": (1e-1, 5e-5)}
_TUNED_COST = {**_MIXTURE_COST, "kaplan_meier": (3e-4, 1e-7), "logrank": (2e-4, 1e-7)}
_USUAL_PUBLIC_COST, _USUAL_TUNED_COST = (1e-2, 2e-6), (5e-6, 5e-7)


@dataclass(frozen=True)
class Analysis:
    name: str
    settings: StudyAnalysis
    call: Callable[..., Any]
    options: dict[str, Any]
    """As they are passed to `call`."""
    checked: dict[str, Any]
    """With a method's defaults filled in."""
    simulator: Simulator
    tuned: Tuned | None

    @property
    def level(self) -> float:
        level = self.checked.get("level")
        return level if isinstance(level, float) else 0.95

    @property
    def seconds(self) -> float:
        source = self.simulator.source
        costs, usual = (_TUNED_COST, _USUAL_TUNED_COST) if self.tuned else (_PUBLIC_COST, _USUAL_PUBLIC_COST)
        fixed, each = costs.get(self.settings.method or "", usual)
        effort = 5 if self.checked.get("interval") == "profile" else 1
        return effort * (fixed + each * source.size * (1 + len(source.covariates) / 8))

    @property
    def rows(self) -> int:
        """Roughly how many estimates a replicate gives."""
        return len(self.tuned.terms) if self.tuned else 10 * len(self.simulator.source.names)

    def columns(self, role: str) -> list[str]:
        """The columns that the options give to `group`, `strata` or `cluster`."""
        return role_columns(self.checked, role)

    def run(self, data: Observations, seed: int, replicate: int) -> Result:
        options = self.options
        if self.settings.function and "rng" in inspect.signature(self.call).parameters:
            options = {**options, "rng": Streams(seed, self.simulator.design).generator(replicate)}
        return as_result(self.call(data, **options))


def prepare(scenario: "Scenario") -> list[Analysis]:
    """Check the design and each analysis. The message of an InputError starts with the key at fault."""
    simulator = simulator_for(scenario.design)
    return [_prepare(name, settings, simulator) for name, settings in scenario.analyses.items()]


def _prepare(name: str, settings: StudyAnalysis, simulator: Simulator) -> Analysis:
    place, options = f"analyses.{name}", settings.options
    if (settings.method is None) == (settings.function is None):
        raise InputError(f"{place}: give either a `method` or a `function`.")
    if settings.function:
        function = import_function(settings.function, options, place, offered=["rng"])
        return Analysis(name, settings, function, options, options, simulator, None)
    try:
        method = get_method(settings.method or "")
    except InputError as error:
        raise InputError(f"{place}.method: {error}") from None
    options = _defaults(method, simulator) | options
    checked = dict(check_options(method, options, place))
    check_fit_to_design(settings.method or "", checked, simulator, place)
    tuned = tuned_fit(settings.method or "", options, checked, simulator)
    return Analysis(name, settings, method, options, checked, simulator, tuned)


def _defaults(method: Callable[..., Result], simulator: Simulator) -> dict[str, Any]:
    """Where a study's defaults differ from the method's own."""
    name, known = method.__name__, options_model(method).model_fields
    defaults: dict[str, Any] = {key: off for key, off in _EXTRAS.items() if key in known}
    if name == "logrank" and len(simulator.source.names) > 1:
        defaults["group"] = POPULATION
    if name in (*_READ_AT_TIMES, "life_table"):
        lifetimes = simulator.probe.lower
        quartiles = np.quantile(lifetimes[np.isfinite(lifetimes)], [0.25, 0.5, 0.75])
        times = sorted({float(f"{time:.2g}") for time in quartiles})
        defaults |= {"times": times} if name in _READ_AT_TIMES else {"breaks": sorted({0.0, *times})}
    return defaults
