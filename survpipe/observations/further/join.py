"""Adding columns from a table that has one row for each key."""

from dataclasses import replace

import numpy as np

from survpipe.core.arrays import BoolArray, IntArray
from survpipe.core.errors import counted, listing
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.selection import wanted_rows
from survpipe.observations.further.files import (
    account_for,
    chosen_columns,
    filtered,
    take_descriptions,
    values_at,
)
from survpipe.observations.further.keys import Keys, match_keys
from survpipe.observations.settings import Join
from survpipe.records.table import Records


def join_table(disposition: Disposition, records: Records, entry: Join) -> None:
    """A row with no match stays, with empty cells."""
    further = filtered(records, entry, disposition.settings)
    mine, theirs = match_keys(disposition, further, entry.on)
    columns = _new_columns(disposition, further, entry, theirs)
    further.refuse_empty(theirs.codes < 0, theirs.described)
    further.refuse(
        theirs.repeated(further.kept),
        theirs.columns,
        f"{theirs.described} is repeated",
        "A joined file has one row for each key. Add a column to `on`, or choose its rows with `include`. "
        "For values that change over time, use `updates`.",
    )
    further.raise_problems()

    row_of_key = np.full(theirs.size + 1, -1)
    row_of_key[theirs.codes[further.kept]] = np.flatnonzero(further.kept)
    matches = row_of_key[mine.codes]
    added = listing(list(map(repr, columns))) or "no column"
    disposition.notes.append(
        f"{records.source} was joined on {' and '.join(map(repr, mine.columns))}, and added {added}. "
        f"It matched {(matches >= 0).sum():,} of {counted(len(matches), 'row')}."
    )
    _account_for_unmatched(disposition, further, entry, mine, matches < 0)
    _add_columns(disposition, further, columns, matches)
    used = (theirs.among(mine, disposition.kept) & further.kept).sum()
    unused = {f"Not used, as the key is not in {disposition.records.source}": further.kept.sum() - used}
    account_for(disposition, further, unused | {"Joined": used})


def _new_columns(disposition: Disposition, further: Disposition, entry: Join, keys: Keys) -> dict[str, str]:
    with further.placing():
        columns = chosen_columns(further, entry, keys.columns)
    # A list of the columns to take may well include the key.
    shared = [new for new, name in columns.items() if new in disposition.names and name not in keys.columns]
    source, names = disposition.records.source, listing(list(map(repr, shared)))
    if shared and entry.columns is not None:
        further.problems.append(
            f"`columns` names {names}, which {source} has already. "
            f"Give a new name, as in `columns: {{new_name: {columns[shared[0]]}}}`."
        )
    elif shared:
        further.notes.append(f"Not joined, as {source} has its own: {names}.")
    return {new: name for new, name in columns.items() if new not in disposition.names}


def _account_for_unmatched(
    disposition: Disposition, further: Disposition, entry: Join, keys: Keys, unmatched: BoolArray
) -> None:
    if not unmatched.any():
        return
    source = further.records.source
    disposition.note(unmatched, f"With no match in {source}, its columns were left empty")
    if entry.allow_unmatched:
        return
    unmatched = unmatched & wanted_rows(disposition)
    advice = f"If such rows need no match in {source}, set its `allow_unmatched: true`."
    disposition.refuse_empty(unmatched & (keys.codes < 0), keys.described, advice)
    disposition.raise_problems()
    if (unmatched := unmatched & disposition.kept).any():
        disposition.warn(
            "rows_unmatched",
            f"{source} has no match for {counted(unmatched.sum(), 'row')} of {disposition.records.source}, "
            f"so its columns are empty at {disposition.places(unmatched, keys.columns, 3)}. "
            "If that is expected, set `allow_unmatched: true` in the join.",
        )


def _add_columns(
    disposition: Disposition, further: Disposition, columns: dict[str, str], matches: IntArray
) -> None:
    records = further.records
    lines = np.append(records.line, 0)[matches]
    missing_codes = dict(disposition.records.missing_codes)
    for new, name in columns.items():
        disposition.add_column(new, values_at(further.frame[name], matches))
        disposition.joined_from[new] = records.source, lines
        missing_codes[new] = {
            code: disposition.records.line[np.isin(lines, coded)].tolist()
            for code, coded in records.missing_codes.get(name, {}).items()
        }
    disposition.records = replace(disposition.records, missing_codes=missing_codes)
    take_descriptions(disposition, further, columns)
