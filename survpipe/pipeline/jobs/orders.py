"""What decides that a job must run again.

An order is a small file with all that a job depends on, and is an input of its rule. A job leaves a receipt
that names the order it filled and the files it wrote. An order is newer than the job's outputs exactly when
no receipt answers it. Both lie in the results folder, so the decision survives a lost `.snakemake` folder,
and does not trust the dates of the user's files.
"""

import os
import time
from typing import Any

from survpipe.pipeline.storage.files import content_key, read_state, write_json
from survpipe.pipeline.storage.layout import Layout

JobName = tuple[str, ...]
"""The rule, then its wildcards."""

_LONG_AGO = (10**9, 10**9)
# Where the project lies does not change its results.
_PLACES = ("path", "folder")


def issue(layout: Layout, job: JobName, task: dict[str, Any], *depends_on: str) -> str:
    """Bring the job's order up to date, and return its key, for the jobs that depend on it."""
    key = content_key(job, {name: task[name] for name in task if name not in _PLACES}, depends_on)
    path = layout.order(*job)
    # Snakemake passes over a newer input with the old content, so each issue differs.
    order = {"job": job, "key": key, "task": task, "issued": time.time_ns()}
    if not _is_filled(layout, job, key):
        write_json(path, order)
        # So the verdict is given again, even if Snakemake sees nothing else to do.
        layout.verdict.unlink(missing_ok=True)
    elif _was_disturbed(layout, job, key, task):
        write_json(path, order)
        os.utime(path, _LONG_AGO)
    return key


def _was_disturbed(layout: Layout, job: JobName, key: str, task: dict[str, Any]) -> bool:
    """Whether a filled order was lost, or changed and changed back, or the project has moved."""
    stored = read_state(layout.order(*job))
    return (
        stored.get("key") != key
        or any(stored["task"].get(name) != task.get(name) for name in _PLACES)
        or layout.order(*job).stat().st_mtime > layout.receipt(*job).stat().st_mtime
    )


def _is_filled(layout: Layout, job: JobName, key: str) -> bool:
    receipt = read_state(layout.receipt(*job))
    return (
        receipt.get("key") == key
        # A fault that is not in the input, such as a full disk, may be gone by now.
        and all(failure["in_input"] for failure in receipt["failures"])
        and all((layout.root / name).exists() for name in receipt["files"])
    )
