"""The checked config as plain values, kept between runs.

Checking imports every method that the config names, which would triple the time of a run that has
nothing to do.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from survpipe.pipeline.config.user_code import edited_modules, module_hashes
from survpipe.pipeline.storage.files import content_key, file_hash, read_state
from survpipe.pipeline.storage.provenance import code_hash

if TYPE_CHECKING:
    from survpipe.pipeline.config.settings import DatasetConfig
    from survpipe.studies.design.settings import StudySettings

Blueprint = dict[str, Any]


def load_blueprint(config_file: Path, kept_at: Path) -> Blueprint:
    """The blueprint at `kept_at` if it is still right, and otherwise a new one."""
    kept = read_state(kept_at)
    key = _key(config_file)
    if key and kept.get("key") == key and _files_still_fit(kept):
        return kept
    return {"key": key, **_draw(config_file)}


def _key(config_file: Path) -> str | None:
    try:
        return content_key(str(config_file.absolute()), file_hash(config_file), code_hash(with_reports=True))
    except OSError:
        return None


def _files_still_fit(blueprint: Blueprint) -> bool:
    modules = {
        file: digest
        for study in blueprint["studies"].values()
        for scenario in study["scenarios"]
        for file, digest in scenario["modules"].items()
    }
    data_found = all(Path(dataset["path"]).is_file() for dataset in blueprint["datasets"].values())
    return data_found and not edited_modules(modules)


def _draw(config_file: Path) -> Blueprint:
    from survpipe.pipeline.config.settings import read_config

    config = read_config(config_file)
    folder = config_file.absolute().parent
    return {
        "folder": str(folder),
        "report": _as_written(config.report),
        "datasets": {name: _dataset(dataset, folder) for name, dataset in config.datasets.items()},
        "studies": {name: _study(study, folder) for name, study in config.studies.items()},
    }


def _as_written(settings: Any, keys: Any = None) -> dict[str, Any]:
    return dict(settings.model_dump(mode="json", exclude_unset=True, by_alias=True, include=keys))


def _dataset(dataset: "DatasetConfig", folder: Path) -> dict[str, Any]:
    from survpipe.observations.settings import DatasetSettings
    from survpipe.pipeline.config.settings import data_file
    from survpipe.records.settings import ReadSettings

    analyses = {
        name: {"method": analysis.method, "options": analysis.options}
        for name, analysis in (dataset.analyses or {}).items()
    }
    return {
        "file": dataset.file,
        "path": str(data_file(dataset, folder)),
        "title": dataset.title,
        "description": dataset.description,
        "reading": _as_written(dataset, set(ReadSettings.model_fields)),
        "settings": _as_written(dataset, set(DatasetSettings.model_fields)),
        "analyses": None if dataset.analyses is None else analyses,
    }


def _study(study: "StudySettings", folder: Path) -> dict[str, Any]:
    from survpipe.studies.design.scenarios import default_batch_size, scenarios, user_modules

    return {
        "title": study.title,
        "settings": _as_written(study, set(type(study).model_fields) - {"title", "batch_size"}),
        "replicates": study.replicates,
        "scenarios": [
            {
                "scenario": _as_written(scenario),
                "batch_size": study.batch_size or default_batch_size(scenario),
                "modules": module_hashes(user_modules(scenario), folder),
            }
            for scenario in scenarios(study)
        ],
    }
