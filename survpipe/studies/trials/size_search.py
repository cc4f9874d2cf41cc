"""The size at which a test reaches a stated power.

Small runs bracket it. Near it, the probit of the power is close to linear in the root of the size, so a line
through three full runs gives the size and its Monte Carlo error. A last run measures the power there.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.estimates import TEST
from survpipe.core.result import Result, ResultWarning
from survpipe.studies.design.samplers import sampler_for
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.design.settings import MAX_SIZE, Design, FindSize
from survpipe.studies.performance.tables import summarise
from survpipe.studies.running.batch import run_batch

_PILOT_REPLICATES = 500
_BATCH = 5000
_FURTHEST = 32
_SPREAD = 1.15
_ROUNDS = 4
# Many ratios of arms divide it.
_COMMON_SIZE = 720_720
_MEASURES = ("power", "power_mcse", "events", "duration", "enrolled")


def check_search(scenario: Scenario, wish: FindSize) -> None:
    design, cutoff = scenario.design, scenario.design.censoring.cutoff
    if not (design.size or design.populations):
        raise InputError("find_size: it needs a design with a `size`. Vary yours in the `grid` instead.")
    if wish.analysis and wish.analysis not in scenario.analyses:
        advice = did_you_mean(wish.analysis, scenario.analyses)
        raise InputError(f"find_size.analysis: there is no analysis {wish.analysis!r}. {advice}")
    if wish.vary == "events" and not (cutoff and cutoff.events):
        raise InputError("find_size.vary: `events` needs a `censoring.cutoff` that counts events.")


def add_sizes(result: Result, scenarios: Sequence[Scenario], wish: FindSize) -> None:
    """Add the table `sizes` to a study's result. Scenarios that differ only in size share a search."""
    searches: dict[str, dict[str, Any] | str] = {}
    rows = []
    for scenario, replicates in zip(scenarios, result.tables["scenarios"]["replicates"], strict=True):
        search = _Search(scenario, wish, replicates)
        if (question := search.question) not in searches:
            searches[question] = search.run()
            if isinstance(reason := searches[question], str):
                where = f" in the scenario {scenario.label}" if scenario.levels else ""
                message = f"No size was found for a power of {100 * wish.power:g}%{where}: {reason}."
                result.warnings.append(ResultWarning("size_not_found", message, search.analysis))
        if isinstance(found := searches[question], dict):
            rows.append({"scenario": scenario.label, **found})
    if rows:
        result.tables["sizes"] = pd.DataFrame(rows)


