"""The jobs of a study: a batch of replicates, and the summary of all the batches."""

from pathlib import Path

from survpipe.core.errors import InputError
from survpipe.pipeline.config.user_code import allow_imports_from, edited_modules
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.results import open_parquet, write_parquet, write_stored
from survpipe.pipeline.storage.strict_json import encode
from survpipe.reports.inputs import StoredAnalysis
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.performance.tables import summarise as summarise_batches
from survpipe.studies.running.batch import run_batch


def simulate(job: Job, study: str, scenario: str, start: str, stop: str) -> None:
    allow_imports_from(Path(job.task["folder"]))
    estimates = run_batch(Scenario.model_validate(job.task["scenario"]), int(start), int(stop))
    if edited := edited_modules(job.task["modules"]):
        raise OSError(f"{edited[0]} changed during the run")
    stamped = estimates.replace_schema_metadata({"survpipe": encode({"versions": versions()})})
    write_parquet(job.layout.batch(study, scenario, start, stop), stamped)


def summarise(job: Job, study: str) -> None:
    allow_imports_from(Path(job.task["folder"]))
    batches = [job.layout.batch(study, *batch) for batch in job.task["batches"]]
    settings = job.task["settings"]
    with job.receipted():
        _keep_only(batches, job.layout.estimates(study))
        job.wrote(*batches)
        scenarios = [Scenario.model_validate(scenario) for scenario in job.task["scenarios"]]
        result = summarise_batches(scenarios, (open_parquet(batch).read() for batch in batches))
        job.warn(study, result.warnings)
        for failed in result.summary["failed_analyses"]:
            cause = f"every replicate of the scenario {failed['scenario']!r} failed: {failed['error']}"
            job.fail(f"{study}/{failed['analysis']}", InputError(cause))
        provenance = {
            "settings": settings,
            "options": {},
            "seed": settings.get("seed"),
            "versions": versions(),
        }
        stored = StoredAnalysis(study, "study", result, None, provenance)
        job.wrote(*write_stored(job.layout.study(study), stored))


def _keep_only(batches: list[Path], estimates: Path) -> None:
    """Batches of an earlier design would be read as part of this study."""
    for path in set(estimates.glob("*.parquet")) - set(batches):
        path.unlink()
