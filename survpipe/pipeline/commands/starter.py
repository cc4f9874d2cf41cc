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
from survpipe.observations.propose.proposal import UNDECIDED, Choice, Proposal, propose
from survpipe.observations.settings import DatasetSettings
from survpipe.records.read import read_records
from survpipe.records.settings import ReadSettings
from survpipe.records.table import Records

_WIDTH = 100
_READING_KEY = re.compile(r"`(sheet|encoding|separator|header_line)`")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


def starter_config(data_path: str | Path, config_folder: str | Path, **reading: Any) -> str:
    """YAML for a config kept in `config_folder`. A choice that is not safe to make stops it running.

    `reading` holds keys that say how to read the file, which are written to the config too.
    """
    path = Path(data_path).expanduser()
    reading = {key: value for key, value in reading.items() if value is not None}
    try:
        records = read_records(path, validate(ReadSettings, reading))
    except InputError as error:
        # There is no config yet in which to set a key.
        as_options = _READING_KEY.sub(lambda key: f"--{key[1].replace('_', '-')}", str(error))
        raise InputError(as_options) from None
    proposal = propose(records)
    proposal.keys |= {key: Choice(value, "") for key, value in reading.items()}
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", path.name.split(".")[0]).strip("_-") or "data"
    lines = [
        *_comment("These roles were proposed from the file's columns. Check each line marked CONFIRM.", 0),
        *_comment("`survpipe check` then shows how the rows are read, and `survpipe run` analyses them.", 0),
        *_obstacles(records, proposal),
        "datasets:",
        f"  {_yaml(name[:60])}:",
        f"    file: {_yaml(_path_from(config_folder, path))}",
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


def _path_from(folder: str | Path, path: Path) -> str:
    """Relative where the file is near the config, so that the two can move together."""
    relative = Path(os.path.relpath(path.parent.resolve() / path.name, Path(folder).resolve()))
    return (relative if relative.parts.count("..") <= 2 else path.absolute()).as_posix()


def _obstacles(records: Records, proposal: Proposal) -> Iterator[str]:
    """What stops the config from running as it is written."""
    if any(choice.active and choice.value == UNDECIDED for choice in proposal.roles.values()):
        yield from _comment(f"CONFIRM: this will not run until each {UNDECIDED} is replaced.", 0)
        return
    try:
        derive_observations(records, validate(DatasetSettings, proposal.settings()))
    except InputError as error:
        yield from _comment("CONFIRM: this will not run until the following is settled.", 0)
        for line in str(error).splitlines():
            yield from _comment(line, 0)


def _entry(key: str, choice: Choice, indent: int) -> Iterator[str]:
    yield from _comment(choice.remark, indent)
    yield f"{' ' * indent}{'' if choice.active else '# '}{key}: {_yaml(choice.value)}"


def _comment(text: str, indent: int) -> list[str]:
    lines = textwrap.wrap(_UNPRINTABLE.sub(" ", text), _WIDTH - indent, break_on_hyphens=False)
    return [f"{' ' * indent}# {line}" for line in lines]


def _yaml(value: Any) -> str:
    """Text is quoted wherever YAML would read it as something else, as it does `no` and `2020`."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_yaml(key)}: {_yaml(item)}' for key, item in value.items())}}}"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w./-]+", value) and yaml.safe_load(value) == value:
        return value
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value, ensure_ascii=False))
