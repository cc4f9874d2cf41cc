"""The command line. Each command imports what it needs, so that `--help` is instant."""

import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

import survpipe
from survpipe.core.errors import InputError, ResultsInUse
from survpipe.core.garbage import collect_garbage_seldom

_PATH = click.Path(path_type=Path)
_DEFAULT_CONFIG = Path("config", "config.yaml")


class _Commands(click.Group):
    """Ends with a message, not a traceback, where the user can mend the cause."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ResultsInUse, OSError) as error:
            from survpipe.pipeline.storage.files import DISK_FULL, is_disk_full

            click.echo(f"Error: {DISK_FULL if is_disk_full(error) else error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


class _SnakemakeArguments(click.Command):
    """Keeps what follows `--` away from click, which would take the first of it for CONFIG."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["own"], ctx.meta["snakemake"] = args[:split], args[split + 1 :]
        return super().parse_args(ctx, args[:split])

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- SNAKEMAKE_ARGS]"]


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(survpipe.__version__, prog_name="survpipe")
def main() -> None:
    """Censored lifetime data, from raw records to a report."""


@main.command(cls=_SnakemakeArguments)
@click.argument("config", type=_PATH, default=_DEFAULT_CONFIG, envvar="SURVPIPE_CONFIG")
@click.option(
    "--cores", type=click.IntRange(min=1), metavar="N", help="Jobs at a time.  [default: all cores]"
)
@click.option("--results", type=_PATH, default="results", metavar="DIR", show_default=True, help="Output.")
@click.option("--watch", is_flag=True, help="Run again whenever the config or the data changes.")
@click.option("--slurm", is_flag=True, help="Submit the jobs to SLURM.")
@click.option("--verbose", is_flag=True, help="Show Snakemake's log.")
@click.pass_context
def run(
    ctx: click.Context,
    config: Path,
    cores: int | None,
    results: Path,
    watch: bool,
    slurm: bool,
    verbose: bool,
) -> None:
    """Bring the results and reports up to date with CONFIG (by default config/config.yaml)."""
    if slurm and not find_spec("snakemake_executor_plugin_slurm"):
        raise InputError("--slurm needs Snakemake's SLURM plugin. Install survpipe with its `slurm` extra.")
    if watch:
        from survpipe.pipeline.commands import watch as watching
        from survpipe.pipeline.storage import layout

        own = [argument for argument in ctx.meta["own"] if argument != "--watch"]
        watching.watch(config, layout.Layout(results), [*own, "--", *ctx.meta["snakemake"]])
    collect_garbage_seldom()
    from survpipe.pipeline.commands.run import run_dag

    ctx.exit(run_dag(config, results, cores, slurm, verbose, ctx.meta["snakemake"]))


@main.command()
@click.argument("config", type=_PATH, default=_DEFAULT_CONFIG)
def check(config: Path) -> None:
    """Check CONFIG and its data, fit nothing, and print what was understood."""
    from survpipe.pipeline.commands.check import check_config

    check_config(config)


@main.command()
@click.argument("data", type=_PATH)
@click.argument("joined", type=_PATH, required=False)
@click.option(
    "--output", "-o", type=_PATH, help="The config to write; - prints it.  [default: DATA's name, .yaml]"
)
@click.option("--sheet", help="A workbook's sheet, or a transport file's data set, by name.")
@click.option("--header-line", type=click.IntRange(min=1), help="The line that holds the column names.")
@click.option("--separator", help="The character between the values of a text file.")
@click.option("--encoding", help="The encoding of a text file, such as cp1250.")
def init(data: Path, joined: Path | None, output: Path | None, **reading: Any) -> None:
    """Write a commented starter config from the columns of DATA.

    JOINED is a table to add columns from. For ADaM's ADTTE, it is by default the ADSL beside it.
    """
    from survpipe.pipeline.commands.starter import starter_config
    from survpipe.pipeline.storage.files import write_bytes

    output = output or Path(f"{data.name.partition('.')[0] or 'survpipe'}.yaml")
    if output == Path("-"):
        click.echo(starter_config(data, Path(), joined, **reading), nl=False)
        return
    if output.exists():
        raise InputError(f"{output} exists already. Remove it, or name another file with --output.")
    write_bytes(output, starter_config(data, output.parent, joined, **reading).encode())
    click.echo(f"Wrote {output}. Confirm what it marks, then: survpipe run {shlex.quote(str(output))}")


@main.command()
@click.argument("config", type=_PATH)
@click.argument("study")
@click.argument("replicate", type=click.IntRange(min=0))
@click.option("--scenario", metavar="LABEL", help="As in the scenario column; needed if there is a grid.")
@click.option("--save", type=_PATH, metavar="FILE", help="Write the replicate's observations as Parquet.")
def replay(config: Path, study: str, replicate: int, scenario: str | None, save: Path | None) -> None:
    """Draw and analyse one REPLICATE of STUDY, counted from 0."""
    from survpipe.pipeline.commands.replay import replay_replicate

    replay_replicate(config, study, scenario, replicate, save)


@main.command()
@click.option("--reliability", type=float, help="The goal: the share that must survive --time, or a trial.")
@click.option("--time", type=float, help="The time at which the reliability is to hold.")
@click.option("--mean-life", type=float, help="The goal: the mean time to failure.")
@click.option("--mtbf", type=float, help="The goal: the mean time between failures, at a constant rate.")
@click.option("--confidence", type=float, help="One-sided.  [default: 0.9]")
@click.option("--failures", type=int, multiple=True, help="Allowed; may be repeated.  [default: 0, 1 and 2]")
@click.option("--units", type=int, help="The units on test. Left out, it is found.")
@click.option("--test-time", type=float, help="How long each unit runs. With --units alone, it is found.")
@click.option("--family", help="weibull, exponential, lognormal or loglogistic.  [default: weibull]")
@click.option("--shape", type=float, help="The Weibull shape to assume.")
@click.option("--scale", type=float, help="The sigma of log time to assume.")
@click.option("--acceleration", type=float, help="The time in use that one unit of test time stands for.")
@click.option(
    "--true",
    "true_values",
    type=float,
    multiple=True,
    help="A true value of the goal, for the chance of passing.",
)
def demonstration(**options: Any) -> None:
    """Plan a test that shows a goal at a confidence: its units or its length, and the chance of passing."""
    from survpipe.pipeline.commands.demonstration import print_plans

    print_plans(options)


if __name__ == "__main__":
    main(prog_name="survpipe")
