"""`survpipe run`: plan, run Snakemake, and say how it went."""

import json
import re
import shutil
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import click

from survpipe.core.errors import InputError
from survpipe.pipeline.commands.progress import progress_instead_of_output
from survpipe.pipeline.config.resolved import config_key
from survpipe.pipeline.config.source import ConfigFile
from survpipe.pipeline.jobs.outcome import read_outcome
from survpipe.pipeline.jobs.plan import make_plan
from survpipe.pipeline.jobs.pool import warm_up
from survpipe.pipeline.jobs.run_state import Run
from survpipe.pipeline.jobs.warming import FOR_ANY_CHANGE, modules_for
from survpipe.pipeline.location import snakefile
from survpipe.pipeline.storage.files import DISK_FULL, read_state
from survpipe.pipeline.storage.layout import Layout
from survpipe.pipeline.storage.ownership import InTheWay, is_foreign_log

# With these, what Snakemake prints is what the user asked for.
_QUESTION = re.compile(
    r"-[a-zA-Z]*[nSDlht][a-zA-Z]*$|--(dry[a-z-]*|touch|\w*dag|\w+graph|[a-z-]*summary|list[a-z-]*|lint|report|help|version"
    r"|delete-[a-z-]+|archive|unlock|cleanup-[a-z]+)(=|$)"
)
# The plan is made before Snakemake starts, so it would not heed these.
_OVERRULED = re.compile(r"(--(config(files?)?|directory)(=|$)|-[Cd])")
_SHOWN_LOG_LINES = 25
_SHOWN_WARNINGS = 30
_LEAST_FREE_BYTES = 100_000


def run_dag(
    config: Path, results: Path, cores: int | None, slurm: bool, verbose: bool, extra: Sequence[str]
) -> int:
    """Returns the exit status."""
    if overruled := next(filter(_OVERRULED.match, extra), None):
        raise InputError(
            f"`survpipe run` cannot pass {overruled} to Snakemake. Use `survpipe run CONFIG --results DIR`."
        )
    arguments = [
        *("--snakefile", str(snakefile())),
        # Quoted, since Snakemake reads the value as YAML.
        *("--config", f"results={json.dumps(str(results))}"),
        *(("--profile", str(snakefile().parent / "workflow" / "profiles" / "slurm")) if slurm else ()),
        *(("--cores", str(cores or "all")) if cores or not slurm else ()),
        *("--workflow-profile", str(snakefile().parent / "profiles" / "default")),
        *extra,
    ]
    on_cluster = slurm or _names_a_cluster(arguments)
    asks = any(_QUESTION.match(argument) for argument in extra) or "dryrun" in extra
    source, has_spare_core = ConfigFile(config), not (asks or on_cluster or cores == 1)
    if has_spare_core and read_state(Layout(results).plan).get("config", {}).get("key") != config_key(source):
        warm_up(FOR_ANY_CHANGE)
    run = Run(make_plan(source, results, on_cluster=on_cluster))
    if asks:
        return _snakemake(run, arguments)
    layout = run.plan.layout
    log = layout.log("snakemake")
    # Any workflow's log looks like ours, so the folder must also show an earlier run.
    has_run = layout.state("lock").exists() or layout.log("index").exists()
    if not verbose and (is_foreign_log(log) or (log.exists() and not has_run)):
        raise InTheWay([log])
    run.prepare(executing=True)
    if has_spare_core and run.stale:
        warm_up(modules_for(run.plan, run.stale))
    for note in run.notes:
        click.echo(note)
    with nullcontext() if verbose else progress_instead_of_output(log):
        status = _snakemake(run, arguments)
    return _conclude(run, status, None if verbose else log)


def _names_a_cluster(arguments: list[str]) -> bool:
    """Snakemake's own parser is asked, since a profile may name the executor."""
    if not any(argument.startswith(("-e", "--executor", "--profile")) for argument in arguments):
        return False
    from snakemake.cli import parse_args

    return parse_args(arguments)[1].executor not in (None, "local", "dryrun", "touch")


def _snakemake(run: Run, arguments: list[str]) -> int:
    """In this process, so that killing the command kills the run and frees the results."""
    from snakemake.cli import main

    from survpipe.pipeline.jobs.dag import Dag

    Dag.handed_over = run
    try:
        main(arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    finally:
        _cancel_timers()
    return 0


def _cancel_timers() -> None:
    """Snakemake's limit on jobs per second leaves some, which would hold the exit up for that second."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


def _conclude(run: Run, status: int, log: Path | None) -> int:
    outcome = read_outcome(run.plan)
    if outcome.complete:
        click.echo(f"Report: {run.plan.layout.index}")
    for warning in outcome.warnings[:_SHOWN_WARNINGS]:
        click.echo(f"Warning in {warning}")
    if len(outcome.warnings) > _SHOWN_WARNINGS:
        click.echo(f"The report has {len(outcome.warnings) - _SHOWN_WARNINGS:,} more warnings.")
    for failure in [*outcome.failures, *list(run.crashes.values())[:_SHOWN_WARNINGS]]:
        click.echo(f"Error in {failure}", err=True)
    if outcome.failures and (outcome.complete or not status):
        return 2 if outcome.all_in_input else 1
    if status and not run.crashes:
        _explain_stop(run.plan.layout.root, log)
    if status == 1:
        where = f" Snakemake's log is {log}." if log else ""
        click.echo(f"The run did not finish; the same command resumes it.{where}", err=True)
    return status


def _explain_stop(results: Path, log: Path | None) -> None:
    # On a full disk, Snakemake could not log the cause either.
    if any(shutil.disk_usage(folder).free < _LEAST_FREE_BYTES for folder in (results, Path.cwd())):
        click.echo(f"Error: {DISK_FULL}", err=True)
    elif log:
        click.echo("\n".join(log.read_text(errors="replace").splitlines()[-_SHOWN_LOG_LINES:]), err=True)
