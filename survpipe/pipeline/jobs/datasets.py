"""The jobs of a dataset. One that fails stores its failure, so that no older number stays in its place."""

from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.registry import get_method
from survpipe.core.result import Result
from survpipe.observations.data import Observations
from survpipe.observations.derive.observations import derive_observations
from survpipe.observations.settings import DatasetSettings
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage import data as stored_data
from survpipe.pipeline.storage.files import file_hash, write_bytes
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.results import write_stored
from survpipe.pipeline.storage.strict_json import encode
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.reports.inputs import StoredAnalysis


def ingest(job: Job, dataset: str) -> None:
    source, target = Path(job.task["path"]), job.layout.records(dataset)
    with job.receipted():
        try:
            job.raise_if_killed()
            try:
                records = read_records(source, ReadSettings.model_validate(job.task["settings"]))
            finally:
                # Also after a refusal, which must not be held against the content that was planned for.
                if file_hash(source) != job.task["input"]["sha256"]:
                    raise OSError(f"{source} changed during the run. Run again.")
            stored_data.write_records(target, records)
        except Exception as error:
            stored_data.write_failure(target, job.fail(dataset, error))
        job.wrote(target)


def censor(job: Job, dataset: str) -> None:
    target = job.layout.observations(dataset)
    with job.receipted():
        try:
            job.raise_if_killed()
            records = stored_data.read_records_or_failure(job.layout.records(dataset))
            settings = DatasetSettings.model_validate(job.task["provenance"]["settings"])
            data = derive_observations(records, settings)
            job.wrote(*stored_data.write_observations(target, data))
            job.warn(dataset, data.warnings)
        except Exception as error:
            stored_data.write_failure(target, job.fail(dataset, error))
            job.wrote(target)


def analyse(job: Job, dataset: str, analysis: str) -> None:
    method, options = job.task["method"], job.task["options"]
    with job.receipted():
        try:
            job.raise_if_killed()
            data = stored_data.read_observations_or_failure(job.layout.observations(dataset))
            _store_result(job, dataset, analysis, get_method(method)(data, **options), data)
        except Exception as error:
            _store_failure(job, dataset, analysis, method, options, error)


def analyse_by_default(job: Job, dataset: str) -> None:
    ran: dict[str, Any] = {}
    notes = []
    with job.receipted():
        try:
            job.raise_if_killed()
            data = stored_data.read_observations_or_failure(job.layout.observations(dataset))
        except Exception as error:
            notes.append(f"No analysis was run. {job.fail(dataset, error)}")
        else:
            for name, (method, options) in default_analyses(data).items():
                try:
                    _store_result(job, dataset, name, get_method(method)(data, **options), data)
                except InputError as error:
                    # Nobody asked for this analysis, so its refusal is no failure.
                    notes.append(f"The default analysis {name!r} was left out. {error}")
                    continue
                except Exception as error:
                    _store_failure(job, dataset, name, method, options, error)
                ran[name] = {"method": method, **options}
        write_bytes(job.layout.chosen_analyses(dataset), encode({"analyses": ran, "notes": notes}))
        job.wrote(job.layout.chosen_analyses(dataset))


def _store_result(job: Job, dataset: str, name: str, result: Result, data: Observations) -> None:
    stored = StoredAnalysis(name, result.method, result, None, _provenance(job, result.options))
    job.wrote(*write_stored(job.layout.analysis(dataset, name), stored))
    job.warn(f"{dataset}/{name}", (warning for warning in result.warnings if warning not in data.warnings))


def _store_failure(
    job: Job, dataset: str, name: str, method: str, options: dict[str, Any], error: Exception
) -> None:
    message = job.fail(f"{dataset}/{name}", error)
    stored = StoredAnalysis(name, method, None, message, _provenance(job, options))
    job.wrote(*write_stored(job.layout.analysis(dataset, name), stored))


def _provenance(job: Job, options: dict[str, Any]) -> dict[str, Any]:
    return {**job.task["provenance"], "options": options, "seed": options.get("seed"), "versions": versions()}
