"""Where every row of the file went."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Dropped:
    """Rows that were left out for one reason."""

    reason: str
    lines: list[int]


@dataclass(frozen=True)
class StatusCount:
    """How one status value was read, and in how many kept rows."""

    value: str
    meaning: str
    rows: int


@dataclass(frozen=True)
class FileAccount:
    """What became of the rows of a joined or updating file."""

    source: str
    rows_read: int
    fates: dict[str, int]
    """The number of rows by what became of them, such as "Joined". They add up to `rows_read`."""


@dataclass(frozen=True)
class Account:
    """Rows read, rows dropped, and in `notes` each choice made in reading, as a sentence."""

    source: str = "the data"
    rows_read: int = 0
    dropped: list[Dropped] = field(default_factory=list)
    statuses: list[StatusCount] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    further_files: list[FileAccount] = field(default_factory=list)

    @property
    def rows_kept(self) -> int:
        """Before `updates` splits any of them."""
        return self.rows_read - sum(len(dropped.lines) for dropped in self.dropped)
