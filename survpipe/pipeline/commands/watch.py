"""`survpipe run --watch`: run again whenever the config, its data or its estimators change."""

import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from survpipe.core.errors import InputError
from survpipe.pipeline.config.yaml_file import read_yaml
from survpipe.pipeline.storage.files import read_state
from survpipe.pipeline.storage.layout import Layout

_POLL_SECONDS = 0.3

Signatures = dict[Path, tuple[int, int] | None]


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
            files.append(config.parent / Path(dataset["file"]).expanduser())
    for study in read_state(layout.state("blueprint.json")).get("studies", {}).values():
        files += [Path(file) for scenario in study["scenarios"] for file in scenario["modules"]]
    return files


def _signatures(files: Sequence[Path]) -> Signatures:
    signatures: Signatures = dict.fromkeys(files)
    for file in signatures:
        with suppress(OSError):
            stat = file.stat()
            signatures[file] = (stat.st_size, stat.st_ctime_ns)
    return signatures


def _wait_for_change(known: Signatures) -> None:
    """Return once the files differ from `known` and have stopped changing."""
    previous = known
    while (current := _signatures(list(known))) == known or current != previous:
        previous = current
        time.sleep(_POLL_SECONDS)
