"""The warnings and failures of a run, including those of jobs that had no need to run again."""

from dataclasses import dataclass

from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.storage.files import read_state

PASSED_OVER = (
    "Snakemake passed over results that are out of date, as it does when their files are dated in the "
    "future. Give Snakemake --forceall, as in `survpipe run -- --forceall`."
)


@dataclass(frozen=True)
class Outcome:
    complete: bool
    """Whether every job has filled its order."""
    warnings: list[str]
    failures: list[str]
    all_in_input: bool
    """Whether the user can mend every failure in the config or the data."""


def read_outcome(plan: Plan) -> Outcome:
    left = [read_state(plan.layout.receipt(*job)) for job, _ in plan.orders]
    receipts = [
        receipt for receipt, (_, key) in zip(left, plan.orders, strict=True) if receipt.get("key") == key
    ]
    failures = [failure for receipt in receipts for failure in receipt["failures"]]
    warnings = [warning for receipt in receipts for warning in receipt["warnings"]]
    return Outcome(
        len(receipts) == len(plan.orders),
        [f"{warning['place']}: {warning['text']}" for warning in warnings],
        [f"{failure['place']}: {failure['message']}" for failure in failures],
        all(failure["in_input"] for failure in failures),
    )
