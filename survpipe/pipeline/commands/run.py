"""`survpipe run`: plan, run Snakemake, and say how it went."""

import json
import re
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import click

import survpipe
from survpipe.core.errors import InputError
from survpipe.pipeline.commands.progress import progress_instead_of_output
from survpipe.pipeline.jobs.dag import handover, results_layout
from survpipe.pipeline.jobs.outcome import PASSED_OVER, Outcome, read_outcome
from survpipe.pipeline.jobs.plan import Plan, make_plan

# With these, what Snakemake prints is what the user asked for.
_QUESTION = re.compile(
    r"-[a-zA-Z]*[nSDlh][a-zA-Z]*$|--(dry-?run|\w*dag|\w+graph|[a-z-]*summary|list[a-z-]*|lint|report|help|version"
    r"|delete-[a-z-]+|archive|unlock|cleanup-[a-z]+)(=|$)"
)
# The plan is made before Snakemake starts, so it would not heed these.
_OVERRULED = re.compile(r"(--(config(files?)?|directory)(=|$)|-[Cd])")
_SHOWN_LOG_LINES = 25
_SHOWN_WARNINGS = 30


def dag_folder() -> Path:
    """Where the Snakefile and workflow/ are: inside an installed package, or beside a checkout's."""
    package = Path(survpipe.__file__).parent
    return package / "_dag" if (package / "_dag").is_dir() else package.parent


def run_dag(
    config: Path, results: Path, cores: int | None, slurm: bool, verbose: bool, extra: Sequence[str]
) -> int:
    """Returns the exit status."""
    if overruled := next(filter(_OVERRULED.match, extra), None):
        raise InputError(
            f"`survpipe run` cannot pass {overruled} to Snakemake. Use `survpipe run CONFIG --results DIR`."
        )
    plan = handover.plan = make_plan(config, results_layout(results))
    arguments = [
        *("--snakefile", str(dag_folder() / "Snakefile")),
        # Quoted, since Snakemake reads the value as YAML.
        *("--config", f"results={json.dumps(str(results))}"),
        *(("--profile", str(dag_folder() / "workflow" / "profiles" / "slurm")) if slurm else ()),
        *(("--cores", str(cores or "all")) if cores or not slurm else ()),
        *("--workflow-profile", str(dag_folder() / "profiles" / "default")),
        *extra,
    ]
    if any(_QUESTION.match(argument) for argument in extra):
        return _snakemake(arguments)
    log = plan.layout.log("snakemake")
    with nullcontext() if verbose else progress_instead_of_output(log):
        status = _snakemake(arguments)
    outcome = read_outcome(plan)
    if not status and not extra and not outcome.complete:
        click.echo(f"Error: {PASSED_OVER}", err=True)
        return 1
    return _conclude(plan, outcome, status, None if verbose else log)


def _snakemake(arguments: list[str]) -> int:
    """In this process, so that killing the command kills the run and frees the results."""
    from snakemake.cli import main

    try:
        main(arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    return 0


def _conclude(plan: Plan, outcome: Outcome, status: int, log: Path | None) -> int:
    if outcome.complete:
        click.echo(f"Report: {plan.layout.index}")
    for warning in outcome.warnings[:_SHOWN_WARNINGS]:
        click.echo(f"Warning in {warning}")
    if len(outcome.warnings) > _SHOWN_WARNINGS:
        click.echo(f"The report has {len(outcome.warnings) - _SHOWN_WARNINGS:,} more warnings.")
    for failure in [*outcome.failures, *list(handover.crashes.values())[:_SHOWN_WARNINGS]]:
        click.echo(f"Error in {failure}", err=True)
    if outcome.failures and (outcome.complete or not status):
        return 2 if outcome.all_in_input else 1
    if status:
        if log and not handover.crashes:
            lines = log.read_text(errors="replace").splitlines()
            click.echo("\n".join(lines[-_SHOWN_LOG_LINES:]), err=True)
        where = f" Snakemake's log is {log}." if log else ""
        click.echo(f"The run did not finish; the same command resumes it.{where}", err=True)
    return 1 if status else 0
