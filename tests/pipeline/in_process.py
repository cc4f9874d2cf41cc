"""A project's dataset jobs without Snakemake or workers, which takes a fraction of the time."""

from survpipe.pipeline.config.source import ConfigFile
from survpipe.pipeline.jobs import datasets, reports
from survpipe.pipeline.jobs.cleanup import withdraw
from survpipe.pipeline.jobs.job import Job
from survpipe.pipeline.jobs.plan import make_plan
from survpipe.pipeline.jobs.review import review_results
from survpipe.pipeline.jobs.run_state import Run


def plan_for(project):
    project.save()
    return make_plan(ConfigFile(project.folder / "my.yaml"), project.results)


def prepare(project):
    run = Run(plan_for(project))
    run.prepare(executing=True)
    return run


def fill(project, killed=None):
    """Do the stale jobs of the datasets, and return their rules."""
    plan, done = prepare(project).plan, []
    for task in plan.tasks.values():
        rule, layout = task.name[0], plan.layout
        if hasattr(datasets, rule) and task in review_results(plan).stale:
            inputs = {"observations": [layout.observations(task.name[1])]}
            inputs = {"ingest": {}, "censor": {"records": [layout.records(task.name[1])]}}.get(rule, inputs)
            withdraw(layout, [task])
            Job(layout, task, inputs, (killed or {}).get(rule)).do(getattr(datasets, rule))
            done.append(rule)
    return done


def write_report(project, dataset):
    plan = prepare(project).plan
    task = plan.tasks[str(plan.layout.dataset_report(dataset))]
    withdraw(plan.layout, [task])
    Job(plan.layout, task, {"observations": [plan.layout.observations(dataset)]}).do(reports.dataset_report)
