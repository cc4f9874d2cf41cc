"""A job in progress: its order, and the receipt that it will leave."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from survpipe.core.errors import InputError
from survpipe.pipeline.storage.files import read_json, read_state, write_json
from survpipe.pipeline.storage.layout import Layout


class EarlierFailure(Exception):
    """An input of this job records a failure, which has been reported once already."""


@dataclass
class Receipt:
    key: str
    files: list[str] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[dict[str, str]] = field(default_factory=list)
    digest: dict[str, Any] | None = None
    """What the index says of a page."""


@dataclass
class Job:
    layout: Layout
    name: list[str]
    task: dict[str, Any]
    receipt: Receipt
    killed: str | None = None
    """How the process that tried this job ended, if all that is left to do is to store that."""

    @classmethod
    def from_order(cls, layout: Layout, path: Path, killed: str | None = None) -> Self:
        order = read_json(path)
        return cls(layout, order["job"], order["task"], Receipt(order.get("key", "")), killed)

    def raise_if_killed(self) -> None:
        if self.killed:
            raise ChildProcessError(self.killed)

    @contextmanager
    def receipted(self) -> Iterator[None]:
        """Leave a receipt if the block ends well, and remove the files that only its last run wrote."""
        path = self.layout.receipt(*self.name)
        earlier = read_state(path).get("files", [])
        # Until the job is done, its outputs answer no order.
        write_json(path, {"files": earlier})
        yield
        for name in set(earlier) - set(self.receipt.files):
            if not Path(name).is_absolute() and ".." not in Path(name).parts:
                (self.layout.root / name).unlink(missing_ok=True)
                with suppress(OSError):
                    (self.layout.root / name).parent.rmdir()
        write_json(path, asdict(self.receipt))

    def wrote(self, *paths: Path) -> None:
        self.receipt.files += [path.relative_to(self.layout.root).as_posix() for path in paths]

    def warn(self, place: str, warnings: Iterable[Any]) -> None:
        self.receipt.warnings += [{"place": place, "text": str(warning)} for warning in warnings]

    def fail(self, place: str, error: Exception) -> str:
        """Note a failure that the run survives, and return the message to store in place of a result."""
        if isinstance(error, EarlierFailure):
            return str(error)
        in_input = isinstance(error, InputError)
        message = str(error) if in_input else f"{type(error).__name__}: {error}"
        print(message if in_input else traceback.format_exc())
        self.receipt.failures.append({"place": place, "message": message, "in_input": in_input})
        return message
