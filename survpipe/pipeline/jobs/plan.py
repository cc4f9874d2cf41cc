"""From a config to the task of each job. Planning writes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.pipeline.config.resolved import ResolvedConfig, resolve
from survpipe.pipeline.config.source import ConfigSource
from survpipe.pipeline.jobs.batches import Span, cover, stored_spans
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.files import content_key, read_state, write_state
from survpipe.pipeline.storage.layout import JobName, Layout
from survpipe.reports.writers import DOCUMENTS


@dataclass(frozen=True)
class Plan:
    layout: Layout
    config: ResolvedConfig
    spans: dict[str, dict[str, list[Span]]]
    """The replicates of each batch, by study and by the key of the scenario."""
    seconds: dict[str, float] = field(default_factory=dict)
    """What a replicate of each scenario was measured to take, if batches were ever sized for a cluster."""

    @cached_property
    def tasks(self) -> dict[str, Task]:
        """By first output."""
        tasks = [
            *(task for name in self.config["datasets"] for task in self._dataset_tasks(name)),
            *(task for name in self.config["studies"] for task in self._study_tasks(name)),
        ]
        listed = {kind: list(self.config[kind]) for kind in ("datasets", "studies")}
        tasks.append(self._page(("index",), self.layout.index, listed))
        return {task.outputs[0]: task for task in tasks}

    def analyses(self, dataset: str) -> list[str] | None:
        """None where they are chosen from the data."""
        analyses = self.config["datasets"][dataset]["analyses"]
        return None if analyses is None else list(analyses)

    def batches(self, study: str) -> list[str]:
        return [task.outputs[0] for task in self.tasks.values() if task.is_batch and task.name[1] == study]

    def documents(self, page: Path) -> list[Path]:
        """The files that `report.formats` asks for beside a page."""
        formats = self.config["report"].get("formats", ())
        return [page.with_name(name) for suffix, (name, _) in DOCUMENTS.items() if suffix in formats]

    def save(self) -> None:
        write_state(self.layout.plan, {"config": self.config, "spans": self.spans, "seconds": self.seconds})

    def _dataset_tasks(self, name: str) -> Iterator[Task]:
        dataset, layout = self.config["datasets"][name], self.layout
        files = [
            {"key": key, "file": each["file"], "reading": each["reading"]}
            for key, each in dataset["files"].items()
        ]
        paths = [each["path"] for each in dataset["files"].values()]
        yield self._task(("ingest", name), [layout.records(name)], {"files": files}, data_files=paths)
        settings = {"dataset": dataset["settings"]}
        yield self._task(("censor", name), [layout.observations(name)], settings)
        if dataset["analyses"] is None:
            yield self._task(("analyse_by_default", name), [layout.chosen_analyses(name)], settings)
        for label, analysis in (dataset["analyses"] or {}).items():
            job, summary = ("analyse", name, label), layout.summary(name, label)
            yield self._task(job, [summary], settings | analysis["call"], modules=analysis["modules"])
        page = {
            "title": dataset["title"],
            "description": dataset["description"],
            "labels": dataset["labels"],
            "analyses": self.analyses(name),
            "report": dataset["report"],
        }
        yield self._page(("dataset_report", name), layout.dataset_report(name), settings | page)

    def _study_tasks(self, name: str) -> Iterator[Task]:
        study, layout = self.config["studies"][name], self.layout
        for entry, (key, spans) in zip(study["scenarios"], self.spans[name].items(), strict=True):
            batches = [layout.batch(name, key, start, stop) for start, stop in spans]
            # The batch at a checkpoint judges all before it, and those up to the next one follow it.
            verdict: list[str] = []
            for position, ((start, stop), batch) in enumerate(zip(spans, batches, strict=True)):
                checks = start in entry["checkpoints"]
                settings = {"scenario": entry["scenario"], "start": start, "stop": stop, "checks": checks}
                earlier = list(map(str, batches[:position])) if checks else verdict
                verdict = [str(batch)] if checks else verdict
                yield Task(
                    ("simulate", name, batch.stem), [str(batch)], settings, key, [], entry["modules"], earlier
                )
        summary = {
            "study": study["settings"],
            "scenarios": [entry["scenario"] for entry in study["scenarios"]],
            "spans": self.spans[name],
        }
        yield self._task(("summarise", name), [layout.study_summary(name), layout.performance(name)], summary)
        page = {"title": study["title"], "study": study["settings"]}
        yield self._page(("study_report", name), layout.study_report(name), page)

    def _task(self, name: JobName, outputs: list[Path], settings: dict[str, Any], **sources: Any) -> Task:
        key = content_key(settings, list(sources.get("modules", {}).values()), self.config["code"]["results"])
        return Task(name, list(map(str, outputs)), settings, key, **sources)

    def _page(self, name: JobName, page: Path, settings: dict[str, Any]) -> Task:
        settings = settings | {"report": self.config["report"] | settings.get("report", {})}
        outputs = [page] if page == self.layout.index else [page, *self.documents(page)]
        return Task(
            name, list(map(str, outputs)), settings, content_key(settings, self.config["code"]["reports"])
        )


def make_plan(source: ConfigSource, results: Path, find_files: bool = True, on_cluster: bool = False) -> Plan:
    """Check the config, and cut its studies into batches around those that are stored."""
    if "{" in str(results) or "}" in str(results):
        raise InputError(f"Snakemake reads the braces in {results} as a wildcard. Choose another folder.")
    layout = Layout(results)
    saved = read_state(layout.plan)
    config = resolve(source, saved.get("config", {}), find_files)
    spans = {}
    seconds: dict[str, float] = {}
    for name, study in config["studies"].items():
        # A batch's file is named by all that it depends on, so designs never overwrite each other.
        entries = {
            content_key(entry["scenario"], list(entry["modules"].values()), config["code"]["results"]): entry
            for entry in study["scenarios"]
        }
        sizes = {key: entry["batch_size"] for key, entry in entries.items()}
        seconds |= {key: value for key, value in saved.get("seconds", {}).items() if key in entries}
        if on_cluster and study["sizes_itself"]:
            from survpipe.pipeline.jobs.cluster_batches import cluster_sizes, measured_seconds

            seconds |= measured_seconds(entries, seconds, config["folder"])
            sizes = cluster_sizes(entries, seconds, study["replicates"])
        stored = stored_spans(layout.estimates(name), layout.removed_estimates(name))
        spans[name] = {
            key: [
                span
                for start, stop in pairwise([0, *entry["checkpoints"], study["replicates"]])
                for span in cover(stop, sizes[key], stored[key], start)
            ]
            for key, entry in entries.items()
        }
    return Plan(layout, config, spans, seconds)


def saved_plan(results: Path) -> Plan | None:
    """The plan of the run in progress, which holds even if the config has been edited since."""
    layout = Layout(results)
    saved = read_state(layout.plan)
    return Plan(layout, saved["config"], saved["spans"]) if "config" in saved else None
