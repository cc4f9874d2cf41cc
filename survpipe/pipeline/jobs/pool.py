"""Processes that do jobs one after another, so that libraries and kernels load once per core."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

# One thread per job: Snakemake decides how many cores are busy, and sums do not depend on their number.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()


class JobCrashed(Exception):
    """A job ended without leaving its outputs."""


class WorkerKilled(JobCrashed):
    """A job's process died, and not because the run was asked to stop."""


def run_in_worker(request: dict[str, Any]) -> None:
    """Wait until an idle worker, or a new one, has done `request`. Safe to call from several threads."""
    worker = _take_worker()
    assert worker.stdin and worker.stdout
    with suppress(BrokenPipeError):
        print(json.dumps(request), file=worker.stdin, flush=True)
    reply = worker.stdout.readline()
    if not reply:
        status = worker.wait()
        if -status in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            raise JobCrashed("The job was interrupted.")
        hint = ", which usually means that memory ran out" if -status == signal.SIGKILL else ""
        raise WorkerKilled(f"The job's process ended with status {status}{hint}. See {request['log']}.")
    _idle.put(worker)
    if error := json.loads(reply):
        raise JobCrashed(error)


def warm_up(modules: Iterable[str]) -> None:
    """Have the worker of the first job import these meanwhile."""
    worker = _take_worker()
    with suppress(BrokenPipeError):
        print(json.dumps({"import": list(modules)}), file=worker.stdin, flush=True)
    _idle.put(worker)


def _take_worker() -> subprocess.Popen[str]:
    try:
        while (worker := _idle.get_nowait()).poll() is not None:
            pass
    except Empty:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "survpipe.pipeline.jobs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            text=True,
        )
    return worker
