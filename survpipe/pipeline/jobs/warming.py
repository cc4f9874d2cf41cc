"""What a worker can import while the config is checked and Snakemake starts."""

from collections.abc import Iterator, Sequence

from survpipe.core.registry import METHODS
from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.jobs.task import Task

FOR_ANY_CHANGE = ("survpipe.pipeline.jobs.reports",)
_OF_DATASETS = ("ingest", "censor", "analyse", "analyse_by_default", "dataset_report")


def modules_for(plan: Plan, stale: Sequence[Task]) -> Iterator[str]:
    """For the first dataset that is out of date. Its page too needs the methods whose results it reads."""
    yield from FOR_ANY_CHANGE
    name = next((task.name[1] for task in stale if task.name[0] in _OF_DATASETS), None)
    if name is not None:
        yield "survpipe.pipeline.jobs.datasets"
        if (analyses := plan.config["datasets"][name]["analyses"]) is not None:
            methods = [analysis["call"]["method"] for analysis in analyses.values()]
            yield from (METHODS[method] for method in methods if method)
        elif any(task.name == ("analyse_by_default", name) for task in stale):
            yield from METHODS.values()
