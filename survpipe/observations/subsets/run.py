"""Running an analysis on its own rows, once or within each level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from survpipe.core.arrays import IntArray
from survpipe.core.errors import InputError, describe
from survpipe.core.result import Result
from survpipe.observations.data import Observations
from survpipe.observations.subsets.options import Subset
from survpipe.observations.subsets.results import Level, ResultsByLevel
from survpipe.observations.subsets.rows import filtered, find_levels, level_columns, with_levels_known
from survpipe.observations.subsets.stacks import Stack, Together

Analyse = Callable[[Observations], Result]
AnalyseTogether = Callable[[Observations, Sequence[IntArray]], Together | None]
"""Takes the rows of each level. It may leave any level, or all, to be analysed alone."""


def run_on_subset(
    analyse: Analyse, data: Observations, subset: Subset, together: AnalyseTogether | None = None
) -> Result:
    """`subset` may be any checked options that include those of `Subset`."""
    columns = level_columns(data, subset)
    data, selection = filtered(replace(data, for_each=()) if data.for_each else data, subset)
    if columns:
        result = _by_level(analyse, with_levels_known(data, columns), columns, together)
    else:
        result = analyse(data)
    result.selection = selection or result.selection
    return result


def _by_level(
    analyse: Analyse, data: Observations, columns: Sequence[str], together: AnalyseTogether | None
) -> Result:
    unwarned, (names, members) = replace(data, warnings=()), find_levels(data, columns)
    results, stacks = (together and together(unwarned, members)) or Together({}, {})
    found, first_error = [], None
    for position, (labels, rows) in enumerate(zip(names, members, strict=True)):
        if position in results:
            found.append(Level(labels, results[position], cut=partial(_own_tables, stacks, position)))
            continue
        try:
            found.append(Level(labels, analyse(unwarned.take(rows))))
        except Exception as error:
            found.append(Level(labels, None, describe(error)))
            first_error = first_error or error
    if first_error is None or any(level.outline for level in found):
        return ResultsByLevel.stack(list(columns), found, data.warnings, stacks)
    if not isinstance(first_error, InputError):
        raise first_error
    raise InputError(f"{first_error}\nThat is for {found[0].name}. No level of `for_each` has a result.")


def _own_tables(stacks: Mapping[str, Stack], position: int) -> dict[str, pd.DataFrame]:
    return {name: stack.own(position) for name, stack in stacks.items()}
