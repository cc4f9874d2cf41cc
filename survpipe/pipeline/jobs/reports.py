"""The jobs that turn stored results into pages."""

from dataclasses import replace

from survpipe.pipeline.jobs.drawings import kept_drawings
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.jobs.labels import apply_config_labels
from survpipe.pipeline.storage.data import EarlierFailure, read_observations_or_failure, read_origin
from survpipe.pipeline.storage.files import replacing, write_bytes
from survpipe.pipeline.storage.provenance import versions
from survpipe.pipeline.storage.receipts import read_receipt
from survpipe.pipeline.storage.results import read_stored
from survpipe.pipeline.storage.strict_json import decode
from survpipe.reports.inputs import Page
from survpipe.reports.pages.dataset import render_dataset
from survpipe.reports.pages.index import render_index
from survpipe.reports.pages.study import render_study
from survpipe.reports.settings import ReportSettings
from survpipe.reports.writers.csv import write_csv


def dataset_report(job: Job) -> None:
    _, dataset = job.task.name
    observations, settings = job.input("observations"), job.settings
    try:
        data, error = apply_config_labels(job, read_observations_or_failure(observations)), None
    except EarlierFailure as failure:
        data, error = None, str(failure)
    names = settings["analyses"]
    if names is None:
        chosen = decode(job.input("results").read_bytes(), job.input("results"))
        names = list(chosen["analyses"])
        if data is not None:
            account = replace(data.account, notes=[*data.account.notes, *chosen["notes"]])
            data = replace(data, account=account)
    analyses = [read_stored(job.layout.analysis(dataset, name)) for name in names]
    provenance = {"input": read_origin(observations), "settings": settings["dataset"], "versions": versions()}
    headings = dataset, settings["title"], settings["description"]
    with kept_drawings(job, [job.layout.summary(dataset, name) for name in names]) as drawn:
        page = render_dataset(*headings, data, error, analyses, provenance, _style(job), drawn)
    _write_page(job, page)


def study_report(job: Job) -> None:
    _, study = job.task.name
    stored = read_stored(job.input("summary").parent)
    _write_page(job, render_study(study, job.settings["title"], job.settings["study"], stored, _style(job)))


def index(job: Job) -> None:
    datasets, studies = (
        {name: read_receipt(job.layout, (rule, name)).digest or {} for name in job.settings[kind]}
        for kind, rule in (("datasets", "dataset_report"), ("studies", "study_report"))
    )
    write_bytes(job.output, render_index(datasets, studies, _style(job)).encode())


def _style(job: Job) -> ReportSettings:
    return ReportSettings.model_validate(job.settings["report"])


def _write_page(job: Job, page: Page) -> None:
    for name, table in page.tables.items():
        with replacing(job.output.parent / name) as temporary, temporary.open("wb") as stream:
            write_csv(table, stream)
    for name, content in {**page.files, job.output.name: page.html.encode()}.items():
        write_bytes(job.output.parent / name, content)
    job.receipt.digest = page.digest
    job.warn(job.task.name[1], page.remarks)
    for failure in page.digest["failures"]:
        if failure.get("rendering"):
            place = "/".join(filter(None, [job.task.name[1], failure["analysis"]]))
            job.fail(f"the report of {place}", RuntimeError(failure["error"]))
