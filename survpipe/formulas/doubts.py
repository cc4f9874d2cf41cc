"""Covariates that a formula may be taking for something else than they are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from survpipe.core.errors import listing, name_lines
from survpipe.core.result import ResultWarning
from survpipe.formulas.syntax import ParsedFormula
from survpipe.formulas.values import GRADE, Rows, numbers_of
from survpipe.observations.codes import placeholder_rows


def doubts(formula: ParsedFormula, rows: Rows) -> Iterator[ResultWarning]:
    """A column in C() is a factor on purpose, whatever it holds."""
    plain = [factor for factor in formula.factors if not factor.categorical]
    for name in dict.fromkeys(name for factor in plain for name in factor.columns):
        column = rows.columns[name]
        if not isinstance(column, pd.Categorical):
            if (coded := placeholder_rows(column)) is not None:
                yield ResultWarning(
                    "placeholder_doubtful",
                    f"{name} is {column[coded][0]:.15g} at {name_lines(rows.line[coded].tolist(), 3)}, far "
                    "beyond its other values. If that is a code for unknown, `recode` it to null.",
                )
        elif name not in rows.declared and any(factor.name == name for factor in plain):
            yield from _numbers_as_factor(name, column)


def _numbers_as_factor(name: str, column: pd.Categorical) -> Iterator[ResultWarning]:
    numeric = ~np.isnan(numbers_of(column))
    words = column.categories[~numeric]
    if numeric.sum() < 2 or len(numeric) < 3 or numeric[column.codes].mean() <= 0.5:
        return
    marks = words[~words.str.fullmatch(GRADE)]
    if len(marks):
        cause = f"it holds {listing([repr(mark) for mark in marks], 3)} beside its numbers"
        remedy = "If that means a missing value, list it in `missing_values`."
    elif not len(words):
        cause = "its numbers are stored as text"
        remedy = "For a slope, store them as numbers, and list any mark for missing in `missing_values`."
    else:
        return
    message = f"{name} was fitted as a factor, because {cause}. {remedy} For a factor, write C({name})."
    yield ResultWarning("numbers_as_factor", message)
