"""Which jobs must run again, by their receipts. Snakemake adds the jobs that come after them."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.checksums import Checksums
from survpipe.pipeline.storage.files import DamagedFile, read_state
from survpipe.pipeline.storage.receipts import Receipt, read_receipt


@dataclass
class Review:
    checksums: Checksums
    stale: list[Task] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    """Files that are no longer as their job wrote them, by their paths in the results."""


def review_results(plan: Plan) -> Review:
    """Writes nothing."""
    review = Review(Checksums(read_state(plan.layout.checksums)))
    root = str(plan.layout.root)

    def changed(files: dict[str, str | None]) -> dict[str, str | None]:
        now = {name: review.checksums.of(f"{root}/{name}") for name in files}
        return {name: digest for name, digest in now.items() if digest is None or digest != files[name]}

    for task in plan.tasks.values():
        # Snakemake sees a missing batch by itself, and there may be very many.
        if task.is_batch and not os.path.exists(task.outputs[0]):  # noqa: PTH110
            continue
        receipt = read_receipt(plan.layout, task.name)
        if task.is_batch and receipt.key is None:
            if not _is_readable(Path(task.outputs[0])):
                review.damaged.append(plan.layout.name_of(task.outputs[0]))
                review.stale.append(task)
            continue
        differing = changed(receipt.files)
        review.damaged += [name for name, digest in differing.items() if digest and receipt.files[name]]
        if differing or not _answers(receipt, task, review.checksums) or changed(receipt.inputs):
            review.stale.append(task)
    return review


def _answers(receipt: Receipt, task: Task, checksums: Checksums) -> bool:
    return (
        receipt.key == task.key
        # A fault that is not in the input, such as a lack of memory, may be gone by now.
        and all(failure["in_input"] for failure in receipt.failures)
        # A data file that is missing is a rule's temporary output, and Snakemake knows whether to remake it.
        and all(
            checksums.of(file) in (old, None)
            for file, old in zip(task.data_files, receipt.data, strict=False)
        )
    )


def _is_readable(batch: Path) -> bool:
    """A batch is too costly to redo for want of a receipt. Its name and its own checksums vouch for it."""
    from survpipe.pipeline.storage.parquet import read_parquet

    try:
        read_parquet(batch)
    except DamagedFile:
        return False
    return True
