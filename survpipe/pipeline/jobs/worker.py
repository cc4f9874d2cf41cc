"""The main loop of a worker process: a request in, a reply out, one line of JSON each."""

import json
import os
import signal
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage.layout import Layout

_STAGES = {
    "ingest": "datasets",
    "censor": "datasets",
    "analyse": "datasets",
    "analyse_by_default": "datasets",
    "simulate": "studies",
    "summarise": "studies",
    "dataset_report": "reports",
    "study_report": "reports",
    "index": "reports",
}


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Jobs may print or read, so the conversation moves off the standard streams.
    incoming, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: SimpleQueue[str] = SimpleQueue()
    Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        print(json.dumps(_fill(json.loads(requests.get()))), file=replies, flush=True)


def _listen(incoming: IO[str], requests: SimpleQueue[str]) -> None:
    for line in incoming:
        requests.put(line)
    # The run has ended or was killed. Stop mid-job: the next run may already own the results.
    os._exit(0)


def _fill(request: dict[str, Any]) -> str | None:
    """Do one job with its output in its log. Returns what went wrong, if it crashed."""
    with Path(request["log"]).open("a" if "killed" in request else "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    started = time.perf_counter()
    try:
        job = Job.from_order(Layout(Path(request["results"])), Path(request["order"]), request.get("killed"))
        stage = job.name[0]
        getattr(import_module(f"survpipe.pipeline.jobs.{_STAGES[stage]}"), stage)(job, **request["wildcards"])
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        return f"{type(error).__name__}: {error}."
    finally:
        print(f"Took {time.perf_counter() - started:.3f} s", flush=True)
        sys.stderr.flush()
    return None


if __name__ == "__main__":
    serve()
