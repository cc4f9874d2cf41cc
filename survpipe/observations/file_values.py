"""What an analysis's filter must know of the files, to choose the same rows as the dataset's would."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class FileValues:
    """Every field can be stored as JSON."""

    before_recode: dict[str, str] = field(default_factory=dict)
    """For each recoded column, the column of `frame` that has its values as they were read."""
    records: dict[str, Any] = field(default_factory=dict)
    """The fields of `Records` that say what a cell means, such as the codes behind value labels."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The keys of the dataset that say so, such as `date_order`."""
