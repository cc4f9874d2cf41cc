"""A run, as Snakemake's main process sees it."""

import os
from dataclasses import dataclass, field

from survpipe.core.errors import InputError
from survpipe.pipeline.jobs.cleanup import clean_up, set_aside_damaged
from survpipe.pipeline.jobs.collisions import refuse_collisions
from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.jobs.review import review_results
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.files import write_state
from survpipe.pipeline.storage.lock import lock_results


@dataclass
class Run:
    plan: Plan
    stale: list[Task] | None = None
    """None until the run is prepared."""
    notes: list[str] = field(default_factory=list)
    crashes: dict[str, str] = field(default_factory=dict)
    """By the job's log."""

    def prepare(self, executing: bool) -> None:
        """Find the stale jobs. Only a run that executes them takes the results and changes anything."""
        plan, layout = self.plan, self.plan.layout
        for file in (file for task in plan.tasks.values() for file in task.data_files):
            if os.access(file, os.F_OK) and not os.access(file, os.R_OK):
                raise InputError(f"Cannot read {file}: Permission denied.")
        refuse_collisions(plan)
        if executing:
            lock_results(layout)
            plan.save()
            self.notes += clean_up(plan)
        review = review_results(plan)
        self.stale = review.stale
        if executing and review.damaged:
            self.notes.append(set_aside_damaged(layout, review.damaged))
        if executing and review.checksums.current != review.checksums.earlier:
            write_state(layout.checksums, review.checksums.current)
