"""Sending Snakemake's output to a file, and showing how far it has come instead."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import IO

_STEPS = re.compile(r"^(\d+) of (\d+) steps", re.MULTILINE)
_POLL_SECONDS = 0.2
_SECONDS_BETWEEN_LINES = 10
_FEWEST_DONE = 3

Show = Callable[[int, int, str], None]
"""Takes the jobs that are done, all the jobs, and words for the time that is left."""


@contextmanager
def progress_instead_of_output(log: Path) -> Iterator[None]:
    with _output_to(log) as terminal, _display(terminal) as show:
        finished = Event()
        follower = Thread(target=_follow, args=(log, show, finished), daemon=True)
        follower.start()
        try:
            yield
        finally:
            finished.set()
            follower.join()


@contextmanager
def _output_to(log: Path) -> Iterator[IO[str]]:
    """Redirect this process and its children. Yields the terminal's error stream."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    with log.open("w") as file, os.fdopen(os.dup(1), "w") as out, os.fdopen(os.dup(2), "w") as err:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
        try:
            yield err
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)


def time_left(done: int, total: int, elapsed: float) -> str:
    """At the pace so far, which suits a study, whose batches are about equal. Empty while that is unknown."""
    if not _FEWEST_DONE <= done < total or elapsed < _SECONDS_BETWEEN_LINES:
        return ""
    seconds = elapsed * (total - done) / done
    if seconds < 60:
        return "under a minute left"
    return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


def _follow(log: Path, show: Show, finished: Event) -> None:
    started = time.monotonic()
    with log.open(errors="replace") as file:
        while not finished.wait(_POLL_SECONDS):
            if steps := _STEPS.findall(file.read()):
                done, total = map(int, steps[-1])
                show(done, total, time_left(done, total, time.monotonic() - started))


@contextmanager
def _display(terminal: IO[str]) -> Iterator[Show]:
    """A bar on a terminal; elsewhere, a line now and then."""
    if not terminal.isatty():
        yield _lines(terminal)
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("jobs"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}"),
    )
    console = Console(file=terminal)
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, left: bar.update(task, completed=done, total=total, description=left)


def _lines(terminal: IO[str]) -> Show:
    last_shown = time.monotonic()

    def show(done: int, total: int, left: str) -> None:
        nonlocal last_shown
        if time.monotonic() - last_shown >= _SECONDS_BETWEEN_LINES:
            last_shown = time.monotonic()
            print(f"{done:,} of {total:,} jobs done, {left}".rstrip(", "), file=terminal, flush=True)

    return show
