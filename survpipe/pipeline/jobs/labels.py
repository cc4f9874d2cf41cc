"""The config's labels, which only the report's job sees, so that editing one refits nothing."""

from survpipe.core.errors import InputError
from survpipe.observations.column_labels import with_column_labels
from survpipe.observations.data import Observations
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.storage.data import write_labels


def apply_config_labels(job: Job, data: Observations) -> Observations:
    """A label of no column fails the run, but the report is still written."""
    if not job.settings["labels"]:
        return data
    try:
        data = with_column_labels(data, job.settings["labels"])
    except InputError as error:
        job.fail(job.task.name[1], error)
    write_labels(job.output.parent, data)
    return data
