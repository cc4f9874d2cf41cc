"""What `survpipe init` proposes for a table of shipments and returns."""

import re
from pathlib import Path
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.validation import validate
from survpipe.observations.propose.choices import Choice
from survpipe.records.nevada.read import RUNNING
from survpipe.records.read import read_records
from survpipe.records.settings import NEVADA_COLUMNS, ReadSettings

_MODE_ADVICE = re.compile(r"`nevada: \{mode: (.*)\}`")
# A table of cells is small, and a large file of records should not be read twice.
_MOST_BYTES = 2**20


def nevada_keys(path: Path, reading: dict[str, Any], mode: str | None = None) -> dict[str, Choice] | None:
    """None unless the file reads as a Nevada table whose periods have a unit of time."""
    nevada = {"mode": mode} if mode else True
    try:
        if path.stat().st_size > _MOST_BYTES:
            return None
        records = read_records(path, validate(ReadSettings, {**reading, "nevada": nevada}))
    except (InputError, OSError) as error:
        advice = None if mode else _MODE_ADVICE.search(str(error))
        return nevada_keys(path, reading, advice[1]) if advice else None
    if NEVADA_COLUMNS["lower"] not in records.units:
        return None
    keys = {
        "nevada": Choice(
            nevada, "\n".join(["CONFIRM: " + " ".join(records.notes), *records.warnings.values()])
        )
    }
    if mode:
        modes = [label for label in records.frame[mode].dropna().unique().tolist() if label != RUNNING]
        keys["event_values"] = Choice(modes, "")
    keys |= {key: Choice(value, "") for key, value in reading.items()}
    life = {"method": "failure_modes" if mode else "parametric"}
    remark = "CONFIRM: give the forecast the `warranty`'s length."
    remark += " If a mode stands for an unknown one, give it to the fit as `masked`." if mode else ""
    analyses = {"life": life, "returns": {"method": "forecast", "model": "life", "periods": 12}}
    return keys | {"analyses": Choice(analyses, remark)}
