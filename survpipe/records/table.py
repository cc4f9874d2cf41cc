"""A file's records as a typed table."""

from dataclasses import dataclass, field

import pandas as pd

from survpipe.core.arrays import IntArray


@dataclass(frozen=True, eq=False)
class Records:
    """`frame` can be stored as Parquet, and every field but `frame` and `line` as JSON."""

    frame: pd.DataFrame
    line: IntArray
    source: str = "the data"
    notes: list[str] = field(default_factory=list)
    """Each choice made in reading, as a sentence."""
    dropped: dict[str, list[int]] = field(default_factory=dict)
    """The lines below the header that hold no record, by reason."""
    short_lines: list[int] = field(default_factory=list)
    """The lines that have fewer values than the header has names."""
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, where the settings or the file's numbers settle it."""
    codes: dict[str, dict[str, str]] = field(default_factory=dict)
    """The code behind each value label. Where only some of a column's values have one, it holds the codes."""
    missing_codes: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    """The lines of each code that the file declares as missing, such as 999 or .a, by column."""
    units: dict[str, str] = field(default_factory=dict)
    """The unit of time that the file states for a column, in a row of units, a label or a format."""
    labels: dict[str, str] = field(default_factory=dict)
    """The file's own description of a column, where it has one."""
    warnings: dict[str, str] = field(default_factory=dict)
    """Doubts about the reading, by their code."""
    lines_above: int | None = None
    """What to add to a line for its `header_line`. None where that key does not apply."""
    line_note: str = ""
    """How to find a line, where an editor does not show it."""
