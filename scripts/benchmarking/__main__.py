import tempfile
from pathlib import Path

import click

from benchmarking.against_peers import compare
from benchmarking.whole_runs import first_run, overheads, scaling
from benchmarking.works import WORKS

_WHOLE_RUNS = {"scaling": scaling, "overheads": overheads, "first-run": first_run}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*WORKS, *_WHOLE_RUNS]))
@click.option("--cap", default=30.0, show_default=True, help="Seconds that one call of a peer may take.")
def main(parts: tuple[str, ...], cap: float) -> None:
    """Time survpipe beside its peers, and print Markdown tables. With no PARTS, runs them all."""
    parts = parts or (*WORKS, *_WHOLE_RUNS)
    with tempfile.TemporaryDirectory() as scratch:
        if works := [part for part in parts if part in WORKS]:
            compare(works, Path(scratch), cap)
        for part in parts:
            if part in _WHOLE_RUNS:
                _WHOLE_RUNS[part](Path(scratch))


main(prog_name="scripts/benchmark")
