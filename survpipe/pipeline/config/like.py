"""Giving each study that is `like` a fit the means to make that fit."""

from pathlib import Path
from typing import TYPE_CHECKING

from survpipe.core.errors import InputError
from survpipe.observations.settings import DatasetSettings
from survpipe.pipeline.config.source import is_file, missing_file
from survpipe.pipeline.storage.files import file_hash
from survpipe.studies.design.fit_source import FitSource
from survpipe.studies.design.settings import StudySettings

if TYPE_CHECKING:
    from survpipe.pipeline.config.settings import Config


def with_fits(config: "Config", folder: Path) -> "Config":
    studies = {}
    for name, study in config.studies.items():
        fits = {like: _source(config, like, folder, f"studies.{name}.like") for like in names_of_fits(study)}
        studies[name] = study.model_copy(update={"fits": fits}) if fits else study
    return config.model_copy(update={"studies": studies})


def names_of_fits(study: StudySettings) -> list[str]:
    named = [study.like]
    for key, axis in study.grid.items():
        if isinstance(axis, dict):
            named += [level.get("like") for level in axis.values()]
        elif key == "like":
            named += axis
    return [name for name in named if isinstance(name, str)]


def _source(config: "Config", like: str, folder: Path, place: str) -> FitSource:
    name, _, label = like.rpartition("/")
    if problem := config.no_fit_at(name, label) if name else "name the fit as `dataset/analysis`.":
        raise InputError(f"{place}: {problem}")
    dataset = config.datasets[name]
    analysis = (dataset.analyses or {})[label]
    if analysis.method is None:
        raise InputError(f"{place}: {like} is your own function. Name a `method`, or use a `generator`.")
    files = [dataset.file, *(entry.file for entry in dataset.further_files.values())]
    for file in files:
        if not is_file(FitSource.path_of(file)):
            raise InputError(missing_file(place, file, folder))
    keys = set(DatasetSettings.model_fields) - {"labels"}
    return FitSource(
        file=dataset.file,
        dataset=dataset.model_dump(mode="json", exclude_unset=True, by_alias=True, include=keys),
        method=analysis.method,
        options=analysis.options,
        checksums={file: file_hash(FitSource.path_of(file)) for file in files},
    )
