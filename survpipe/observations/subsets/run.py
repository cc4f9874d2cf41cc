"""Running an analysis on its own rows, once or within each level."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from survpipe.core.errors import InputError, describe
from survpipe.core.result import Result
from survpipe.observations.data import Observations
from survpipe.observations.subsets.options import Subset
from survpipe.observations.subsets.results import Level, ResultsByLevel
from survpipe.observations.subsets.rows import filtered, level_columns, levels, with_levels_known

Analyse = Callable[[Observations], Result]


def run_on_subset(analyse: Analyse, data: Observations, subset: Subset) -> Result:
    """`subset` may be any checked options that include those of `Subset`."""
    columns = level_columns(data, subset)
    data, selection = filtered(replace(data, for_each=()) if data.for_each else data, subset)
    result = _by_level(analyse, with_levels_known(data, columns), columns) if columns else analyse(data)
    result.selection = selection or result.selection
    return result


def _by_level(analyse: Analyse, data: Observations, columns: Sequence[str]) -> Result:
    found, first_error = [], None
    for labels, rows in levels(replace(data, warnings=()), columns):
        try:
            found.append(Level(labels, analyse(rows)))
        except Exception as error:
            found.append(Level(labels, None, describe(error)))
            first_error = first_error or error
    if first_error is None or any(level.result for level in found):
        return ResultsByLevel.stack(list(columns), found, data.warnings)
    if not isinstance(first_error, InputError):
        raise first_error
    raise InputError(f"{first_error}\nThat is for {found[0].name}. No level of `for_each` has a result.")
