"""The config file: its keys, and every check that needs no data."""

import os
import re
from collections.abc import Iterator
from math import ceil
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from survpipe.core.errors import InputError, did_you_mean
from survpipe.core.registry import METHODS, get_method
from survpipe.core.user_function import FunctionPath, import_function
from survpipe.core.validation import Settings, validate
from survpipe.formulas.design import check_formula
from survpipe.observations.analysis import check_options, formulas_among, gives_fit, takes_fit
from survpipe.observations.given_fit import MODEL
from survpipe.observations.settings import DatasetSettings, FurtherFile
from survpipe.observations.subsets.options import split_subset
from survpipe.pipeline.config.like import names_of_fits, with_fits
from survpipe.pipeline.config.names import check_names
from survpipe.pipeline.config.source import is_file, missing_file
from survpipe.pipeline.config.user_code import allow_imports_from, can_run
from survpipe.pipeline.config.yaml_file import read_yaml
from survpipe.reports.settings import Presentation, ReportSettings
from survpipe.studies.design.scenarios import default_batch_size, scenarios
from survpipe.studies.design.settings import StudySettings

# Snakemake plans every job before it starts one, at about 2 ms and 40 kB each.
_MOST_BATCHES = 50_000


def _with_safe_names(items: Any) -> Any:
    if not isinstance(items, dict):
        return items
    check_names(map(str, items))
    return {str(name): item for name, item in items.items()}


Named = BeforeValidator(_with_safe_names)


class AnalysisConfig(Settings):
    model_config = ConfigDict(extra="allow")

    method: str | None = None
    """The analysis to run. The other keys are its options."""
    function: FunctionPath | None = None
    """In place of `method`: your own importable function, as `my_module:my_analysis`."""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    def fit_in(self, dataset: str) -> tuple[str, str] | None:
        """The dataset and the analysis that `model` names, if the method takes a fit."""
        if not (takes_fit(self.method) and isinstance(name := self.options.get(MODEL), str)):
            return None
        other, _, analysis = name.rpartition("/")
        return other or dataset, analysis


class DatasetConfig(DatasetSettings):
    file: str
    """The records, relative to the config file."""
    title: str | None = None
    """The heading of the report; by default the dataset's name."""
    description: str | None = None
    """Text under the heading, such as the credit for the data."""
    report: Presentation = Field(default_factory=Presentation)
    """This dataset's own values for some keys of the top-level `report`."""
    analyses: Annotated[dict[str, AnalysisConfig], Named] | None = None
    """Analyses by name. Left out, a set that suits the data is chosen."""


class Config(Settings):
    datasets: Annotated[dict[str, DatasetConfig], Named] = Field(default_factory=dict)
    """Datasets by name."""
    studies: Annotated[dict[str, StudySettings], Named] = Field(default_factory=dict)
    """Simulation studies by name."""
    report: ReportSettings = Field(default_factory=ReportSettings)
    """What all the reports share."""

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.datasets and not self.studies:
            raise ValueError("there are no `datasets` or `studies`. `survpipe init DATA` writes a start.")
        return self

    def no_fit_at(self, dataset: str, analysis: str) -> str | None:
        """Why that analysis cannot be another's `model`."""
        if dataset not in self.datasets:
            return f"there is no dataset {dataset!r}. {did_you_mean(dataset, self.datasets)}"
        if (analyses := self.datasets[dataset].analyses) is None:
            return f"{dataset} has the default analyses, which are not known in advance. Name its `analyses`."
        if analysis not in analyses:
            return f"{dataset} has no analysis {analysis!r}. {did_you_mean(analysis, analyses)}"
        method = analyses[analysis].method
        if method in METHODS and not gives_fit(method):
            return f"{dataset}/{analysis} is a {method}, which fits no model. Name one such as cox or aft."
        return None


def read_config(path: Path, find_files: bool = True) -> Config:
    """The checked config, or one InputError that gives the line and key of each problem."""
    source = read_yaml(path)
    try:
        return check_values({} if source.values is None else source.values, path.parent, find_files)
    except InputError as error:
        raise InputError(source.locate(str(error))) from None


