"""The jobs that turn stored results into pages."""

from dataclasses import replace
from pathlib import Path

from survpipe.pipeline.jobs.job import EarlierFailure, Job
from survpipe.pipeline.storage.data import read_observations_or_failure
from survpipe.pipeline.storage.files import read_json, replacing, write_bytes
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.results import read_stored
from survpipe.reports.inputs import Page
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.pages.index import render_index
from survpipe.reports.pages.study import render_study
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.csv import write_csv


def dataset_report(job: Job, dataset: str) -> None:
    task, layout = job.task, job.layout
    with job.receipted():
        try:
            data, error = read_observations_or_failure(layout.observations(dataset)), None
        except EarlierFailure as failure:
            data, error = None, str(failure)
        names = task["analyses"]
        if names is None:
            chosen = read_json(layout.chosen_analyses(dataset))
            names = list(chosen["analyses"])
            if data is not None:
                account = replace(data.account, notes=[*data.account.notes, *chosen["notes"]])
                data = replace(data, account=account)
        analyses = [read_stored(layout.analysis(dataset, name)) for name in names]
        provenance = {**task["provenance"], "versions": versions()}
        page = render_dataset(
            dataset, task["title"], task["description"], data, error, analyses, provenance, _settings(job)
        )
        _write_page(job, page, layout.dataset_report(dataset))


def study_report(job: Job, study: str) -> None:
    with job.receipted():
        stored = read_stored(job.layout.study(study))
        page = render_study(study, job.task["title"], job.task["settings"], stored, _settings(job))
        _write_page(job, page, job.layout.study_report(study))


def index(job: Job) -> None:
    with job.receipted():
        datasets, studies = (
            {name: read_json(job.layout.receipt(rule, name))["digest"] for name in job.task[kind]}
            for kind, rule in (("datasets", "dataset_report"), ("studies", "study_report"))
        )
        write_bytes(job.layout.index, render_index(datasets, studies, _settings(job)).encode())
        job.wrote(job.layout.index)


def _settings(job: Job) -> ReportSettings:
    return ReportSettings.model_validate(job.task["report"])


def _write_page(job: Job, page: Page, path: Path) -> None:
    for name, table in page.tables.items():
        with replacing(path.parent / name) as temporary, temporary.open("wb") as stream:
            write_csv(table, stream)
        job.wrote(path.parent / name)
    files = {path.parent / name: content for name, content in page.files.items()}
    for file, content in {**files, path: page.html.encode()}.items():
        write_bytes(file, content)
        job.wrote(file)
    job.receipt.digest = page.digest
    for failure in page.digest["failures"]:
        if failure.get("rendering"):
            place = "/".join(filter(None, [job.name[1], failure["analysis"]]))
            job.fail(f"the report of {place}", RuntimeError(failure["error"]))
