"""Finding the column or the sheet that a config means."""

import re
from collections.abc import Iterable, Sequence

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


def choose_table(names: Sequence[str], wanted: int | str | None, tables: Iterable[int], noun: str) -> int:
    """The position of the sheet or data set that `sheet` means. Without it, of the only one of `tables`."""
    if wanted is None:
        found = list(tables)
        if len(found) > 1:
            choices = listing([names[position] for position in found], 30)
            raise InputError(f"several {noun}s hold tables. Set `sheet` to one of: {choices}.")
        return found[0] if found else 0
    for position, name in enumerate(names):
        if spelling_key(name) == spelling_key(str(wanted)):
            return position
    if isinstance(wanted, int) and wanted <= len(names):
        return wanted - 1
    raise InputError(f"there is no {noun} {wanted!r}. {did_you_mean(wanted, names)}")
