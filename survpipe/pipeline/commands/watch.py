"""`survpipe run --watch`: run again whenever the config, its data or the user's functions change."""

import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from survpipe.core.errors import InputError
from survpipe.pipeline.config.resolved import module_files
from survpipe.pipeline.config.yaml_file import read_yaml
from survpipe.pipeline.storage.checksums import signature
from survpipe.pipeline.storage.files import read_state
from survpipe.pipeline.storage.layout import Layout

_POLL_SECONDS = 0.3

Signatures = dict[Path, list[int] | None]


def watch(config: Path, layout: Layout, arguments: Sequence[str]) -> None:
    """Each run is a process of its own, so a broken config ends that run and not the watch."""
    while True:
        before = _signatures(_watched(config, layout))
        subprocess.run([sys.executable, "-P", "-m", "survpipe.pipeline.cli", "run", *arguments], check=False)
        click.echo("Watching for changes. Press Ctrl-C to stop.")
        # An edit made during the run counts too.
        _wait_for_change(_signatures(_watched(config, layout)) | before)


def _watched(config: Path, layout: Layout) -> list[Path]:
    files = [config]
    # Read loosely, since a data file that does not exist yet is worth watching.
    with suppress(InputError, AttributeError, KeyError, TypeError):
        for dataset in read_yaml(config).values["datasets"].values():
            entries = [dataset]
            for further in (dataset.get("join") or [], dataset.get("updates") or []):
                entries += further if isinstance(further, list) else [further]
            files += (config.parent / Path(entry["file"]).expanduser() for entry in entries)
    with suppress(KeyError):
        files += map(Path, module_files(read_state(layout.plan)["config"]))
    return files


def _signatures(files: Sequence[Path]) -> Signatures:
    return {file: signature(file) for file in files}


def _wait_for_change(known: Signatures) -> None:
    """Return once the files differ from `known` and have stopped changing."""
    previous = known
    while (current := _signatures(list(known))) == known or current != previous:
        previous = current
        time.sleep(_POLL_SECONDS)
