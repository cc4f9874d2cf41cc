"""Covariates that a formula may be taking for something else than they are."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from survpipe.core.errors import listing, name_lines
from survpipe.core.result import ResultWarning
from survpipe.formulas.syntax import ParsedFormula, quoted
from survpipe.formulas.values import GRADE, Rows, numbers_of
from survpipe.observations.codes import placeholder_rows
from survpipe.records.cells.text import ERROR_MARKS

# Not `-` or `none`, which are often real categories.
_MARKS_FOR_MISSING = ("", ".", "*", "?", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", *ERROR_MARKS)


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
                    "beyond its other values. If that is a code for unknown, `recode` it to null; or if "
                    "the column comes from `updates`, list it in that entry's `missing_values`.",
                )
        elif any(factor.name == name for factor in plain):
            as_factor = None if name in rows.declared else _numbers_as_factor(name, column)
            yield from filter(None, [as_factor or _mark_as_level(name, column)])


def _numbers_as_factor(name: str, column: pd.Categorical) -> ResultWarning | None:
    numeric = ~np.isnan(numbers_of(column))
    words = column.categories[~numeric]
    mostly = numeric[column.codes].mean() > 0.5 or (len(words) == 1 and numeric.sum() > 2)
    if numeric.sum() < 2 or len(numeric) < 3 or not mostly:
        return None
    marks = words[~words.str.fullmatch(GRADE)]
    if len(marks):
        cause = f"it holds {listing([repr(mark) for mark in marks], 3)} beside its numbers"
        remedy = "If that means a missing value, list it in `missing_values`."
    elif not len(words):
        cause = "its numbers are stored as text"
        pairs = zip(column.categories, numbers_of(column), strict=True)
        mapping = ", ".join(f"{label!r}: {number:.15g}" for label, number in pairs)
        remedy = f"For a slope, set `recode: {{{name!r}: {{{mapping}}}}}`, with null for an unknown."
    else:
        return None
    remedy += f" For a factor, write C({quoted(name)})."
    return ResultWarning("numbers_as_factor", f"{name} was fitted as a factor, because {cause}. {remedy}")


def _mark_as_level(name: str, column: pd.Categorical) -> ResultWarning | None:
    labels = column.categories
    if not len(marks := labels[labels.str.strip().isin(_MARKS_FOR_MISSING)]):
        return None
    return ResultWarning(
        "placeholder_doubtful",
        f"{name} has {listing([repr(mark) for mark in marks], 3)} as a level. If that means a missing value, "
        f"list it in `missing_values`. If it is a category, write C({quoted(name)}).",
    )
