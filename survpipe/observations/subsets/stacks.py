"""Tables whose rows belong to several groups or levels."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.result import Result


class Stack(NamedTuple):
    owner: IntArray
    """The position of each row's group or level, in order."""
    table: pd.DataFrame

    def own(self, position: int) -> pd.DataFrame:
        first, end = np.searchsorted(self.owner, [position, position + 1])
        return self.table.iloc[first:end].reset_index(drop=True)


class Together(NamedTuple):
    """Groups or levels that were analysed at once."""

    results: Mapping[int, Result]
    """By position, and without their tables."""
    stacks: Mapping[str, Stack]


def joined(stacks: Sequence[Stack]) -> Stack:
    # An empty table has no true types, and would spoil the others'.
    stacks = [stack for stack in stacks if len(stack.owner)] or stacks[:1]
    if len(stacks) == 1:
        return stacks[0]
    owner = np.concatenate([stack.owner for stack in stacks])
    table = pd.concat([stack.table for stack in stacks], ignore_index=True)
    if (np.diff(owner) >= 0).all():
        return Stack(owner, table)
    order = np.argsort(owner, kind="stable")
    return Stack(owner[order], table.take(order).reset_index(drop=True))


def joined_by_name(parts: Sequence[Mapping[str, Stack]]) -> dict[str, Stack]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: joined([part[name] for part in parts if name in part]) for name in names}


def stack_of(position: int, table: pd.DataFrame) -> Stack:
    return Stack(np.full(len(table), position), table)
