"""The file that `survpipe init` describes, and the one that it joins to it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError, listing
from survpipe.core.validation import validate
from survpipe.observations.propose.adam import time_and_status
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

_READING_KEY = re.compile(r"`(sheet|encoding|separator|header_line)`")
_ADSL = re.compile(
    r"(.*[\W_])?adsl([\W_].*)?\.(csv|tsv|txt|xpt|sas7bdat|parquet|xlsx?|dta|sav)(\.(gz|bz2|xz))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Source:
    path: Path
    reading: dict[str, Any]
    """The keys with which it was read."""
    records: Records


def find_sources(
    path: Path, other: Path | None, reading: dict[str, Any]
) -> tuple[Source, Source | None, list[str]]:
    """The file of lifetimes, the file to join, and what a person should know of that choice."""
    try:
        first = _read(path, reading)
    except InputError as error:
        # There is no config yet in which to set a key.
        as_options = _READING_KEY.sub(lambda key: f"--{key[1].replace('_', '-')}", str(error))
        raise InputError(as_options) from None
    # Files from one export are encoded alike.
    shared = {key: value for key, value in reading.items() if key == "encoding"}
    if other is None:
        return (
            (first, *_adsl_beside(first, shared))
            if time_and_status(first.records.frame)
            else (first, None, [])
        )
    try:
        second = _read(other, shared)
    except InputError as error:
        if not _READING_KEY.search(str(error)):
            raise
        raise InputError(
            f"{error} Run `init` on {path.name} alone, and add the `join` with that key."
        ) from None
    if time_and_status(second.records.frame) and not time_and_status(first.records.frame):
        return second, first, []
    return first, second, []


def _read(path: Path, reading: dict[str, Any]) -> Source:
    return Source(path, reading, read_records(path, validate(ReadSettings, reading)))


def _adsl_beside(events: Source, reading: dict[str, Any]) -> tuple[Source | None, list[str]]:
    if "sheet" in events.reading:
        with suppress(InputError):
            return _read(events.path, {**reading, "sheet": "ADSL"}), []
    if not (paths := list(_adsl_paths(events.path))):
        return None, []
    remarks = [
        f"CONFIRM: {paths[0].name} was found beside {events.path.name}. It must be of the same delivery."
    ]
    if paths[1:]:
        remarks.append(f"Other candidates: {listing([path.name for path in paths[1:]])}.")
    try:
        return _read(paths[0], reading), remarks
    except InputError as error:
        return None, [f"CONFIRM: the subjects' table was not joined, as it cannot be read. {error}"]


def _adsl_paths(events: Path) -> Iterator[Path]:
    """The likeliest first: the one that is named as the events' file is, then those of its format."""
    twin = events.name.lower().replace("adtte", "adsl")
    with suppress(OSError):
        paths = [path for path in events.parent.iterdir() if _ADSL.fullmatch(path.name) and path != events]
        yield from sorted(
            paths,
            key=lambda path: (path.name.lower() != twin, path.suffix != events.suffix, len(path.name), path),
        )
