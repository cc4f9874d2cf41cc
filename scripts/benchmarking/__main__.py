import tempfile
from pathlib import Path

import click

from benchmarking.against_peers import compare
from benchmarking.topics import gathered

_WORKS, _PARTS = gathered("WORKS"), gathered("PARTS")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*_WORKS, *_PARTS]))
@click.option("--cap", default=30.0, show_default=True, help="Seconds that one call of a peer may take.")
def main(parts: tuple[str, ...], cap: float) -> None:
    """Time survpipe beside its peers, and print Markdown tables. With no PARTS, runs them all."""
    parts = parts or (*_WORKS, *_PARTS)
    with tempfile.TemporaryDirectory() as scratch:
        if works := {part: _WORKS[part] for part in parts if part in _WORKS}:
            compare(works, Path(scratch), cap)
        for part in parts:
            if part in _PARTS:
                _PARTS[part](Path(scratch))


main(prog_name="scripts/benchmark")
