"""An outside program as an estimator. It reads many replicates from one file, and writes another."""

import subprocess
import sys
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from survpipe.core.config_folder import config_folder
from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.core.estimates import NUMBERS
from survpipe.observations.data import Observations
from survpipe.studies.design.sampler import Sampler
from survpipe.studies.design.settings import StudyAnalysis
from survpipe.studies.design.streams import Streams
from survpipe.studies.running.one_sided import ALTERNATIVES

_TEXT = ("term", "population", "error")
_COLUMNS = ("replicate", *_TEXT, *NUMBERS)
_SHOWN_LINES = 5

Answers = dict[int, pd.DataFrame | str]
"""Each replicate's estimates, or why it has none."""


@dataclass(frozen=True)
class Program:
    settings: StudyAnalysis
    sampler: Sampler
    place: str

    def __post_init__(self) -> None:
        command, options = self.settings.command, self.settings.options
        if (
            not isinstance(command, list)
            or not command
            or any(type(each) not in (str, int, float) for each in command)
        ):
            raise InputError(
                f"{self.place}.command: list the program and its arguments, as [Rscript, fit.R]."
            )
        for key in options.keys() - {"level", "alternative"}:
            raise InputError(f"{self.place}.{key}: a `command` takes its options as arguments, in its list.")
        if not (isinstance(level := options.get("level", 0.95), float) and 0 < level < 1):
            raise InputError(f"{self.place}.level: should be between 0 and 1.")
        if options.get("alternative", ALTERNATIVES[0]) not in ALTERNATIVES:
            raise InputError(f"{self.place}.alternative: should be 'two-sided', 'less' or 'greater'.")
        ours = {"replicate", "seed", *(() if self.sampler.design.generator else ("time", "status"))}
        for name in ours.intersection(self.sampler.pattern.probe.source_columns):
            raise InputError(
                f"{self.place}: the program's file has a column {name!r} of its own. Rename yours."
            )

    def run(self, replicates: Iterable[tuple[int, Observations]], seed: int) -> Answers:
        """A crash stops the study. Counted as failed fits, it would depend on the size of the batch."""
        with tempfile.TemporaryDirectory(prefix="survpipe-") as scratch:
            given, wanted = Path(scratch, "replicates.csv"), Path(scratch, "estimates.csv")
            numbers = self._write(given, replicates, Streams(seed, self.sampler.design))
            if not numbers:
                return {}
            try:
                done = subprocess.run(
                    [*self.settings.program, given, wanted],
                    cwd=config_folder(),
                    stdin=subprocess.DEVNULL,
                    stderr=subprocess.PIPE,
                    text=True,
                    errors="replace",
                    check=False,
                )
            except OSError as error:
                raise self._fault(f"could not be started: {error.strerror}.") from None
            sys.stderr.write(done.stderr)
            if done.returncode or not wanted.is_file():
                said = " ".join(done.stderr.strip().splitlines()[-_SHOWN_LINES:])
                what = (
                    f"ended with status {done.returncode}"
                    if done.returncode
                    else "wrote no file at its last argument"
                )
                raise self._fault(f"{what}. {said}".strip())
            return self._answers(self._read(wanted), numbers)

    def _write(
        self, path: Path, replicates: Iterable[tuple[int, Observations]], streams: Streams
    ) -> list[int]:
        numbers: list[int] = []
        with path.open("wb") as file:
            for number, data in replicates:
                labels = {"replicate": number, "seed": streams.generator(number).integers(2**31 - 1)}
                columns = {name: np.full(len(data), value) for name, value in labels.items()} | self._columns(
                    data
                )
                csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=not numbers))
                numbers.append(number)
        return numbers

    def _columns(self, data: Observations) -> dict[str, Any]:
        pattern, columns = self.sampler.pattern, {}
        if pattern.kinds <= {"exact", "right"}:
            columns = {"time": data.lower, "status": data.exact.astype(int)}
        columns |= {
            role: data.frame[role]
            for role in ("lower", "upper", "entry", "cause", "region", "count")
            if data.has(role) or role in ("lower", "upper")
        }
        return columns | {
            name: data.source_column(name) for name in self.sampler.pattern.probe.source_columns
        }

    def _read(self, path: Path) -> pd.DataFrame:
        types = {
            "replicate": pa.float64(),
            **dict.fromkeys(_TEXT, pa.string()),
            **dict.fromkeys(NUMBERS, pa.float64()),
        }
        try:
            options = csv.ConvertOptions(column_types=types, strings_can_be_null=True)
            table = csv.read_csv(
                path, parse_options=csv.ParseOptions(newlines_in_values=True), convert_options=options
            )
        except pa.ArrowInvalid as error:
            raise self._fault(f"wrote a file that cannot be read: {error}") from None
        # R's write.csv adds the row names, in a column with no name.
        names = [name for name in table.column_names if name]
        for name in names:
            if name not in _COLUMNS or names.count(name) > 1:
                raise self._fault(
                    f"wrote an unknown or repeated column, {name!r}. {did_you_mean(name, _COLUMNS)}"
                )
        if not {"replicate", "term"} <= set(names) or not {"estimate", "p_value"} & set(names):
            raise self._fault(
                f"must write the columns replicate, term, and estimate or p_value. It wrote {listing(names)}."
            )
        return table.select(names).to_pandas()

    def _answers(self, table: pd.DataFrame, numbers: list[int]) -> Answers:
        if len(strangers := table["replicate"][~table["replicate"].isin(numbers)]):
            raise self._fault(
                f"wrote replicate {strangers.iloc[0]:g}, which it was not given. Keep their numbers."
            )
        answers: Answers = dict.fromkeys(numbers, "The program gave no estimate.")
        for number, rows in table.groupby("replicate"):
            errors = rows["error"].dropna().tolist() if "error" in rows else []
            answers[int(number)] = (
                errors[0] if errors else rows.drop(columns=["replicate", "error"], errors="ignore")
            )
        return answers

    def _fault(self, text: str) -> InputError:
        return InputError(f"{self.place}.command: {self.settings.program[0]} {text}")
