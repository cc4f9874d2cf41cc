"""`survpipe check`: what was understood of a config and its data, with nothing fitted or written."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click

from survpipe.core.errors import InputError, counted, listing, name_lines
from survpipe.core.registry import get_method
from survpipe.core.result import Result
from survpipe.formulas.design import build_design
from survpipe.observations.analysis import LABEL_ROLES, check_options, formulas_among, rows_for
from survpipe.observations.data import Observations
from survpipe.observations.derive.observations import derive_observations
from survpipe.observations.further.files import read_further_files
from survpipe.observations.subsets.options import split_subset
from survpipe.observations.subsets.results import ResultsByLevel
from survpipe.observations.subsets.run import run_on_subset
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.pipeline.config.settings import AnalysisConfig, DatasetConfig, data_file, read_config
from survpipe.records.read import read_records
from survpipe.studies.design.scenarios import scenarios


def check_config(path: Path) -> None:
    """Print each dataset and study, then raise one InputError for all the problems."""
    config = read_config(path)
    problems: list[str] = []
    for name, dataset in config.datasets.items():
        click.echo(f"Dataset {name}")
        try:
            records = read_records(data_file(dataset, path.parent), dataset)
            data = derive_observations(records, dataset, read_further_files(dataset, path.parent))
        except InputError as error:
            problems.append(f"{name}: {error}")
            continue
        for line in _describe(data):
            click.echo(f"  {line}")
        for label, analysis in _analyses(dataset, data).items():
            what = analysis.method or f"your function {analysis.function}"
            click.echo(f"  Analysis {label}: {what}{' (by default)' if dataset.analyses is None else ''}")
            try:
                for line in _check_analysis(data, analysis):
                    click.echo(f"    {line}")
            except InputError as error:
                if dataset.analyses is None:
                    click.echo(f"    It will be left out. {error}")
                else:
                    problems.append(f"{name}/{label}: {error}")
    for name, study in config.studies.items():
        cells = counted(len(scenarios(study)), "scenario")
        click.echo(f"Study {name}\n  {cells} of {counted(study.replicates, 'replicate')}")
        click.echo(f"  Analyses: {listing(list(study.analyses))}")
    if problems:
        raise InputError("\n".join(problems))
    click.echo("The config and the data are sound.")


def _analyses(dataset: DatasetConfig, data: Observations) -> dict[str, AnalysisConfig]:
    if dataset.analyses is not None:
        return dataset.analyses
    chosen = default_analyses(data)
    return {name: AnalysisConfig(method=method, **options) for name, (method, options) in chosen.items()}


def _describe(data: Observations) -> Iterator[str]:
    account = data.account
    yield f"{counted(account.rows_read, 'row')} read; kept {data.headline}"
    yield "Columns: " + ", ".join(f"{role} = {column}" for role, column in data.roles.items())
    for dropped in account.dropped:
        yield f"Dropped {counted(len(dropped.lines), 'row')}: {dropped.reason} ({name_lines(dropped.lines)})"
    for file in account.further_files:
        yield f"{counted(file.rows_read, 'row')} read from {file.source}"
        yield from (f"  {fate}: {counted(rows, 'row')}" for fate, rows in file.fates.items())
    for status in account.statuses:
        yield f"Status {status.value}: {status.meaning}, {counted(status.rows, 'row')}"
    for role in filter(data.has, (*LABEL_ROLES, "population")):
        yield f"{role.capitalize()}: {listing(data.labels(role)[1])}"
    yield from account.notes
    yield from (f"Warning {warning}" for warning in data.warnings)


def _check_analysis(data: Observations, analysis: AnalysisConfig) -> Iterator[str]:
    """Says which rows it will see."""
    subset, _ = split_subset(analysis.options, "analysis")
    result = run_on_subset(partial(_check_rows, analysis), data, subset)
    if selection := result.selection:
        yield f"Keeps {selection['rows']:,} of {counted(selection['of'], 'row')}, where {selection['rule']}"
    if isinstance(result, ResultsByLevel):
        names = [" / ".join(level.labels) for level in result.levels]
        yield f"For each {' / '.join(result.columns)}: {listing(names)}"
    yield from (f"Warning {warning}" for warning in result.warnings if warning not in data.warnings)


def _check_rows(analysis: AnalysisConfig, data: Observations) -> Result:
    if analysis.method:
        method = get_method(analysis.method)
        checked = check_options(method, analysis.options)
        seen = rows_for(method, data, checked)
        for formula in formulas_among(dict(checked)).values():
            build_design(seen, formula)
    return Result(warnings=list(data.warnings))
