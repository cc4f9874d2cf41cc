"""What happens to each record on its way to an observation: kept, dropped, or at fault."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import InputError, counted, listing, name_lines
from survpipe.core.result import ResultWarning
from survpipe.observations.account import Dropped, FileAccount
from survpipe.observations.labels import label_text
from survpipe.observations.settings import DatasetSettings
from survpipe.records.names import find_columns
from survpipe.records.table import Records

_SHOWN_CHARACTERS = 40


class Disposition:
    """Collects problems, so that one message can report them all. A dropped row's faults are ignored."""

    def __init__(self, records: Records, settings: DatasetSettings) -> None:
        self.records, self.settings = records, settings
        self.frame = records.frame.copy(deep=False)
        self.names: list[str] = list(self.frame.columns)
        self.kept = np.ones(len(self.frame), dtype=bool)
        self.notes = list(records.notes)
        self.dropped = [Dropped(reason, list(lines)) for reason, lines in records.dropped.items()]
        self.warnings = [ResultWarning(code, message) for code, message in records.warnings.items()]
        self.problems: list[str] = []
        self.roles: dict[str, list[str]] = {}
        self.derived_from: dict[str, list[str]] = {}
        self.recoded: list[str] = []
        self.further_files: list[FileAccount] = []
        self.joined_from: dict[str, tuple[str, IntArray]] = {}
        """The file of each joined column, and each row's line in it, or 0."""
        self.verbatim: list[str] = []
        with self.collecting():
            self.verbatim = find_columns(settings.text_columns, self.names, "text_columns")

    def add_column(self, name: str, values: Any) -> None:
        """From here on it counts as one of the file's own."""
        as_read = self.records.frame.copy(deep=False)
        as_read[name] = self.frame[name] = values
        self.records = replace(self.records, frame=as_read)
        self.names.append(name)

    def drop(self, rows: BoolArray, reason: str, warning: str | None = None, advice: str = "") -> None:
        """`reason` follows "because". A deliberate choice has no `warning` code."""
        if not (lines := self.lines(rows)):
            return
        self.kept &= ~rows
        self.dropped.append(Dropped(reason, lines))
        if warning:
            message = f"{counted(len(lines), 'row')} left out because {reason}: {name_lines(lines)}."
            self.warn(warning, f"{message} {advice}".rstrip())

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(ResultWarning(code, message))

    def note(self, rows: BoolArray, what: str) -> None:
        """Record a choice that was made for some rows, if any of them is kept."""
        if rows.any() and len(found := np.flatnonzero(rows & self.kept)):
            shown = name_lines(self.records.line[found[:3]].tolist()) + (", …" if len(found) > 3 else "")
            self.notes.append(f"{what}, in {counted(len(found), 'row')} ({shown}).")

    def refuse(self, rows: BoolArray, columns: Sequence[str], fault: str, advice: str) -> None:
        if rows.any() and (rows := rows & self.kept).any():
            self.problems.append(f"{fault} at {self.places(rows, columns)}. {advice}")

    def refuse_empty(self, rows: BoolArray, what: str, advice: str = "", shown: Sequence[str] = ()) -> None:
        """`what` is a value that a row needs, such as "the time (column 'days')"."""
        if self.settings.drop_incomplete:
            self.drop(rows, f"{what} is missing", "rows_dropped", advice)
        else:
            advice = f"{advice} Otherwise fill" if advice else "Fill"
            advice += " it in, or set `drop_incomplete: true` to leave such rows out."
            self.refuse(rows, shown, f"{what} is missing", advice)

    def lines(self, rows: BoolArray) -> list[int]:
        return self.records.line[rows & self.kept].tolist() if rows.any() else []

    def places(self, rows: BoolArray, columns: Sequence[str], limit: int = 8) -> str:
        """Such as: line 4 ('abc'), line 9 (-1) and 12 more."""
        positions = np.flatnonzero(rows)
        shown = []
        for row in positions[:limit]:
            values = ", ".join(self._cell(name, row) for name in columns)
            shown.append(f"line {self.records.line[row]}" + (f" ({values})" if values else ""))
        more = len(positions) - len(shown)
        return ", ".join(shown) + (f" and {more:,} more" if more else "")

    def _cell(self, name: str, row: int) -> str:
        shown = _shown(self.frame[name].iloc[row])
        if name not in self.joined_from:
            return shown
        source, lines = self.joined_from[name]
        return f"{shown} from line {lines[row]} of {source}" if lines[row] else f"no match in {source}"

    @contextmanager
    def ignoring(self, rows: BoolArray) -> Iterator[None]:
        """The faults of these rows are not reported in the block, which must drop no row."""
        kept, self.kept = self.kept, self.kept & ~rows
        try:
            yield
        finally:
            self.kept = kept

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """An InputError in the block becomes one more problem."""
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))

    @contextmanager
    def placing(self) -> Iterator[None]:
        """An InputError in the block is raised at once, under the name of the file."""
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))
            raise self.error() from None

    def raise_problems(self) -> None:
        if not self.problems and not self.kept.any():
            reasons = [f"{counted(len(rows.lines), 'row')} because {rows.reason}" for rows in self.dropped]
            self.problems.append(f"no row is left. Dropped: {listing(reasons)}. Check the settings.")
        if self.problems:
            raise self.error()

    def error(self) -> InputError:
        source, problems = self.records.source, list(dict.fromkeys(self.problems))
        text = f"{source}: {problems[0]}"
        if len(problems) > 1:
            text = "\n- ".join([f"{source} has {len(problems)} problems:", *problems])
        return InputError(f"{text}\n{self.records.line_note}".rstrip())


def _shown(value: object) -> str:
    if pd.isna(value):
        return "empty"
    if isinstance(value, str):
        return repr(value if len(value) <= _SHOWN_CHARACTERS else value[:_SHOWN_CHARACTERS] + "…")
    return f"{value:.15g}" if isinstance(value, float) else label_text(value).removesuffix(" 00:00:00")
