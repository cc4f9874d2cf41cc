"""Moving aside the files that would otherwise pass for current results."""

import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from survpipe.core.errors import counted, listing
from survpipe.pipeline.jobs.batches import BATCH_FILE
from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.checksums import Checksums
from survpipe.pipeline.storage.files import TEMPORARY, move, read_state, remove_if_empty
from survpipe.pipeline.storage.layout import JobName, Layout
from survpipe.pipeline.storage.lock import lock_results
from survpipe.pipeline.storage.ownership import files_of
from survpipe.pipeline.storage.receipts import Receipt, read_receipt, write_receipt
from survpipe.reports.writers import DOCUMENTS


def clean_up(plan: Plan) -> list[str]:
    """Set aside what the config no longer asks for. Returns notes for the user."""
    layout = plan.layout
    for dataset in plan.config["datasets"]:
        _set_aside_analyses(layout, dataset, plan.analyses(dataset))
    notes = [note for study in plan.config["studies"] if (note := _exchange_batches(plan, study))]
    notes += _set_aside_unchecked_documents(plan)
    for folder in {os.path.dirname(output) for output in plan.tasks}:  # noqa: PTH120
        for unfinished in Path(folder).glob(TEMPORARY):
            shutil.rmtree(unfinished, ignore_errors=True)
    return notes


def set_aside_damaged(layout: Layout, names: list[str]) -> str:
    """They are kept, since the change may be an edit of the user's. Returns a note."""
    folder = _free_place(layout, "changed")
    for name in names:
        move(layout.root / name, folder / name)
    return (
        f"Damaged or edited since survpipe wrote them, and so made again: {listing(names)}. "
        f"The changed files are in {folder}."
    )


def withdraw(layout: Layout, tasks: Iterable[Task]) -> None:
    """Take away the files of the jobs that are about to run, so that a crash leaves no older number."""
    for task in tasks:
        for name in files_of(layout, task.name, Path(task.outputs[0])):
            if (layout.root / name).is_file():
                move(layout.root / name, layout.outdated(*task.name) / name)
        write_receipt(layout, task.name, Receipt())


def delete_files(layout: Layout, tasks: Iterable[Task]) -> list[str]:
    """Delete all that these jobs wrote, and forget them. What was edited is set aside. Returns notes."""
    lock_results(layout)
    checksums, place = Checksums(read_state(layout.checksums)), _free_place(layout, "changed")
    folders: set[Path] = set()
    edited = []
    for task in tasks:
        written = read_receipt(layout, task.name).files
        for name in files_of(layout, task.name, Path(task.outputs[0])):
            if written.get(name) and checksums.of(str(layout.root / name)) not in (written[name], None):
                move(layout.root / name, place / name)
                edited.append(name)
            (layout.root / name).unlink(missing_ok=True)
            folders.update(layout.root / parent for parent in Path(name).parents[:-1])
        shutil.rmtree(layout.outdated(*task.name), ignore_errors=True)
        layout.drawings(*task.name).unlink(missing_ok=True)
        write_receipt(layout, task.name, Receipt())
    for folder in sorted(folders, reverse=True):
        remove_if_empty(folder)
    return (
        [f"Changed since survpipe wrote them, and so kept in {place}: {listing(edited)}."] if edited else []
    )


def _set_aside_unchecked_documents(plan: Plan) -> list[str]:
    """Word and Excel files are there to be edited, and with no receipt nothing shows whether they were."""
    layout, documents = plan.layout, {name for name, _ in DOCUMENTS.values()}
    names = [
        name
        for task in plan.tasks.values()
        if task.outputs[0].endswith(".html") and not layout.receipt(*task.name).exists()
        for name in sorted(files_of(layout, task.name, Path(task.outputs[0])))
        if Path(name).name in documents and (layout.root / name).is_file()
    ]
    if not names:
        return []
    place = _free_place(layout, "changed")
    for name in names:
        move(layout.root / name, place / name)
    return [f"No record shows whether these were edited, so they are kept in {place}: {listing(names)}."]


def _set_aside_analyses(layout: Layout, dataset: str, wanted: list[str] | None) -> None:
    """A default analysis and a named one may share a folder, so a switch between the two counts too."""
    default = ("analyse_by_default", dataset)
    by_default = files_of(layout, default, layout.chosen_analyses(dataset))
    if layout.receipt("censor", dataset).exists():
        named = {path.stem for path in layout.receipt("analyse", dataset).with_suffix("").glob("*.json")}
    else:
        summaries = layout.dataset(dataset).glob("*/summary.json")
        named = {path.parent.name for path in summaries if layout.name_of(path) not in by_default}
    obsolete: dict[JobName, set[str]] = {
        ("analyse", dataset, name): files_of(
            layout, ("analyse", dataset, name), layout.summary(dataset, name)
        )
        for name in named - set(wanted or ())
    }
    if wanted is not None and by_default:
        obsolete[default] = by_default
    if not obsolete:
        return
    results = {layout.root / name for names in obsolete.values() for name in names}
    exports = files_of(layout, ("dataset_report", dataset), layout.dataset_report(dataset))
    files = results | {layout.root / name for name in exports}
    for folder in {file.parent for file in results} - {layout.dataset(dataset)}:
        place = _free_place(layout, dataset, folder.name)
        for file in (file for file in files if file.parent == folder and file.is_file()):
            move(file, place / file.name)
        remove_if_empty(folder)
    if default in obsolete:
        layout.chosen_analyses(dataset).unlink(missing_ok=True)
    for job in obsolete:
        layout.receipt(*job).unlink(missing_ok=True)


def _exchange_batches(plan: Plan, study: str) -> str | None:
    """Batches of another design would be read as part of the study. They return when their design does."""
    estimates, removed = plan.layout.estimates(study), plan.layout.removed_estimates(study)
    wanted = {os.path.basename(batch) for batch in plan.batches(study)}  # noqa: PTH119
    here, aside = (
        {path.name for path in folder.glob("*.parquet") if BATCH_FILE.fullmatch(path.name)}
        for folder in (estimates, removed)
    )
    for name in (wanted - here) & aside:
        move(removed / name, estimates / name)
    for name in here - wanted:
        move(estimates / name, removed / name)
    if not here - wanted:
        return None
    return (
        f"The study {study} no longer uses {counted(len(here - wanted), 'file')} of estimates, now in "
        f"{removed}. A run that needs them takes them back."
    )


def _free_place(layout: Layout, *names: str) -> Path:
    *parents, last = names
    places = (layout.removed(*parents, f"{last}.{number}") for number in count(1))
    return next(place for place in places if not place.exists())
