"""Finding the column that a config means."""

import re
from collections.abc import Sequence

from survpipe.core.errors import InputError, did_you_mean, listing
from survpipe.records.cells.text import spelling_key


def name_key(name: str) -> str:
    return re.sub(r"[\s_]", "", spelling_key(name))


def find_column(name: str, columns: Sequence[str], key: str) -> str:
    """The column of that name, or else the one that differs from it only in letter case or spaces."""
    if name in columns:
        return name
    wanted = name_key(name)
    alike = [column for column in columns if name_key(column) == wanted]
    if len(alike) == 1:
        return alike[0]
    repeats = [column for column in columns if name_key(re.sub(r"_\d+$", "", column)) == wanted]
    if len(several := alike or repeats) > 1:
        raise InputError(
            f"`{key}` names {name!r}, which fits several columns. Choose from: {listing(several)}."
        )
    raise InputError(f"there is no column {name!r}, which `{key}` names. {did_you_mean(name, columns)}")


def find_columns(names: Sequence[str], columns: Sequence[str], key: str) -> list[str]:
    return [find_column(name, columns, key) for name in names]
