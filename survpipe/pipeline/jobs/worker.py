"""The main loop of a worker process: a request in, a reply out, one line of JSON each."""

import gc
import json
import os
import signal
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

from survpipe.core.errors import InputError, describe
from survpipe.core.garbage import collect_garbage_seldom
from survpipe.pipeline.config.user_code import allow_imports_from
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.files import DISK_FULL, DamagedFile, is_disk_full
from survpipe.pipeline.storage.layout import Layout


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Jobs may print or read, so the conversation moves off the standard streams.
    incoming, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: SimpleQueue[str] = SimpleQueue()
    Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    collect_garbage_seldom()
    while True:
        request = json.loads(requests.get())
        if "import" in request:
            # The job that needs a module reports what is wrong with it.
            with suppress(Exception):
                for module in request["import"]:
                    import_module(module)
        else:
            print(json.dumps(_answer(request)), file=replies, flush=True)
            # A cycle may hold the job's rows.
            gc.collect(1)


def _listen(incoming: IO[str], requests: SimpleQueue[str]) -> None:
    for line in incoming:
        requests.put(line)
    # The run has ended or was killed. Stop mid-job: the next run may already own the results.
    os._exit(0)


def _answer(request: dict[str, Any]) -> str | None:
    """Do one job with its output in its log. Returns what went wrong, if it crashed."""
    layout, started = Layout(Path(request["results"])), time.perf_counter()
    try:
        with Path(request["log"]).open("a" if "killed" in request else "w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        allow_imports_from(Path(request["folder"]))
        inputs = {name: list(map(Path, files)) for name, files in request["inputs"].items()}
        job = Job(layout, Task(**request["task"]), inputs, request.get("killed"))
        job.do(resolve_name(request["function"]))
    except (Exception, SystemExit) as error:
        if is_disk_full(error):
            return DISK_FULL
        traceback.print_exc()
        if isinstance(error, DamagedFile):
            # Damage on the disk leaves a file's dates as they were, so have the next run read every file.
            layout.checksums.unlink(missing_ok=True)
        return str(error) if isinstance(error, InputError) else f"{describe(error)}. See {request['log']}."
    finally:
        with suppress(OSError):
            sys.stderr.flush()
            print(f"Took {time.perf_counter() - started:.3f} s", flush=True)
    return None


if __name__ == "__main__":
    serve()
