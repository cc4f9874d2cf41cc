"""All that the Snakefile and the rules call."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError

from survpipe.core.errors import InputError, ResultsInUse
from survpipe.pipeline.jobs.cleanup import clear_leftovers
from survpipe.pipeline.jobs.outcome import PASSED_OVER, read_outcome
from survpipe.pipeline.jobs.plan import Plan, make_plan, stored_plan
from survpipe.pipeline.jobs.pool import JobCrashed, WorkerKilled, run_in_worker
from survpipe.pipeline.storage.files import read_json, write_bytes
from survpipe.pipeline.storage.layout import Layout

_RULES_THAT_STORE_FAILURES = ("ingest", "censor", "analyse", "analyse_by_default")


@dataclass
class Handover:
    """`survpipe run` plans before it starts Snakemake in the same process, and hears of crashes here."""

    plan: Plan | None = None
    crashes: dict[str, str] = field(default_factory=dict)


handover = Handover()


def results_layout(folder: Path) -> Layout:
    if "{" in str(folder) or "}" in str(folder):
        raise InputError(f"Snakemake reads the braces in {folder} as a wildcard. Choose another folder.")
    return Layout(folder)


class Dag:
    def __init__(self, workflow: Any, config: dict[str, Any], default_config: Path) -> None:
        try:
            self.plan = handover.plan or self._plan(workflow, config, default_config)
        except (InputError, ResultsInUse) as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        self.layout = self.plan.layout
        self._on_cluster_node = not workflow.is_main_process

    @staticmethod
    def _plan(workflow: Any, config: dict[str, Any], default_config: Path) -> Plan:
        layout = results_layout(Path(str(config.get("results", "results"))))
        if not workflow.is_main_process:
            return stored_plan(layout)
        given = list(workflow.overwrite_configfiles)
        if len(given) > 1:
            raise InputError("Give one --configfile. Configs are not merged.")
        file = Path(given[0]) if given else default_config
        if ignored := sorted(set(workflow.config_settings.config or {}) - {"results"}):
            raise InputError(f"--config sets only `results`. Put {', '.join(ignored)} in {file}.")
        return make_plan(file, layout)

    def start(self) -> None:
        """Snakemake calls this before the first job, and so never in a dry run."""
        clear_leftovers(self.plan)

    def results_of(self, wildcards: Any) -> list[Path]:
        names = self.plan.analyses[wildcards.dataset]
        if names is None:
            return [self.layout.chosen_analyses(wildcards.dataset)]
        return [self.layout.summary(wildcards.dataset, name) for name in names]

    def batches_of(self, wildcards: Any) -> list[Path]:
        return [self.layout.batch(wildcards.study, *batch) for batch in self.plan.batches[wildcards.study]]

    @property
    def pages(self) -> list[Path]:
        datasets = map(self.layout.dataset_report, self.plan.analyses)
        return [*datasets, *map(self.layout.study_report, self.plan.batches)]

    def run(self, order: str, log: Any, wildcards: Any) -> None:
        """Have a worker fill an order."""
        place = str(log)
        request = {"results": str(self.layout.root), "order": str(order), "log": place}
        try:
            self._fill({**request, "wildcards": dict(wildcards.items())})
        except JobCrashed as error:
            handover.crashes[place] = f"{'/'.join(wildcards) or 'the index'}: {error}"
            raise WorkflowError(str(error)) from None
        handover.crashes.pop(place, None)

    def _fill(self, request: dict[str, Any]) -> None:
        """Store a killed job's failure, or its report would go on showing older numbers."""
        try:
            run_in_worker(request)
        except WorkerKilled as error:
            rule = read_json(Path(request["order"]))["job"][0]
            # A cluster tries the job again, with more memory.
            if self._on_cluster_node or rule not in _RULES_THAT_STORE_FAILURES:
                raise
            run_in_worker({**request, "killed": str(error)})

    def judge(self, output: Any, log: Any) -> None:
        """Fail while any stored result is a failure, so that every run says so until it is mended."""
        outcome = read_outcome(self.plan)
        if not outcome.complete:
            raise WorkflowError(PASSED_OVER)
        failures = "\n".join(outcome.failures)
        write_bytes(Path(str(log)), failures.encode())
        if failures:
            raise WorkflowError(f"The reports are built, but these parts failed:\n{failures}")
        write_bytes(Path(str(output)), b"")
