"""Timing a few replicates of each scenario, so that batches can be sized for a cluster.

A model of the cost knows nothing of a user's own function. The replicates run in a process of their own,
which is stopped when its time is up, so a slow or greedy one cannot hold up the login node.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

_PILOT_SECONDS = 30.0
_SECONDS_EACH = 0.2


def time_scenarios(scenarios: Sequence[dict[str, Any]], folder: str) -> list[float]:
    """Seconds per replicate, for as many of the first scenarios as there was time for."""
    request = json.dumps({"scenarios": scenarios, "folder": folder})
    command = [sys.executable, "-P", "-m", __name__]
    try:
        printed = subprocess.run(
            command, input=request.encode(), capture_output=True, timeout=_PILOT_SECONDS, check=False
        ).stdout
    except subprocess.TimeoutExpired as stop:
        # If not even one replicate ended, it takes at least this long.
        printed = stop.stdout or str(_PILOT_SECONDS).encode()
    return list(map(float, printed.split()))


def _seconds_per_replicate(settings: dict[str, Any]) -> float:
    from survpipe.studies.design.scenarios import Scenario
    from survpipe.studies.running.batch import run_batch

    scenario, size = Scenario.model_validate(settings), 1

    def seconds(replicates: int) -> float:
        started = time.perf_counter()
        run_batch(scenario, 0, replicates)
        return time.perf_counter() - started

    # The first call also loads the libraries.
    if (first := seconds(1)) > _PILOT_SECONDS / 5:
        return first
    while (taken := seconds(size)) < _SECONDS_EACH:
        size *= 4
    return taken / size


def _serve() -> None:
    from survpipe.pipeline.config.user_code import allow_imports_from

    request, replies = json.load(sys.stdin), os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    allow_imports_from(Path(request["folder"]))
    for scenario in request["scenarios"]:
        print(_seconds_per_replicate(scenario), file=replies, flush=True)


if __name__ == "__main__":
    _serve()