def check_values(values: Any, folder: Path, find_files: bool) -> Config:
    """Without `find_files`, a data file may be missing, since a rule of the user's may make it."""
    allow_imports_from(folder)
    config = validate(Config, values)
    problems = list(_dataset_problems(config, folder, find_files))
    # A fit that a study is like cannot be made from a dataset with problems.
    if not (problems and any(map(names_of_fits, config.studies.values()))):
        config = with_fits(config, folder)
        problems += _study_problems(config, folder)
    if problems:
        raise InputError("\n".join(problems))
    return config


def data_file(dataset: DatasetConfig | FurtherFile, config_folder: Path) -> Path:
    # Path.expanduser would raise for a user that does not exist.
    return config_folder / os.path.expanduser(dataset.file)  # noqa: PTH111


def file_entries(dataset: DatasetConfig) -> dict[str, DatasetConfig | FurtherFile]:
    """All that names a file for the dataset to read, by the key that names it. The data file is first."""
    return {"file": dataset} | {f"{place}.file": entry for place, entry in dataset.further_files.items()}


def _dataset_problems(config: Config, folder: Path, find_files: bool) -> Iterator[str]:
    for name, dataset in config.datasets.items():
        for key, entry in file_entries(dataset).items():
            if find_files and not is_file(data_file(entry, folder)):
                yield missing_file(f"datasets.{name}.{key}", entry.file, folder)
        for label, analysis in (dataset.analyses or {}).items():
            yield from _analysis_problems(analysis, f"datasets.{name}.analyses.{label}")
            if (fit := analysis.fit_in(name)) and (problem := config.no_fit_at(*fit)):
                yield f"datasets.{name}.analyses.{label}.{MODEL}: {problem}"


def _study_problems(config: Config, folder: Path) -> Iterator[str]:
    batches = {}
    for name, study in config.studies.items():
        try:
            cells = scenarios(study)
            programs = {
                (label, each.program[0])
                for cell in cells
                for label, each in cell.analyses.items()
                if each.program
            }
            for label, program in sorted(programs):
                if not can_run(program, folder):
                    raise InputError(
                        f"analyses.{label}.command: there is no program {program!r} to run. Name one on the "
                        "PATH or by its path, and give each argument as an item of its own."
                    )
            sizes = [study.batch_size or default_batch_size(scenario) for scenario in cells]
            batches[name] = sum(ceil(study.replicates / size) for size in sizes)
        except InputError as error:
            yield from _under(f"studies.{name}", error)
    if (total := sum(batches.values())) > _MOST_BATCHES:
        yield (
            f"studies.{max(batches, key=batches.__getitem__)}.batch_size: the run would have {total:,} "
            f"batches, and the limit is {_MOST_BATCHES:,}. Raise `batch_size`, or ask for fewer "
            "replicates or scenarios."
        )


def _analysis_problems(analysis: AnalysisConfig, place: str) -> Iterator[str]:
    if analysis.function and analysis.method is None:
        try:
            import_function(analysis.function, split_subset(analysis.options, place)[1], place)
        except InputError as error:
            yield str(error)
        return
    if analysis.function or analysis.method is None:
        yield f"{place}: give either a `method` or a `function`."
        return
    try:
        method = get_method(analysis.method)
    except InputError as error:
        yield f"{place}.method: {error}"
        return
    try:
        options = check_options(method, analysis.options, place)
    except InputError as error:
        yield str(error)
        return
    for key, formula in formulas_among(dict(options)).items():
        try:
            check_formula(formula)
        except InputError as error:
            yield f"{place}.{key}: {error}"


def _under(place: str, error: InputError) -> Iterator[str]:
    for line in str(error).splitlines():
        starts_with_key = re.match(r"[\w.-]+: ", line)
        yield f"{place}.{line}" if starts_with_key else f"{place}: {line}"
