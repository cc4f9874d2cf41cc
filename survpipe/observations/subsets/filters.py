"""One analysis's filters, applied to the files' own values as a dataset's are."""

from dataclasses import replace
from typing import Any

from survpipe.core.arrays import BoolArray
from survpipe.core.result import ResultWarning
from survpipe.observations.data import Observations
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.derive.selection import apply_filters, describe_filters
from survpipe.observations.settings import DatasetSettings
from survpipe.observations.subsets.options import Subset
from survpipe.records.names import name_key
from survpipe.records.table import Records

_OF_CODES = ("codes", "missing_codes")


def apply_subset(data: Observations, subset: Subset) -> tuple[Observations, dict[str, Any]]:
    """A recoded column is taken as the file has it, unless only its new values suit the filters."""
    relabelled, doubts = [], []
    for name in data.file_values.before_recode:
        items = [*(subset.include or ()), *(subset.exclude or ())]
        own = [{name: item[key]} for item in items for key in item if name_key(key) == name_key(name)]
        if not own:
            continue
        (old_faults, old), (new_faults, new) = (_trial(data, own, each) for each in ([], [name]))
        if new_faults < old_faults:
            relabelled.append(name)
        elif new_faults == old_faults and any((a != b).any() for a, b in zip(old, new, strict=True)):
            message = (
                f"The filter on column {name!r} was applied to the file's own values, as a dataset's is. "
                "Those after `recode` would give other rows. If you meant those, name the file's instead."
            )
            doubts.append(ResultWarning("labels_doubtful", message))
    disposition = _filter(data, relabelled, subset.include or [], subset.exclude or [])
    disposition.raise_problems()
    kept = replace(data.take(disposition.kept), warnings=(*data.warnings, *disposition.warnings, *doubts))
    return kept, {"rule": describe_filters(disposition.settings), "rows": len(kept), "of": len(data)}


def _trial(data: Observations, items: list[Any], relabelled: list[str]) -> tuple[int, list[BoolArray]]:
    """How many faults the conditions have, such as a value that is in no row, and the rows of each."""
    runs = [_filter(data, relabelled, [], [item]) for item in items]
    return sum(len(run.problems) + len(run.warnings) for run in runs), [run.kept for run in runs]


def _filter(data: Observations, relabelled: list[str], include: Any, exclude: Any) -> Disposition:
    """`relabelled` are the columns to take as they are after `recode`."""
    known, frame = data.file_values, data.source.copy(deep=False)
    for name, place in known.before_recode.items():
        if name not in relabelled:
            frame[name] = data.frame[place]
    described = dict(known.records)
    for key in described.keys() & _OF_CODES:
        described[key] = {name: codes for name, codes in described[key].items() if name not in relabelled}
    settings = DatasetSettings.model_construct(
        include=include, exclude=exclude, text_columns=list(data.text_columns), **known.settings
    )
    disposition = Disposition(Records(frame, data.line, data.account.source, **described), settings)
    apply_filters(disposition)
    return disposition
