"""The levels of `for_each` as the groups of one analysis, for a method that fits groups as a batch."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.result import Result, ResultWarning
from survpipe.observations.cautions.repeats import identifiers
from survpipe.observations.data import Observations
from survpipe.observations.subsets.stacks import Stack, Together


def levels_as_groups(data: Observations, members: Sequence[IntArray]) -> Observations | None:
    """Each group's label is its level's position. None if a level's rows may need a warning of their own."""
    if data.has("group") or data.warnings or len(data) != sum(map(len, members)):
        return None
    level = np.empty(len(data), np.int64)
    level[np.concatenate(members)] = np.repeat(np.arange(len(members)), list(map(len, members)))
    for name in identifiers(tuple(data.source_columns)):
        codes = pd.factorize(data.source_column(name))[0]
        if not pd.Index((codes * len(members) + level)[codes >= 0]).is_unique:
            return None
    data = data.with_roles({"group": None})
    group = pd.Categorical.from_codes(level, pd.Index(map(str, range(len(members))), dtype="str"))
    return replace(data, frame=data.frame.assign(group=group))


def groups_as_levels(
    groups: Together, describe: Callable[[Result], None], review: Callable[[Result], list[ResultWarning]]
) -> Together | None:
    """`describe` adds what any result says of its method. None if a caution cannot be put to one level."""
    first = next(iter(groups.results.values()))
    describe(first)
    whole = replace(first, tables={name: stack.table for name, stack in groups.stacks.items()})
    for result in groups.results.values():
        result.method, result.options, result.roles = first.method, first.options, first.roles
        result.unit = first.unit
    for warning in review(whole):
        if warning.about is not None:
            message = warning.message.replace(f" in group {warning.about}", "")
            groups.results[int(warning.about)].warnings.append(ResultWarning(warning.code, message))
        elif warning.code != "repeated_subjects":
            return None
    stacks = {
        name: Stack(owner, table.drop(columns="group")) for name, (owner, table) in groups.stacks.items()
    }
    return Together(groups.results, stacks)
