"""`survpipe replay`: one replicate of a study, alone."""

from pathlib import Path

import click

from survpipe.core.errors import InputError, did_you_mean
from survpipe.pipeline.config.settings import data_file, file_entries, read_config
from survpipe.pipeline.storage.parquet import to_arrow, write_parquet
from survpipe.studies.design.scenarios import Scenario, scenarios
from survpipe.studies.running.batch import replay


def replay_replicate(config: Path, name: str, label: str | None, replicate: int, save: Path | None) -> None:
    settings = read_config(config)
    entries = [entry for dataset in settings.datasets.values() for entry in file_entries(dataset).values()]
    sources = [config, *(data_file(entry, config.parent) for entry in entries)]
    if save and save.exists() and any(map(save.samefile, sources)):
        raise InputError(f"--save would overwrite {save}, which the config needs. Name another file.")
    studies = settings.studies
    if name not in studies:
        raise InputError(f"{config} has no study {name!r}. {did_you_mean(name, studies)}")
    data, results = replay(_choose(scenarios(studies[name]), label), replicate)
    click.echo(repr(data))
    for analysis, result in results.items():
        click.echo(f"\n== {analysis} ==\n{result}")
    if save:
        write_parquet(save, to_arrow(data.frame))


def _choose(cells: list[Scenario], label: str | None) -> Scenario:
    by_label = {cell.label: cell for cell in cells}
    if label is None and len(cells) == 1:
        return cells[0]
    if label not in by_label:
        raise InputError("Name the scenario with --scenario, as one of:\n" + "\n".join(by_label))
    return by_label[label]
