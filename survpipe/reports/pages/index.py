"""The page that leads to all the others."""

from collections.abc import Mapping
from typing import Any

from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.templates import render

Digests = Mapping[str, Mapping[str, Any]]


def render_index(datasets: Digests, studies: Digests, settings: ReportSettings) -> str:
    """Each page's findings, warnings and failures, with a link to it."""
    digests = [*datasets.values(), *studies.values()]
    return render(
        "index.html",
        title=settings.title,
        shelves=[("Datasets", "datasets", datasets), ("Studies", "studies", studies)],
        failures=sum(len(digest["failures"]) for digest in digests),
        warnings=sum(len(digest["warnings"]) for digest in digests),
    )
