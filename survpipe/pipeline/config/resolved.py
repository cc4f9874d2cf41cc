"""The checked config as plain values, kept between runs.

Checking imports every method that the config names, which would triple the time of a run that has
nothing to do.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from survpipe.pipeline.config.source import ConfigSource, is_file
from survpipe.pipeline.config.user_code import edited_modules, module_hashes, script_hashes
from survpipe.pipeline.storage.files import content_key
from survpipe.pipeline.storage.provenance import code_hash

if TYPE_CHECKING:
    from survpipe.pipeline.config.settings import AnalysisConfig, DatasetConfig
    from survpipe.studies.design.settings import StudySettings

ResolvedConfig = dict[str, Any]


def config_key(source: ConfigSource) -> str:
    return content_key(source.fingerprint(), code_hash(with_reports=True))


def resolve(source: ConfigSource, kept: ResolvedConfig, find_files: bool) -> ResolvedConfig:
    """`kept`, from an earlier run, if it is still right. Otherwise the config is checked anew."""
    key = config_key(source)
    if kept.get("key") == key and _files_still_fit(kept):
        return kept
    config, folder = source.read(find_files), source.folder
    return {
        "key": key,
        "folder": str(folder),
        "code": {"results": code_hash(with_reports=False), "reports": code_hash(with_reports=True)},
        "report": _as_written(config.report),
        "datasets": {name: _dataset(name, dataset, folder) for name, dataset in config.datasets.items()},
        "studies": {name: _study(study, folder) for name, study in config.studies.items()},
    }


def module_files(config: ResolvedConfig) -> dict[str, str]:
    """The hash of each file of the user's own functions."""
    users = [
        *(each for dataset in config["datasets"].values() for each in (dataset["analyses"] or {}).values()),
        *(each for study in config["studies"].values() for each in study["scenarios"]),
    ]
    return {file: digest for user in users for file, digest in user["modules"].items()}


def _files_still_fit(config: ResolvedConfig) -> bool:
    files = [file for dataset in config["datasets"].values() for file in dataset["files"].values()]
    return all(is_file(file["path"]) for file in files) and not edited_modules(module_files(config))


def _as_written(settings: Any, keys: Any = None) -> dict[str, Any]:
    return dict(settings.model_dump(mode="json", exclude_unset=True, by_alias=True, include=keys))


def _dataset(name: str, dataset: "DatasetConfig", folder: Path) -> dict[str, Any]:
    from survpipe.observations.settings import DatasetSettings
    from survpipe.pipeline.config.settings import data_file, file_entries
    from survpipe.records.settings import ReadSettings

    analyses = {label: _analysis(each, name, folder) for label, each in (dataset.analyses or {}).items()}
    return {
        "files": {
            key: {
                "file": entry.file,
                "path": str(data_file(entry, folder)),
                "reading": _as_written(entry, set(ReadSettings.model_fields)),
            }
            for key, entry in file_entries(dataset).items()
        },
        "title": dataset.title,
        "description": dataset.description,
        "report": _as_written(dataset.report),
        "settings": _as_written(dataset, set(DatasetSettings.model_fields) - {"labels"}),
        "labels": dataset.labels,
        "analyses": None if dataset.analyses is None else analyses,
    }


def _analysis(analysis: "AnalysisConfig", dataset: str, folder: Path) -> dict[str, Any]:
    modules = [analysis.function.partition(":")[0]] if analysis.function else []
    call: dict[str, Any] = {
        "method": analysis.method,
        "function": analysis.function,
        "options": analysis.options,
    }
    if fit := analysis.fit_in(dataset):
        call["fit"] = "/".join(fit)
    return {
        "call": call,
        "modules": module_hashes(modules, folder),
    }


def _study(study: "StudySettings", folder: Path) -> dict[str, Any]:
    from survpipe.studies.design.scenarios import (
        cost_of_a_replicate,
        default_batch_size,
        scenarios,
        user_modules,
    )
    from survpipe.studies.performance.precision import checkpoints

    return {
        "title": study.title,
        "settings": _as_written(study, set(type(study).model_fields) - {"title", "batch_size", "fits"}),
        "replicates": study.replicates,
        "sizes_itself": study.batch_size is None,
        "scenarios": [
            {
                "scenario": _as_written(scenario),
                "batch_size": study.batch_size or default_batch_size(scenario),
                **dict(zip(("seconds", "rows"), cost_of_a_replicate(scenario), strict=True)),
                "checkpoints": checkpoints(study.replicates) if scenario.target_mcse else [],
                "modules": module_hashes(user_modules(scenario), folder)
                | script_hashes((each.program for each in scenario.analyses.values()), folder)
                | {
                    str(fit.path_of(file)): digest
                    for fit in scenario.design.fits.values()
                    for file, digest in fit.checksums.items()
                },
            }
            for scenario in scenarios(study)
        ],
    }
