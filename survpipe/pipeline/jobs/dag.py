"""All that the Snakefile and the rules call."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from snakemake.logging import logger
from snakemake_interface_common.exceptions import WorkflowError

from survpipe.core.errors import InputError, ResultsInUse
from survpipe.pipeline.config.source import is_file, missing_file
from survpipe.pipeline.jobs import snakemake_hooks as hooks
from survpipe.pipeline.jobs.cleanup import delete_files, withdraw
from survpipe.pipeline.jobs.outcome import read_outcome
from survpipe.pipeline.jobs.plan import make_plan, saved_plan
from survpipe.pipeline.jobs.pool import JobCrashed, WorkerKilled, run_in_worker
from survpipe.pipeline.jobs.run_state import Run
from survpipe.pipeline.jobs.source_files import SourceFiles
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.files import DISK_FULL, is_disk_full, read_state, write_bytes, write_state
from survpipe.pipeline.storage.receipts import read_receipt

_RULES_THAT_STORE_FAILURES = ("ingest", "censor", "analyse", "analyse_by_default")
# A job finds these inputs in its task, and the others in the results.
_USERS_FILES = ("data", "modules")


@contextmanager
def _exit_with_message() -> Iterator[None]:
    """Snakemake would show any other exception with a traceback."""
    try:
        yield
    except (InputError, ResultsInUse, OSError) as error:
        print(f"Error: {DISK_FULL if is_disk_full(error) else error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


class Dag:
    handed_over: ClassVar[Run | None] = None
    """`survpipe run` prepares its run first, and then starts Snakemake in the same process."""

    def __init__(self, workflow: Any, config: dict[str, Any], default_config: Path) -> None:
        self._workflow, self._modifier = workflow, workflow.modifier
        with _exit_with_message():
            hooks.refuse_moved_paths(workflow)
            self._run = self.handed_over or self._start_run(config, default_config)
        self.plan, self.layout = self._run.plan, self._run.plan.layout
        self._attached = not workflow.is_main_process
        self._sources = SourceFiles(workflow)

    def _start_run(self, config: dict[str, Any], default_config: Path) -> Run:
        workflow, results = self._workflow, Path(str(config.get("results", "results")))
        plan = None if workflow.is_main_process else saved_plan(results)
        plan = plan or make_plan(
            hooks.config_source(workflow, config, default_config),
            results,
            find_files=False,
            on_cluster=hooks.is_on_cluster(workflow),
        )
        # Snakemake reads a module's Snakefile once for each `use rule`.
        run = vars(workflow).setdefault("survpipe_runs", {}).setdefault(results.resolve(), Run(plan))
        if run.plan.config["key"] != plan.config["key"]:
            raise InputError(f"Two modules write to {results}. Give each its own `results` in its config.")
        return run

    def datasets(self, with_named_analyses: bool | None = None) -> list[str]:
        names = self.plan.config["datasets"]
        return [name for name in names if with_named_analyses in (None, self.plan.analyses(name) is not None)]

    @property
    def studies(self) -> list[str]:
        return list(self.plan.config["studies"])

    @property
    def pages(self) -> list[Path]:
        return [
            *map(self.layout.dataset_report, self.datasets()),
            *map(self.layout.study_report, self.studies),
        ]

    def data_files(self, wildcards: Any) -> list[Any]:
        return self._sources.inputs(self._task(self.layout.records(wildcards.dataset)).data_files)

    def analysis_modules(self, wildcards: Any) -> list[Any]:
        return self._sources.inputs(self._task(self.layout.summary(*wildcards)).modules)

    def given_fit(self, wildcards: Any) -> list[Path]:
        name = self._task(self.layout.summary(*wildcards)).settings.get("fit")
        return [self.layout.summary(*name.split("/"))] if name else []

    def scenario_modules(self, wildcards: Any) -> list[Any]:
        return self._sources.inputs(self._task(self.layout.batch(*wildcards)).modules)

    def earlier_batches(self, wildcards: Any) -> list[str]:
        return self._task(self.layout.batch(*wildcards)).earlier

    def results_of(self, wildcards: Any) -> list[Path]:
        names = self.plan.analyses(wildcards.dataset)
        if names is None:
            return [self.layout.chosen_analyses(wildcards.dataset)]
        return [self.layout.summary(wildcards.dataset, name) for name in names]

    def batches_of(self, wildcards: Any) -> list[str]:
        return self.plan.batches(wildcards.study)

    def task(self, wildcards: Any, output: Any) -> Task:
        """A function of `output`, which Snakemake does not record. To record it, it would import pandas."""
        return self._task(output[0])

    def run(self, function: str, task: Task, inputs: Any, log: Any) -> None:
        """Have a worker call `function` with the job."""
        request = {
            "function": function,
            "task": vars(task),
            "inputs": {
                name: [files] if isinstance(files, str) else list(files)
                for name, files in inputs.items()
                if name not in _USERS_FILES
            },
            "results": str(self.layout.root),
            "folder": self.plan.config["folder"],
            "log": str(log),
        }
        try:
            self._send(request, task)
        except JobCrashed as error:
            self._run.crashes[str(log)] = f"{'/'.join(task.name[1:]) or 'the index'}: {error}"
            raise WorkflowError(str(error)) from None
        self._run.crashes.pop(str(log), None)
        failures = read_receipt(self.layout, task.name).failures
        if failures and not read_state(self.layout.state("run.json")).get("reports_failures"):
            raise WorkflowError("\n".join(f"{each['place']}: {each['message']}" for each in failures))

    def judge(self, output: Any, log: Any) -> None:
        """Fail while any stored result is a failure, so that every run says so until it is mended."""
        failures = "\n".join(read_outcome(self.plan).failures)
        write_bytes(Path(str(log)), failures.encode())
        if failures:
            raise WorkflowError(f"The reports are built, but these parts failed:\n{failures}")
        write_bytes(Path(str(output)), b"")

    def _send(self, request: dict[str, Any], task: Task) -> None:
        """A killed job of a dataset is stored as a failure, so that the reports are still built."""
        try:
            run_in_worker(request)
        except WorkerKilled as error:
            # A cluster tries the job again, with more memory.
            if self._workflow.remote_exec or task.name[0] not in _RULES_THAT_STORE_FAILURES:
                raise
            run_in_worker({**request, "killed": str(error)})

    def _task(self, output: str | Path) -> Task:
        task = self.plan.tasks.get(str(output))
        if task is None or not self._attached:
            with _exit_with_message():
                if task is None:
                    raise InputError(f"Nothing in survpipe's config makes {output}.")
                self._attach()
        return task

    def _attach(self) -> None:
        """Runs when the first of survpipe's jobs enters the DAG.

        Only then are the user's rules all known, and whether Snakemake means to run anything.
        """
        self._attached = True
        workflow, layout, executing = self._workflow, self.layout, hooks.is_executing(self._workflow)
        hooks.refuse_job_arrays(workflow, (rule.name for rule in self._modifier.rules))
        for name, dataset in self.plan.config["datasets"].items():
            for key, file in dataset["files"].items():
                if not is_file(file["path"]) and not self._sources.as_output(file["path"]):
                    folder = Path(self.plan.config["folder"])
                    raise InputError(missing_file(f"datasets.{name}.{key}", file["file"], folder))
        if self._run.stale is None:
            self._run.prepare(executing)
            for note in self._run.notes:
                logger.warning(note)
        hooks.force(workflow, (task.outputs[0] for task in self._run.stale or ()))
        hooks.on_delete_all_output(workflow, self._delete)
        if executing:
            hooks.before_first_job(workflow, self._start)
        if executing and self._modifier.is_main_snakefile():
            hooks.freeze_config_files(workflow, layout.state("config"))

    def _start(self, outputs: list[str]) -> None:
        # A user's workflow may ask for one result and never reach the verdict. Its job must then fail itself.
        reports_failures = bool(self.handed_over) or str(self.layout.verdict) in outputs
        with _exit_with_message():
            write_state(self.layout.state("run.json"), {"reports_failures": reports_failures})
            withdraw(self.layout, (task for task in self._tasks(outputs) if not task.is_batch))

    def _delete(self, outputs: list[str]) -> None:
        for note in delete_files(self.layout, self._tasks(outputs)):
            logger.warning(note)

    def _tasks(self, outputs: list[str]) -> list[Task]:
        return [self.plan.tasks[output] for output in outputs if output in self.plan.tasks]
