"""The warnings and failures of a run, including those of jobs that had no need to run again."""

from dataclasses import dataclass

from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.storage.receipts import read_receipt


@dataclass(frozen=True)
class Outcome:
    complete: bool
    """Whether every job has done its task."""
    warnings: list[str]
    failures: list[str]
    all_in_input: bool
    """Whether the user can mend every failure in the config or the data."""


def read_outcome(plan: Plan) -> Outcome:
    tasks = [task for task in plan.tasks.values() if not task.is_batch]
    receipts = [each for task in tasks if (each := read_receipt(plan.layout, task.name)).key == task.key]
    failures = [failure for receipt in receipts for failure in receipt.failures]
    warnings = [warning for receipt in receipts for warning in receipt.warnings]
    return Outcome(
        len(receipts) == len(tasks),
        [f"{warning['place']}: {warning['text']}" for warning in warnings],
        [f"{failure['place']}: {failure['message']}" for failure in failures],
        all(failure["in_input"] for failure in failures),
    )
