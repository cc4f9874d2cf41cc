"""A job in progress. It writes to a folder of its own, and its files join the results once all are whole."""

import os
import shutil
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError, describe
from survpipe.pipeline.config.user_code import edited_modules
from survpipe.pipeline.jobs.task import Task
from survpipe.pipeline.storage.checksums import Checksums
from survpipe.pipeline.storage.data import EarlierFailure
from survpipe.pipeline.storage.files import DamagedFile, file_hash, is_disk_full, move, temporary_in
from survpipe.pipeline.storage.layout import Layout
from survpipe.pipeline.storage.ownership import InTheWay
from survpipe.pipeline.storage.receipts import Receipt, read_receipt, write_receipt

# Kept for as long as the worker lives, since every analysis of a dataset reads the same file.
_checksums = Checksums()


@dataclass
class Job:
    layout: Layout
    task: Task
    inputs: dict[str, list[Path]]
    """The stored files that it reads, by their names in the rule."""
    killed: str | None = None
    """How the process that tried this job ended, if all that is left to do is to store that."""
    receipt: Receipt = field(default_factory=Receipt)
    output: Path = field(init=False)
    """Where to write the rule's first output. Other files go beside it."""

    @property
    def settings(self) -> dict[str, Any]:
        return self.task.settings

    def input(self, name: str) -> Path:
        (path,) = self.inputs[name]
        return path

    def do(self, function: Callable[["Job"], None]) -> None:
        target = Path(self.task.outputs[0])
        self.output = temporary_in(target.parent) / target.name
        self.receipt.data = [_checksums.of(file) for file in self.task.data_files]
        read = [path for paths in self.inputs.values() for path in paths]
        self.receipt.inputs = {self.layout.name_of(path): _checksums.of(str(path)) for path in read}
        try:
            function(self)
            if edited := edited_modules(self.task.modules):
                raise OSError(f"{edited[0]} changed during the run")
            self._publish(self.output.parent, target.parent)
        finally:
            shutil.rmtree(self.output.parent, ignore_errors=True)

    def raise_if_killed(self) -> None:
        if self.killed:
            raise ChildProcessError(self.killed)

    def raise_if_data_changed(self) -> None:
        for file, before in zip(self.task.data_files, self.receipt.data, strict=True):
            if _checksums.of(file) != before:
                raise OSError(f"{file} changed during the run. Run again.")

    def warn(self, place: str, warnings: Iterable[Any]) -> None:
        self.receipt.warnings += [{"place": place, "text": str(warning)} for warning in warnings]

    def fail(self, place: str, error: BaseException) -> str:
        """Note a failure that the run survives, and return the message to store in place of a result.

        A fault of the disk says nothing about the result, so it is raised again.
        """
        if isinstance(error, DamagedFile) or is_disk_full(error):
            raise error
        if isinstance(error, EarlierFailure):
            return str(error)
        in_input, message = isinstance(error, InputError), describe(error)
        print(message if in_input else "".join(traceback.format_exception(error)))
        self.receipt.failures.append({"place": place, "message": message, "in_input": in_input})
        return message

    def _publish(self, staging: Path, folder: Path) -> None:
        layout, job = self.layout, self.task.name
        # A summary comes after the tables that it names, and the declared output last of all.
        staged = sorted(
            filter(Path.is_file, staging.rglob("*")),
            key=lambda path: (path == self.output, path.suffix == ".json"),
        )
        files = {layout.name_of(folder / path.relative_to(staging)): path for path in staged}
        earlier = read_receipt(layout, job).files
        new = [layout.root / name for name in files if name not in earlier]
        if not self.task.is_batch and (foreign := list(filter(os.path.lexists, new))):
            raise InTheWay(foreign)
        self.receipt.key = self.task.key
        self.receipt.files = {name: file_hash(path) for name, path in files.items()}
        # Claimed first, or a kill between two moves would leave files that pass for the user's.
        write_receipt(layout, job, Receipt(files=dict.fromkeys([*earlier, *files])))
        for name in earlier.keys() - files.keys():
            (layout.root / name).unlink(missing_ok=True)
        for name, path in files.items():
            move(path, layout.root / name)
        write_receipt(layout, job, self.receipt)
        shutil.rmtree(layout.outdated(*job), ignore_errors=True)
