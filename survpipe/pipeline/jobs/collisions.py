"""Refusing a run that would destroy a user's file, before Snakemake deletes any output."""

import os
from pathlib import Path

from survpipe.core.errors import InputError
from survpipe.pipeline.jobs.plan import Plan
from survpipe.pipeline.storage.ownership import InTheWay, files_of, is_foreign_log


def refuse_collisions(plan: Plan) -> None:
    layout = plan.layout
    foreign: list[Path] = []
    readers: dict[str, dict[str, str]] = {}
    for dataset, entry in plan.config["datasets"].items():
        for key, file in entry["files"].items():
            readers.setdefault(os.path.realpath(file["path"]), {})[dataset] = key
    names = {Path(file).name for file in readers}
    # A batch's name holds a hash, so no file of the user's has it.
    for task in (task for task in plan.tasks.values() if not task.is_batch):
        own = files_of(layout, task.name, Path(task.outputs[0]))
        declared = set(map(layout.name_of, task.outputs))
        for name in (name for name in own | declared if name.rpartition("/")[2] in names):
            for reader, key in readers.get(os.path.realpath(layout.root / name), {}).items():
                # Another dataset's declared output is a sound input, since Snakemake waits for it.
                if name not in declared or reader in task.name[1:2]:
                    raise InputError(
                        f"datasets.{reader}.{key}: the run would overwrite this file, {layout.root / name}. "
                        "Copy it elsewhere and name the copy, or choose another folder for the results."
                    )
        foreign += filter(os.path.lexists, (layout.root / name for name in declared - own))
        if not layout.receipt(*task.name).exists() and is_foreign_log(layout.log(*task.name)):
            foreign.append(layout.log(*task.name))
    if foreign:
        raise InTheWay(foreign)
