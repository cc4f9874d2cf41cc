"""The commented config that `survpipe init` writes from a file's columns."""

import json
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from survpipe.core.errors import InputError, listing
from survpipe.core.validation import validate
from survpipe.observations.derive.observations import derive_observations
from survpipe.observations.propose.choices import UNDECIDED, Choice, Proposal
from survpipe.observations.propose.joining import likely_keys, with_columns_of
from survpipe.observations.propose.proposal import propose
from survpipe.observations.settings import DatasetSettings
from survpipe.pipeline.commands.starter_files import Source, find_sources
from survpipe.pipeline.commands.starter_nevada import nevada_keys
from survpipe.records.table import Records

_WIDTH = 100
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def starter_config(
    data_path: str | Path, config_folder: str | Path, joined_path: str | Path | None = None, **reading: Any
) -> str:
    """YAML for a config kept in `config_folder`. A choice that is not safe to make stops it running.

    `reading` holds keys that say how to read the first file, which are written to the config too.
    """
    reading = {key: value for key, value in reading.items() if value is not None}
    other = None if joined_path is None else Path(joined_path).expanduser()
    if other is None and (keys := nevada_keys(path := Path(data_path).expanduser(), reading)):
        entries = (line for key, choice in keys.items() for line in _entry(key, choice, 4))
        return "\n".join([*_opening(path, config_folder), *entries]) + "\n"
    source, joined, remarks = find_sources(Path(data_path).expanduser(), other, reading)
    path, records = source.path, source.records
    proposal = _with_join(records, joined, remarks, config_folder) if joined else propose(records)
    proposal.keys |= {key: Choice(value, "") for key, value in source.reading.items()}
    lines = [
        *_comment("These roles were proposed from the file's columns. Check each line marked CONFIRM.", 0),
        *_comment("`survpipe check` then shows how the rows are read, and `survpipe run` analyses them.", 0),
        *_obstacles(records, joined, proposal),
        *_comment("" if joined else "\n".join(remarks), 0),
        *_opening(path, config_folder),
        *_comment(f"The file's columns: {listing(list(records.frame.columns), limit=60)}.", 4),
        "    columns:",
        *(line for key, choice in proposal.roles.items() for line in _entry(key, choice, 6)),
        *(line for key, choice in proposal.keys.items() for line in _entry(key, choice, 4)),
        *_comment("Without `analyses`, a set is chosen from the roles. To choose your own:", 4),
        "    # analyses:",
        f"    #   curve: {{method: {'turnbull' if 'lower' in proposal.roles else 'kaplan_meier'}}}",
        "    #   fit: {method: parametric, family: weibull}",
    ]
    return "\n".join(lines) + "\n"


def _opening(path: Path, config_folder: str | Path) -> list[str]:
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", path.name.split(".")[0]).strip("_-") or "data"
    return ["datasets:", f"  {_yaml(name[:60])}:", f"    file: {_yaml(_path_from(config_folder, path))}"]


def _with_join(records: Records, joined: Source, remarks: list[str], config_folder: str | Path) -> Proposal:
    keys = likely_keys(records, joined.records)
    proposal = propose(records, with_columns_of(records, joined.records, keys[0]) if keys else None)
    added = [name for name in joined.records.frame if name not in records.frame]
    remarks = [*remarks, "CONFIRM: `on` names the subject, who has one row in the joined file."]
    if keys[1:]:
        remarks.append(f"It may also be: {listing(keys[1:])}.")
    remarks.append(f"The join adds: {listing(added, limit=60) or 'no column'}.")
    entry = {"file": _path_from(config_folder, joined.path), "on": keys[0] if keys else UNDECIDED}
    proposal.keys = {"join": Choice([entry | joined.reading], "\n".join(remarks)), **proposal.keys}
    return proposal


def _path_from(folder: str | Path, path: Path) -> str:
    """Relative where the file is near the config, so that the two can move together."""
    relative = Path(os.path.relpath(path.parent.resolve() / path.name, Path(folder).resolve()))
    return (relative if relative.parts.count("..") <= 2 else path.absolute()).as_posix()


def _obstacles(records: Records, joined: Source | None, proposal: Proposal) -> Iterator[str]:
    """What stops the config from running as it is written, and what is in doubt if it runs."""
    doubts, settings = list(records.warnings.values()), proposal.settings()
    if UNDECIDED in (*settings["columns"].values(), *(entry["on"] for entry in settings.get("join", []))):
        yield from _comment(f"CONFIRM: this will not run until each {UNDECIDED} is replaced.", 0)
    else:
        try:
            checked = validate(DatasetSettings, settings)
            further = dict.fromkeys(checked.further_files, joined.records) if joined else {}
            doubts = [warning.message for warning in derive_observations(records, checked, further).warnings]
        except InputError as error:
            yield from _comment("CONFIRM: this will not run until the following is settled.", 0)
            yield from _comment(str(error), 0)
    for doubt in doubts:
        yield from _comment(f"CONFIRM: {doubt}", 0)


def _entry(key: str, choice: Choice, indent: int) -> Iterator[str]:
    yield from _comment(choice.remark, indent)
    yield f"{' ' * indent}{'' if choice.active else '# '}{key}: {_yaml(choice.value)}"


def _comment(text: str, indent: int) -> list[str]:
    paragraphs = [_UNPRINTABLE.sub(" ", paragraph) for paragraph in text.split("\n")]
    wrapped = (textwrap.wrap(paragraph, _WIDTH - indent, break_on_hyphens=False) for paragraph in paragraphs)
    return [f"{' ' * indent}# {line}" for lines in wrapped for line in lines]


def _yaml(value: Any) -> str:
    """Text is quoted wherever YAML would read it as something else, as it does `no` and `2020`."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_yaml(key)}: {_yaml(item)}' for key, item in value.items())}}}"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w./-]+", value) and yaml.safe_load(value) == value:
        return value
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value, ensure_ascii=False))
