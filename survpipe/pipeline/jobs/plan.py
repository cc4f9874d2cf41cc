"""From a config to the jobs of the DAG and their orders."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.pipeline.config.resolved import Blueprint, load_blueprint
from survpipe.pipeline.jobs.batches import cover, stored_spans
from survpipe.pipeline.jobs.orders import JobName, issue
from survpipe.pipeline.storage.files import content_key, file_hash, read_json, read_state, write_json
from survpipe.pipeline.storage.layout import Layout
from survpipe.pipeline.storage.lock import lock_results
from survpipe.pipeline.storage.provenance import code_hash


@dataclass(frozen=True)
class Plan:
    """What the rules must know beyond their wildcards."""

    layout: Layout
    analyses: dict[str, list[str] | None] = field(default_factory=dict)
    """By dataset; None where they are chosen from the data."""
    batches: dict[str, list[tuple[str, int, int]]] = field(default_factory=dict)
    """By study: the scenario's key, the first replicate, and the one after the last."""
    orders: list[tuple[JobName, str]] = field(default_factory=list)
    """The jobs that leave a receipt, which is all but the batches, with the keys of their orders."""

    def issue(self, job: JobName, task: dict[str, Any], *depends_on: str) -> str:
        key = issue(self.layout, job, task, *depends_on)
        self.orders.append((job, key))
        return key


def make_plan(config_file: Path, layout: Layout) -> Plan:
    """Check the config, take the results folder for this process, and write the orders."""
    blueprint = load_blueprint(config_file, layout.state("blueprint.json"))
    lock_results(layout)
    write_json(layout.state("blueprint.json"), blueprint)
    plan = Plan(layout)
    hashes = _data_hashes([dataset["path"] for dataset in blueprint["datasets"].values()], layout)
    pages = [_plan_dataset(plan, name, blueprint, hashes) for name in blueprint["datasets"]]
    pages += [_plan_study(plan, name, blueprint) for name in blueprint["studies"]]
    listed = {"datasets": list(plan.analyses), "studies": list(plan.batches), "report": blueprint["report"]}
    plan.issue(("index",), listed, *pages)
    write_json(
        layout.state("plan.json"), {key: value for key, value in vars(plan).items() if key != "layout"}
    )
    return plan


def stored_plan(layout: Layout) -> Plan:
    """The plan of the run in progress, for a job on a cluster node."""
    return Plan(layout, **read_json(layout.state("plan.json")))


def _data_hashes(files: list[str], layout: Layout) -> dict[str, str]:
    """A file is read again only if its size, identity or either of its dates has changed."""
    known = read_state(layout.state("hashes.json"))
    current: dict[str, Any] = {}
    for file in dict.fromkeys(files):
        try:
            stat = Path(file).stat()
            signature = [stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns]
            same = known.get(file, {}).get("signature") == signature
            current[file] = known[file] if same else {"signature": signature, "hash": file_hash(Path(file))}
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    write_json(layout.state("hashes.json"), current)
    return {file: entry["hash"] for file, entry in current.items()}


def _plan_dataset(plan: Plan, name: str, blueprint: Blueprint, hashes: dict[str, str]) -> str:
    dataset = blueprint["datasets"][name]
    source = {"file": dataset["file"], "sha256": hashes[dataset["path"]]}
    provenance = {"input": source, "settings": dataset["settings"]}
    reading = {"path": dataset["path"], "input": source, "settings": dataset["reading"]}
    records = plan.issue(("ingest", name), reading, code_hash(with_reports=False))
    observations = plan.issue(("censor", name), {"provenance": provenance}, records)
    if dataset["analyses"] is None:
        plan.analyses[name] = None
        results = [plan.issue(("analyse_by_default", name), {"provenance": provenance}, observations)]
    else:
        plan.analyses[name] = list(dataset["analyses"])
        results = [
            plan.issue(("analyse", name, label), {**analysis, "provenance": provenance}, observations)
            for label, analysis in dataset["analyses"].items()
        ]
    page = {
        "title": dataset["title"],
        "description": dataset["description"],
        "analyses": plan.analyses[name],
        "provenance": provenance,
        "report": blueprint["report"],
    }
    return plan.issue(("dataset_report", name), page, observations, *results, code_hash(with_reports=True))


def _plan_study(plan: Plan, name: str, blueprint: Blueprint) -> str:
    study = blueprint["studies"][name]
    stored = stored_spans(plan.layout.estimates(name))
    batches = plan.batches[name] = []
    for entry in study["scenarios"]:
        # The key is in the name of each batch's file, so a batch that exists is up to date.
        key = content_key(entry["scenario"], list(entry["modules"].values()), code_hash(with_reports=False))
        task = {"scenario": entry["scenario"], "folder": blueprint["folder"], "modules": entry["modules"]}
        order = {"job": ["simulate", name, key], "task": task}
        if read_state(plan.layout.order(*order["job"])) != order:
            write_json(plan.layout.order(*order["job"]), order)
        batches += [(key, *span) for span in cover(study["replicates"], entry["batch_size"], stored[key])]
    summary = {
        "scenarios": [entry["scenario"] for entry in study["scenarios"]],
        "batches": batches,
        "settings": study["settings"],
        "folder": blueprint["folder"],
    }
    performance = plan.issue(("summarise", name), summary)
    page = {"title": study["title"], "settings": study["settings"], "report": blueprint["report"]}
    return plan.issue(("study_report", name), page, performance, code_hash(with_reports=True))
