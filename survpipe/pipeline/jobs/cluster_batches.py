"""Batch sizes for a cluster, where each job also pays for the queue and for its own start."""

from collections.abc import Mapping
from statistics import median
from typing import Any

from survpipe.pipeline.jobs.pilot import time_scenarios
from survpipe.studies.design.scenarios import round_size

_SHORTEST_JOB, _LONGEST_JOB = 60.0, 600.0
_JOBS_WANTED = 200
# A job holds its estimates in memory, and asks for 1 GB.
_MOST_ROWS = 1_500_000
_MOST_REPLICATES = 1_000_000


def measured_seconds(entries: Mapping[str, Any], known: Mapping[str, float], folder: str) -> dict[str, float]:
    """Per replicate, by the key of the scenario. Earlier times are kept, so a resumed run cuts alike."""
    # The dearest come first, since a wrong size matters most for them.
    new = sorted(entries.keys() - known.keys(), key=lambda key: (-entries[key]["seconds"], key))
    timed = dict(
        zip(
            new,
            time_scenarios([entries[key]["scenario"] for key in new], folder) if new else (),
            strict=False,
        )
    )
    correction = median([seconds / entries[key]["seconds"] for key, seconds in timed.items()] or [1.0])
    return {
        key: known.get(key) or timed.get(key) or correction * entry["seconds"]
        for key, entry in entries.items()
    }


def cluster_sizes(
    entries: Mapping[str, Any], seconds: Mapping[str, float], replicates: int
) -> dict[str, int]:
    """Jobs are as short as keeps the cluster's queue full, from one minute to ten."""
    total = replicates * sum(seconds[key] for key in entries)
    job = min(max(total / _JOBS_WANTED, _SHORTEST_JOB), _LONGEST_JOB)
    return {
        key: round_size(min(job / seconds[key], _MOST_ROWS / entry["rows"], _MOST_REPLICATES))
        for key, entry in entries.items()
    }
