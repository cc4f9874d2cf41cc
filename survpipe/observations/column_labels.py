"""What documents call the columns."""

from collections.abc import Mapping
from dataclasses import replace

from survpipe.core.errors import InputError
from survpipe.observations.data import Observations
from survpipe.records.names import find_column


def with_column_labels(data: Observations, labels: Mapping[str, str]) -> Observations:
    """`labels` replace the file's own. As in `recode`, a role stands for its column."""
    columns, found = list(data.source_columns), dict(data.column_labels)
    for written, label in labels.items():
        by_role = written not in columns and data.roles.get(written) in columns
        try:
            found[data.roles[written] if by_role else find_column(written, columns, "labels")] = label
        except InputError as error:
            raise InputError(f"{data.account.source}: {error}") from None
    return replace(data, column_labels=found)
