"""The config file: its keys, and every check that needs no data."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from survpipe.core.errors import InputError
from survpipe.core.registry import get_method
from survpipe.core.validation import Settings, validate
from survpipe.formulas.design import check_formula
from survpipe.observations.analysis import check_options
from survpipe.observations.settings import DatasetSettings
from survpipe.pipeline.config.user_code import allow_imports_from
from survpipe.pipeline.config.yaml_file import read_yaml
from survpipe.pipeline.storage.layout import NAME_PATTERN
from survpipe.reports.settings import ReportSettings
from survpipe.studies.design.scenarios import scenarios
from survpipe.studies.design.settings import StudySettings

_LONGEST_NAME = 100


def _check_names(items: Any) -> Any:
    """Names become folders, so they must be safe and distinct on every file system."""
    if not isinstance(items, dict):
        return items
    seen: dict[str, str] = {}
    for name in map(str, items):
        if not re.fullmatch(NAME_PATTERN, name) or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"{name!r} cannot be a name. Use up to {_LONGEST_NAME} letters, digits, '_' and '-'."
            )
        if name.lower() in seen:
            raise ValueError(f"the names {seen[name.lower()]!r} and {name!r} are too alike. Rename one.")
        seen[name.lower()] = name
    return {str(name): item for name, item in items.items()}


Named = BeforeValidator(_check_names)


class AnalysisConfig(Settings):
    model_config = ConfigDict(extra="allow")

    method: str
    """The analysis to run. The other keys are its options."""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class DatasetConfig(DatasetSettings):
    file: str
    """The records, relative to the config file."""
    title: str | None = None
    """The heading of the report; by default the dataset's name."""
    description: str | None = None
    """Text under the heading, such as the credit for the data."""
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


def read_config(path: Path) -> Config:
    """The checked config, or one InputError that gives the line and key of each problem."""
    source = read_yaml(path)
    allow_imports_from(path.parent)
    try:
        config = validate(Config, {} if source.values is None else source.values)
        if problems := list(_problems(config, path.parent)):
            raise InputError("\n".join(problems))
    except InputError as error:
        raise InputError(source.locate(str(error))) from None
    return config


def data_file(dataset: DatasetConfig, config_folder: Path) -> Path:
    return config_folder / Path(dataset.file).expanduser()


def _problems(config: Config, folder: Path) -> Iterator[str]:
    for name, dataset in config.datasets.items():
        if not _is_file(dataset, folder):
            yield (
                f"datasets.{name}.file: there is no file {dataset.file!r}. "
                f"Paths are relative to the config's folder, {folder.absolute()}."
            )
        for label, analysis in (dataset.analyses or {}).items():
            yield from _analysis_problems(analysis, f"datasets.{name}.analyses.{label}")
    for name, study in config.studies.items():
        try:
            scenarios(study)
        except InputError as error:
            yield from _under(f"studies.{name}", error)


def _is_file(dataset: DatasetConfig, folder: Path) -> bool:
    try:
        return data_file(dataset, folder).is_file()
    except (OSError, RuntimeError):
        return False


def _analysis_problems(analysis: AnalysisConfig, place: str) -> Iterator[str]:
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
    try:
        if getattr(options, "formula", None) is not None:
            check_formula(options.formula)
    except InputError as error:
        yield f"{place}.formula: {error}"


def _under(place: str, error: InputError) -> Iterator[str]:
    for line in str(error).splitlines():
        starts_with_key = re.match(r"[\w.-]+: ", line)
        yield f"{place}.{line}" if starts_with_key else f"{place}: {line}"
