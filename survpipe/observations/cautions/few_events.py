"""Limits and tests that need a large sample, and rest on a handful of events."""

from collections.abc import Iterable, Iterator

from survpipe.core.errors import counted
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.data import RIGHT, Observations
from survpipe.observations.record import Evidence

_FEWEST = 5
_FEWEST_PER_COEFFICIENT = 3


def few_events(evidence: Iterable[Evidence], calibrated: bool = False) -> Iterator[ResultWarning]:
    """With no events at all there is no estimate, and a warning of its own."""
    missed = "p-values" if calibrated else "limits and p-values"
    for events, advice, coefficients, about, where in evidence:
        if 0 < events < _enough(coefficients):
            shared = f" for {coefficients:,} coefficients" if coefficients > 1 else ""
            message = (
                f"There {'is' if events == 1 else 'are'} only {counted(events, 'event')}{where}{shared}. "
                f"With so few, estimates can be far off, and {missed} miss their stated level. "
                f"{advice}"
            )
            yield ResultWarning("few_events", message, about)


def _enough(coefficients: int) -> int:
    return max(_FEWEST, _FEWEST_PER_COEFFICIENT * coefficients)


def behind_coefficients(data: Observations, result: Result) -> Iterator[Evidence]:
    """The `evidence` of a regression."""
    # The test of all effects counts them, and leaves out an intercept and the family's own parameters.
    effects = result.summary.get("df") or max(result.tables.get("tests", {}).get("df", ()), default=0)
    if (
        result.summary["events"] < _enough(effects)
        and result.tables["coefficients"]["estimate"].notna().any()
    ):
        steps = ["use fewer terms"] if effects > 1 else []
        yield Evidence(result.summary["events"], advice_to(*steps, *profile_step(result)), int(effects))


def behind_populations(data: Observations, result: Result) -> Iterator[Evidence]:
    """The `evidence` of a mixture. Only the rows that show their population tell the populations apart."""
    if result.tables["parameters"]["estimate"].notna().any():
        slopes = result.summary.get("slopes", 0)
        steps = ["use fewer terms"] if slopes > 1 else []
        advice = advice_to(*steps, "merge it with another population", *profile_step(result))
        for name, events in data.totals_by("population", data.kind != RIGHT).items():
            yield Evidence(events, advice, slopes, about=name, where=f" known to be of population {name}")


def profile_step(result: Result) -> list[str]:
    """Calibrated limits fare better than profile limits, and those than Wald's. Neither can be robust."""
    interval = result.options.get("interval")
    if {result.summary.get("errors"), result.summary.get("variance")} & {"robust", "cluster"}:
        return []
    # Only a method that calibrates has `draws` without the bootstrap.
    if interval in ("wald", "profile") and "draws" in result.options:
        return ["set `interval: calibrated`"]
    return ["set `interval: profile`"] if interval == "wald" else []


def advice_to(*steps: str) -> str:
    remedy = f" To do better, {', or '.join(steps)}." if steps else ""
    return f"Take them as rough.{remedy}"
