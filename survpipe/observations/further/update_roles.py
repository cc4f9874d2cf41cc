"""How updated columns stand to the dataset's roles and its other keys."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from survpipe.core.arrays import BoolArray
from survpipe.core.errors import listing
from survpipe.observations.derive.disposition import Disposition
from survpipe.observations.further.keys import Keys
from survpipe.observations.further.measurements import Measurements, open_measurements
from survpipe.observations.settings import Update
from survpipe.records.names import name_key
from survpipe.records.settings import as_list
from survpipe.records.table import Records

CHANGING_ROLES = ("group", "strata")
"""These follow their column when it is updated. The columns of other roles are never updated."""


def open_updates(dataset: Disposition, further: Mapping[str, Records]) -> list[Measurements]:
    """Before the roles are found, so that a role that names an updated column gets the right advice."""
    settings = dataset.settings
    roles = {role: as_list(names) for role, names in settings.columns.model_dump(exclude_none=True).items()}
    with_role = {
        name_key(name) for role, names in roles.items() if role not in CHANGING_ROLES for name in names
    }
    fixed = {name for name in dataset.names if name_key(name) in with_role}
    files = [
        open_measurements(dataset, further[place], entry, fixed)
        for place, entry in settings.further_files.items()
        if isinstance(entry, Update)
    ]
    sources: dict[str, str] = {}
    for file in files:
        source = file.further.records.source
        for name in file.columns:
            if name in sources:
                dataset.problems.append(
                    f"column {name!r} is updated by both {sources[name]} and {source}. "
                    "Choose or rename each file's columns with its `columns`."
                )
            sources[name] = source
            dataset.problems += _uses_too_early(dataset, roles, name, source)
            dataset.notes += [
                f"Column {derived!r} comes from the dataset's own {name!r}, and does not follow its updates."
                for derived, inputs in dataset.derived_from.items()
                if name in inputs
            ]
        weight = [name for name in roles.get("weight", []) if name in file.further.names]
        if weight and file.entry.columns is None:
            dataset.warn(
                "updates_doubtful",
                f"{source} has the weight {weight[0]!r} too, but each row keeps its own throughout. For "
                f"weights that change, list `current: {weight[0]}` in its `columns`, and set "
                "`weight: current` on the analysis. Otherwise list the columns to update there.",
            )
        replaced = [name for name in file.columns if name in dataset.names and name not in file.baseline]
        if replaced and file.entry.columns is None:
            dataset.warn(
                "column_replaced",
                f"{source} replaces the dataset's own {listing(list(map(repr, replaced)))}. List the columns "
                "to update in its `columns`, and in `baseline` those that start from the dataset's value.",
            )
    dataset.raise_problems()
    return files


def _uses_too_early(
    dataset: Disposition, roles: Mapping[str, list[str]], name: str, source: str
) -> Iterator[str]:
    settings = dataset.settings
    uses = {}
    for key in ("recode", "order"):
        uses[key] = [column for written in getattr(settings, key) for column in roles.get(written, [written])]
    if name_key(name) not in map(name_key, dataset.names):
        uses |= {f"columns.{role}": names for role, names in roles.items()}
        uses |= {key: [n for item in getattr(settings, key) for n in item] for key in ("include", "exclude")}
    for key, names in uses.items():
        if name_key(name) in map(name_key, names):
            yield (
                f"`{key}` names {name!r}, which comes from {source}, and updates are applied last. "
                "Use it in an analysis: in a formula, as its `group` or `weight`, or in its filters."
            )


def require_subjects(dataset: Disposition, files: Sequence[Measurements]) -> None:
    """Each kept row needs its keys, and an `id` to hold its intervals together: by default, the key."""
    for file in files:
        dataset.refuse_empty(file.dataset_keys.codes < 0, file.dataset_keys.described)
    for name in dataset.roles.get("id", ()) if files else ():
        dataset.refuse_empty(dataset.frame[name].isna().to_numpy(), f"the id (column {name!r})")
    # A row with a count stands for several subjects, so its key is no id.
    if not files or dataset.roles.keys() & {"id", "count"}:
        return
    keys = next(
        (f.dataset_keys for f in files if not _repeated_in_a_level(dataset, f.dataset_keys).any()),
        files[0].dataset_keys,
    )
    dataset.refuse(
        _repeated_in_a_level(dataset, keys),
        keys.columns,
        f"{keys.described} is repeated",
        "If that is right, name the column of the subject as `id` in `columns`.",
    )
    dataset.roles["id"] = keys.columns


def _repeated_in_a_level(dataset: Disposition, keys: Keys) -> BoolArray:
    """A subject may have a row for each level of `for_each`, such as an endpoint."""
    wanted = set(map(name_key, as_list(dataset.settings.for_each or [])))
    if not (names := [name for name in dataset.names if name_key(name) in wanted]):
        return keys.repeated(dataset.kept)
    codes = dataset.frame.groupby([*names, keys.codes], dropna=False, sort=False).ngroup().to_numpy()
    return Keys(keys.columns, np.where(keys.codes < 0, -1, codes), len(codes)).repeated(dataset.kept)
