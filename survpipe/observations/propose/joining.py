"""The key on which a second file is joined to the first."""

from dataclasses import replace

from survpipe.core.errors import InputError
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.further.join import join_table
from survpipe.observations.settings import Columns, DatasetSettings, Join
from survpipe.records.formats.row_names import names_identifier
from survpipe.records.names import name_key
from survpipe.records.table import Records

_SUBJECTS = ("usubjid", "subjid")


def likely_keys(records: Records, other: Records) -> list[str]:
    """The shared columns that name a subject, the surest first. Ages or dates may be distinct by chance."""
    theirs = {name_key(name): other.frame[name] for name in other.frame}
    shared = {name_key(name): name for name in records.frame if name_key(name) in theirs}
    # A subject that ADSL repeats is a fault to report, and no reason to join on another column.
    standard = [shared[key] for key in _SUBJECTS if key in shared]
    distinct = [name for key, name in shared.items() if names_identifier(name) and theirs[key].is_unique]
    return list(dict.fromkeys([*standard, *distinct]))


def with_columns_of(records: Records, other: Records, key: str) -> Records:
    """The records as the join leaves them, or as they are if it fails."""
    disposition = Disposition(records, DatasetSettings(columns=Columns(time=key)))
    try:
        join_table(disposition, other, Join(file=other.source, on={key: key}, allow_unmatched=True))
    except InputError:
        return records
    return replace(disposition.records, frame=disposition.frame)
