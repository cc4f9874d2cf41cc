"""The jobs of a dataset. One that fails stores its failure, so that the reports can show the cause."""

import shutil
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.registry import get_method
from survpipe.core.result import Result
from survpipe.observations.data import Observations
from survpipe.observations.derive.observations import derive_observations
from survpipe.observations.given_fit import MODEL
from survpipe.observations.settings import DatasetSettings
from survpipe.pipeline.config.defaults import default_analyses
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.jobs.user_analysis import run_function
from survpipe.pipeline.storage import data as stored_data
from survpipe.pipeline.storage.files import write_bytes
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.results import read_given_fit, write_stored
from survpipe.pipeline.storage.strict_json import encode
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.reports.inputs import StoredAnalysis


def ingest(job: Job) -> None:
    _, dataset = job.task.name
    files = job.settings["files"]
    origin, *further = (
        {"file": file["file"], "sha256": digest} for file, digest in zip(files, job.receipt.data, strict=True)
    )
    if further:
        origin["further_files"] = further
    try:
        job.raise_if_killed()
        try:
            records, *others = (
                read_records(Path(path), ReadSettings.model_validate(file["reading"]))
                for file, path in zip(files, job.task.data_files, strict=True)
            )
        finally:
            # Also after a refusal, since a file that is half written may be refused wrongly.
            job.raise_if_data_changed()
        for file, other in zip(files[1:], others, strict=True):
            place = file["key"].removesuffix(".file")
            stored_data.write_records(_further_records(job.output, place), other, origin)
        stored_data.write_records(job.output, records, origin)
    except Exception as error:
        stored_data.write_failure(job.output, job.fail(dataset, error), origin)


def censor(job: Job) -> None:
    _, dataset = job.task.name
    origin = stored_data.read_origin(job.input("records"))
    try:
        job.raise_if_killed()
        records = stored_data.read_records_or_failure(job.input("records"))
        settings = DatasetSettings.model_validate(job.settings["dataset"])
        further = {
            place: stored_data.read_records_or_failure(_further_records(job.input("records"), place))
            for place in settings.further_files
        }
        data = derive_observations(records, settings, further)
        stored_data.write_observations(job.output, data, origin)
        job.warn(dataset, data.warnings)
    except Exception as error:
        stored_data.write_failure(job.output, job.fail(dataset, error), origin)


def analyse(job: Job) -> None:
    method, function, options = (job.settings[key] for key in ("method", "function", "options"))
    folder, name = job.output.parent, job.task.name[2]
    try:
        data = _observations(job)
        if function:
            result = run_function(function, data, options)
        elif fit := job.settings.get("fit"):
            result = get_method(method)(data, **options | {MODEL: read_given_fit(job.input("model"), fit)})
            result.options[MODEL] = fit
        else:
            result = get_method(method)(data, **options)
        _store_result(job, folder, name, result, data)
    except Exception as error:
        _store_failure(job, folder, name, method or function, options, error)


def analyse_by_default(job: Job) -> None:
    ran: dict[str, Any] = {}
    notes = []
    try:
        data = _observations(job)
    except Exception as error:
        notes.append(f"No analysis was run. {job.fail(job.task.name[1], error)}")
    else:
        for name, (method, options) in default_analyses(data).items():
            folder = job.output.with_name(name)
            try:
                _store_result(job, folder, name, get_method(method)(data, **options), data)
            except InputError as error:
                # Nobody asked for this analysis, so its refusal is no failure.
                notes.append(f"The default analysis {name!r} was left out. {error}")
                continue
            except Exception as error:
                _store_failure(job, folder, name, method, options, error)
            ran[name] = {"method": method, **options}
    write_bytes(job.output, encode({"analyses": ran, "notes": notes}))


def _further_records(records: Path, place: str) -> Path:
    return records.with_name(f"records.{place}.parquet")


def _observations(job: Job) -> Observations:
    job.raise_if_killed()
    return stored_data.read_observations_or_failure(job.input("observations"))


def _store_result(job: Job, folder: Path, name: str, result: Result, data: Observations) -> None:
    write_stored(folder, StoredAnalysis(name, result.method, result, None, _provenance(job, result.options)))
    own = (warning for warning in result.warnings if warning not in data.warnings)
    job.warn(f"{job.task.name[1]}/{name}", own)


def _store_failure(
    job: Job, folder: Path, name: str, method: str, options: dict[str, Any], error: Exception
) -> None:
    message = job.fail(f"{job.task.name[1]}/{name}", error)
    # The failure may have come after some of the tables were written.
    shutil.rmtree(folder, ignore_errors=True)
    write_stored(folder, StoredAnalysis(name, method, None, message, _provenance(job, options)))


def _provenance(job: Job, options: dict[str, Any]) -> dict[str, Any]:
    provenance = {
        "input": stored_data.read_origin(job.input("observations")),
        "settings": job.settings["dataset"],
        "options": options,
        "seed": options.get("seed"),
        "versions": versions(),
    }
    if function := job.settings.get("function"):
        provenance["function"] = {"function": function, **job.settings["options"]}
    return provenance