class _Search:
    def __init__(self, scenario: Scenario, wish: FindSize, replicates: int) -> None:
        self.analysis = wish.analysis or next(iter(scenario.analyses))
        only = {self.analysis: scenario.analyses[self.analysis]}
        self._scenario = scenario.model_copy(update={"analyses": only, "label": "search", "levels": {}})
        self._wish, self._replicates = wish, replicates
        subjects, cutoff = sampler_for(scenario.design).size, scenario.design.censoring.cutoff
        self._start = cutoff.events if wish.vary == "events" and cutoff and cutoff.events else subjects
        self._most = subjects if wish.vary == "events" else min(_FURTHEST * subjects, MAX_SIZE // 2)
        self._runs: dict[int, pd.Series] = {}

    @property
    def question(self) -> str:
        return self._resized(_COMMON_SIZE).model_dump_json()

    def run(self) -> dict[str, Any] | str:
        """A row of `sizes`, or why there is none."""
        size = self._bracketed()
        for _ in range(_ROUNDS):
            if isinstance(size, str):
                return size
            centre = size
            size, error = self._on_line(centre)
            if abs(np.log(size / centre)) <= np.log(_SPREAD) and size <= self._most and np.isfinite(error):
                return self._row(ceil(size), error)
        return "the power hardly changes with the size there, or the replicates are too few to show it"

    def _bracketed(self) -> float | str:
        def enough(size: float) -> bool:
            return (
                self._measure(round(size), min(_PILOT_REPLICATES, self._replicates))["power"]
                >= self._wish.power
            )

        low = high = float(self._start)
        if enough(high):
            while enough(low := high / 2):
                if (high := low) < 4:
                    return f"even {round(low)} {self._wish.vary} have more"
        else:
            while not enough(high := min(2 * low, self._most)):
                if (low := high) == self._most:
                    return f"even {self._most:,} {self._wish.vary} have less"
        for _ in range(2):
            middle = np.sqrt(low * high)
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(np.sqrt(low * high))

    def _on_line(self, centre: float) -> tuple[float, float]:
        for size in (centre / _SPREAD - 1, centre, centre * _SPREAD + 1):
            if (whole := min(max(round(size), 1), self._most)) not in self._runs:
                self._runs[whole] = self._measure(whole, self._replicates)
        near = [
            run for size, run in self._runs.items() if abs(size - centre) <= (_SPREAD**2 - 1) * centre + 2
        ]
        sizes, used, power = np.array([[run["size"], run["used"], run["power"]] for run in near], float).T
        if len(set(sizes)) < 2 or not used.all():
            return centre, np.nan
        power = (power * used + 0.5) / (used + 1)
        probit = ndtri(power)
        precision = np.exp(-(probit**2) / 2) * np.sqrt(used / (2 * np.pi * power * (1 - power)))
        (slope, level), covariance = np.polyfit(np.sqrt(sizes), probit, 1, w=precision, cov="unscaled")
        if slope < 2 * np.sqrt(covariance[0, 0]):
            return centre, np.nan
        root = np.clip((ndtri(self._wish.power) - level) / slope, np.sqrt(centre / 2), np.sqrt(2 * centre))
        gradient = np.array([root, 1.0])
        return float(root**2), float(2 * root * np.sqrt(gradient @ covariance @ gradient) / slope)

    def _row(self, size: int, error: float) -> dict[str, Any]:
        run, design = self._measure(size, self._replicates), self._resized(size).design
        cutoff = design.censoring.cutoff
        return {
            **run[["analysis", "population", "term"]],
            "target_power": self._wish.power,
            "varied": self._wish.vary,
            "n": sampler_for(design).size,
            "cutoff_events": float(cutoff.events) if cutoff and cutoff.events else np.nan,
            "size_mcse": error,
            **{name: run.get(name, np.nan) for name in _MEASURES},
        }

    def _measure(self, size: int, replicates: int) -> pd.Series:
        """The test's row of `performance`."""
        scenario = self._resized(size)
        try:
            batches = (
                run_batch(scenario, i, min(i + _BATCH, replicates)) for i in range(0, replicates, _BATCH)
            )
            rows = summarise([scenario], batches).tables["performance"]
        except InputError as error:
            raise InputError(f"find_size: with {size:,} {self._wish.vary}, {error}") from None
        tested = rows[rows["power"].notna()]
        if not rows["used"].any():
            return pd.Series({"size": size, "used": 0, "power": 0.0})
        term = self._wish.term or (TEST if TEST in set(tested["term"]) else None)
        if len(chosen := tested[tested["term"] == term] if term else tested) != 1:
            tests = listing(list(tested["term"])) or "none"
            raise InputError(f"find_size.term: name one test of {self.analysis}. It has {tests}.")
        actual = size if self._wish.vary == "events" else sampler_for(scenario.design).size
        return chosen.assign(size=actual).iloc[0]

    def _resized(self, size: int) -> Scenario:
        values = self._scenario.design.model_dump(exclude_defaults=True)
        censoring = values.get("censoring", {})
        counts = [(censoring.get("cutoff", {}), "events")]
        if self._wish.vary == "subjects":
            populations = values.get("populations", {}).values()
            counts += [(censoring, "failures"), *((owner, "size") for owner in (values, *populations))]
        # Whole clusters only.
        unit = values.get("frailty", {}).get("cluster_size", 1)
        for owner, key in counts:
            if key in owner:
                step = unit if key == "size" else 1
                owner[key] = -(-owner[key] * size // (self._start * step)) * step
        return self._scenario.model_copy(update={"design": Design(**values)})
