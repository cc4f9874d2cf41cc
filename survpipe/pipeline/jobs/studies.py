"""The jobs of a study: a batch of replicates, and the summary of all the batches."""

from survpipe.core.errors import InputError
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage.parquet import read_parquet, write_parquet
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.results import write_stored
from survpipe.pipeline.storage.strict_json import encode
from survpipe.reports.inputs import StoredAnalysis
from survpipe.studies.design.scenarios import Scenario
from survpipe.studies.design.settings import FindSize
from survpipe.studies.performance.tables import is_precise
from survpipe.studies.performance.tables import summarise as summarise_batches
from survpipe.studies.running.batch import run_batch
from survpipe.studies.trials.size_search import add_sizes


def simulate(job: Job) -> None:
    scenario, start = Scenario.model_validate(job.settings["scenario"]), job.settings["start"]
    if _is_needed(job, scenario):
        estimates = run_batch(scenario, start, job.settings["stop"])
    else:
        # With a trial's further columns too, since some readers of a folder need its files to agree.
        estimates = read_parquet(job.inputs["earlier"][-1]).schema.empty_table()
    write_parquet(
        job.output, estimates.replace_schema_metadata({"survpipe": encode({"versions": versions()})})
    )


def _is_needed(job: Job, scenario: Scenario) -> bool:
    """The DAG is fixed before the run, so the batches beyond a target are still made, but left empty."""
    if not (earlier := job.inputs.get("earlier")):
        return True
    if not len(read_parquet(earlier[-1], ["replicate"])):
        return False
    return not (job.settings["checks"] and is_precise(scenario, map(read_parquet, earlier)))


def summarise(job: Job) -> None:
    _, study = job.task.name
    scenarios = [Scenario.model_validate(scenario) for scenario in job.settings["scenarios"]]
    result = summarise_batches(scenarios, map(read_parquet, job.inputs["batches"]))
    settings = job.settings["study"]
    if wish := settings.get("find_size"):
        try:
            add_sizes(result, scenarios, FindSize.model_validate(wish))
        except InputError as error:
            job.fail(study, error)
    job.warn(study, result.warnings)
    for failed in result.summary["failed_analyses"]:
        cause = f"every replicate of the scenario {failed['scenario']!r} failed: {failed['error']}"
        job.fail(f"{study}/{failed['analysis']}", InputError(cause))
    provenance = {"settings": settings, "options": {}, "seed": settings.get("seed"), "versions": versions()}
    write_stored(job.output.parent, StoredAnalysis(study, "study", result, None, provenance))
