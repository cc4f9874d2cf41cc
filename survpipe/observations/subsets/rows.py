"""The rows that one analysis's filters keep, and the rows of each level."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError
from survpipe.observations.data import Observations
from survpipe.observations.labels import as_labels
from survpipe.observations.subsets.options import Subset

MOST_LEVELS = 20_000


def filtered(data: Observations, subset: Subset) -> tuple[Observations, dict[str, Any] | None]:
    """The kept rows, and `Result.selection`."""
    if not subset.include and not subset.exclude:
        return data, None
    from survpipe.observations.subsets.filters import apply_subset

    return apply_subset(data, subset)


def level_columns(data: Observations, subset: Subset) -> Sequence[str]:
    return data.find(subset.for_each, "for_each") if "for_each" in subset.model_fields_set else data.for_each


def with_levels_known(data: Observations, columns: Sequence[str]) -> Observations:
    data = data.with_usual_spellings(columns)
    for name in columns:
        data = data.without(
            data.source[name].isna().to_numpy(), f"{name}, which `for_each` names, is missing"
        )
    return data


def levels(data: Observations, columns: Sequence[str]) -> Iterator[tuple[tuple[str, ...], Observations]]:
    """Each combination of labels that occurs, in order, with its rows."""
    labels, rows = find_levels(data, columns)
    return zip(labels, map(data.take, rows), strict=True)


def find_levels(data: Observations, columns: Sequence[str]) -> tuple[list[tuple[str, ...]], list[IntArray]]:
    parts = [as_labels(data.source[name]) for name in columns]
    order = np.lexsort([part.codes for part in reversed(parts)])
    codes = np.column_stack([part.codes[order] for part in parts])
    starts = np.flatnonzero(np.append(True, (codes[1:] != codes[:-1]).any(axis=1)))
    if len(starts) > MOST_LEVELS:
        raise InputError(
            f"{data.account.source}: `for_each` finds {len(starts):,} levels of {', '.join(columns)}, and "
            f"the limit is {MOST_LEVELS:,}. Name a column whose levels each have several rows."
        )
    texts = [part.categories[own].tolist() for part, own in zip(parts, codes[starts].T, strict=True)]
    return list(zip(*texts, strict=True)), np.split(order, starts[1:])
