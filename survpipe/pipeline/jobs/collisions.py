"""Refusing a run that would destroy a user's file, before Snakemake deletes any output."""

import os
from pathlib import Path

from survpipe.core.errors import InputError
from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.storage.ownership import InTheWay, files_of, is_foreign_log


def refuse_collisions(plan: Plan) -> None:
    layout = plan.layout
    foreign: list[Path] = []
    readers = {
        os.path.realpath(file): task.name[1] for task in plan.tasks.values() for file in task.data_files
    }
    names = {Path(file).name for file in readers}
    # A batch's name holds a hash, so no file of the user's has it.
    for task in (task for task in plan.tasks.values() if not task.is_batch):
        own = files_of(layout, task.name, Path(task.outputs[0]))
        declared = set(map(layout.name_of, task.outputs))
        for name in (name for name in own | declared if name.rpartition("/")[2] in names):
            reader = readers.get(os.path.realpath(layout.root / name))
            # Another dataset's declared output is a sound input, since Snakemake waits for it.
            if reader and (name not in declared or reader in task.name[1:2]):
                raise InputError(
                    f"datasets.{reader}.file: the run would overwrite this file, {layout.root / name}. "
                    "Copy it elsewhere and name the copy, or choose another folder for the results."
                )
        foreign += filter(os.path.lexists, (layout.root / name for name in declared - own))
        if not layout.receipt(*task.name).exists() and is_foreign_log(layout.log(*task.name)):
            foreign.append(layout.log(*task.name))
    if foreign:
        raise InTheWay(foreign)
